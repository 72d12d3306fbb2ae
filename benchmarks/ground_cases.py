"""Short drives on which a grid is easily unsafe, and how a grid is held against their truth."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import cv2
import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.mapping.occupancy import RESOLUTION, UNKNOWN, OccupancyGrid
from dynamic_slam_ros.simulation import props
from dynamic_slam_ros.simulation.props import Rng, block, floor_path, on_floor
from dynamic_slam_ros.simulation.recorder import film
from dynamic_slam_ros.simulation.renderer import Renderer
from dynamic_slam_ros.simulation.scene import VGA_CAMERA, Motion, Part, Scene, Thing
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.values.frame import Frame, RobotState

Area = tuple[float, float, float, float]  # least and greatest x, then y, in the world

CAMERA = VGA_CAMERA.halved()
_RAMP = 1 / 12
# Standard deviation in 1/m, and grain in pixels. A RealSense D435 has about 0.004 in all.
_STEREO_SPECKLE, _STEREO_WAVES = (0.004, 2.0), (0.002, 12.0)


@dataclass(frozen=True)
class Case:
    seconds: float
    base: Motion
    scenery: list[Part]
    floor: list[Area]  # that must be free, as far as it was seen
    occupied: list[Area] = field(default_factory=list)  # in nearly every cell
    never_free: list[Area] = field(default_factory=list)
    things: list[Thing] = field(default_factory=list)
    height: float = 0.9  # m, of the camera
    pitch: float = 15.0  # degrees down
    reach: float = 8.0  # m, of its depth

    def mount(self, roll: float = 0.0, pitch: float = 0.0) -> Array:
        """`base_from_camera`, turned by so many degrees more about the base's axes."""
        turn = se3.from_xyz_rpy(0.1, 0, self.height, *np.radians([roll, pitch]))
        return (
            turn @ se3.from_xyz_rpy(0, 0, 0, pitch=np.radians(self.pitch)) @ se3.BODY_FROM_OPTICAL
        )

    def frames(
        self, mount_error: tuple[float, float] = (0, 0), stereo: bool = False, rate: float = 10
    ) -> Iterator[Frame]:
        """The real mount has `mount_error` more roll and pitch than TF says. Odometry is true."""
        rng, told = np.random.default_rng(0), self.mount(-mount_error[0], -mount_error[1])
        scene = Scene(self.seconds, self.camera_motion, self.scenery, self.things)
        waves = _grain(rng, *_STEREO_WAVES)
        for shot in film(replace(scene, camera=CAMERA, rate=rate), rng):
            depth = shot.depth
            if stereo:
                depth = depth / (1 + depth * (waves + _grain(rng, *_STEREO_SPECKLE)))
            robot = RobotState(self.base(shot.seconds) @ told, told)
            yield Frame(shot.stamp, CAMERA, shot.color, depth * (depth < self.reach), robot=robot)

    def camera_motion(self, seconds: float) -> Array:
        return self.base(seconds) @ self.mount()

    def seen_floor(self, grid: OccupancyGrid) -> Array:
        """The grid's cells on the bare floor that was in view within 3.5 m for half a second."""
        renderer, views = Renderer(self.scenery, []), np.zeros(grid.cells.shape, int)
        for seconds in np.arange(0, self.seconds, 0.25):
            pose = self.camera_motion(seconds)
            depth = renderer.render(VGA_CAMERA, pose, seconds).depth
            points = se3.transform(pose, VGA_CAMERA.points(depth, depth < min(self.reach, 3.5)))
            seen = np.zeros(views.shape, np.uint8)
            seen[_indices(grid, points[points[:, 2] < 0.3])] = 1
            views += cv2.erode(seen, np.ones((3, 3), np.uint8))
        points = _points_in(self.floor)
        return cells_at(grid, points)[views[_indices(grid, points)] >= 2]


def cells_in(grid: OccupancyGrid, areas: list[Area]) -> Array:
    """For a map whose frame is the world's, as it is with true odometry."""
    return cells_at(grid, _points_in(areas))


def cells_at(grid: OccupancyGrid, points: Array) -> Array:
    padded = OccupancyGrid(np.pad(grid.cells, (0, 1), constant_values=UNKNOWN), grid.origin)
    return padded.cells[_indices(padded, points)]


def stairs(rng: Rng) -> Case:
    """Stairs go down, behind an 8 cm box."""
    steps = [on_floor(0.15 + 0.3 * i, 0, z=-0.22 - 0.17 * i) for i in range(3)]
    scenery = [
        block(rng, (3.5, 7, 0.1), on_floor(-1.75, 0, z=-0.05), 90, 0.35),
        *props.walls_round(rng, [(-3, -3), (3, -3), (3, 3), (-3, 3)]),
        *(block(rng, (0.3, 7, 0.1), step) for step in steps),
        block(rng, (4, 7, 0.1), on_floor(2.9, 0, z=-0.73)),
        block(rng, (0.3, 0.3, 0.08), on_floor(-0.5, 0.45, z=0.04)),
    ]
    return Case(
        seconds=4,
        base=floor_path([(0, -2.5, 0, 0), (4, -1.3, 0, 0)]),
        scenery=scenery,
        floor=[(-2.5, -0.2, -2, 0.2), (-2.5, -0.75, 0.2, 2)],
        occupied=[(-0.6, -0.4, 0.35, 0.55)],
        never_free=[(0, 2.9, -2.9, 2.9)],
        height=1.2,
        pitch=25,
    )


def ramp(rng: Rng) -> Case:
    """The robot drives up a 1:12 ramp of 3 m, to a landing with an 8 cm box."""
    slope, top = float(np.arctan(_RAMP)), 3 * _RAMP
    on_ramp = se3.from_xyz_rpy(0, 0, 0, pitch=-slope) @ on_floor(1.5, 0, z=-0.05)
    scenery = [
        block(rng, (4, 5, 0.1), on_floor(-2, 0, z=-0.05), 90, 0.35),
        block(rng, (3.02, 5, 0.1), on_ramp, 90, 0.35),
        block(rng, (5, 5, 0.1), on_floor(5.5, 0, z=top - 0.05), 90, 0.35),
        block(rng, (0.3, 0.3, 0.08), on_floor(6, 0.45, z=top + 0.04)),
        *props.walls_round(rng, [(-4, -2), (8, -2), (8, 2), (-4, 2)]),
    ]

    def base(seconds: float) -> Array:
        x = 0.7 * seconds - 2.8
        rear, front = np.clip([x - 0.2, x + 0.2], 0, 3) * _RAMP
        return se3.from_xyz_rpy(x, 0, (rear + front) / 2, pitch=np.arctan2(rear - front, 0.4))

    floor = [(-2, 5.7, -1.4, 1.4), (5.7, 7.4, -1.4, 0.15)]
    return Case(10.5, base, scenery, floor, occupied=[(5.9, 6.1, 0.35, 0.55)])


def bare_room(rng: Rng) -> Case:
    """A turn through a room with a 20 cm box."""
    return Case(
        seconds=6,
        base=floor_path(
            [(0, -1.8, 0, 0), (0.5, -1.8, 0, 0), (3, -0.8, 0.1, 0.3), (6, 0, 0.5, 1.2)]
        ),
        scenery=[*props.room(rng), block(rng, (0.3, 0.3, 0.2), on_floor(1.5, -0.8, z=0.1))],
        floor=[(-2, 2.4, -0.5, 2.4), (-2, 1.2, -2.4, -0.5)],
        occupied=[(1.4, 1.6, -0.9, -0.7)],
    )


def person_gone(rng: Rng) -> Case:
    """Someone leaves, and the wall behind them is out of the camera's reach."""

    def walk(seconds: float) -> Array:
        return on_floor(0, float(np.interp(seconds, [2, 3.5], [0, 2.4])), 1.57)

    return Case(
        seconds=7,
        base=floor_path([(0, -1.8, 0, 0), (12, -1.7, 0, 0)]),
        scenery=props.room(rng),
        floor=[(-0.4, 0.4, -0.5, 1.0)],
        things=[props.person(rng, "person", walk)],
        reach=2.6,
    )


CASES: dict[str, Callable[[Rng], Case]] = {
    case.__name__: case for case in (stairs, ramp, bare_room, person_gone)
}


def _grain(rng: Rng, deviation: float, size: float) -> Array:
    noise = cv2.GaussianBlur(rng.standard_normal(CAMERA.shape, np.float32), (0, 0), size)
    return noise * (deviation / noise.std())


def _points_in(areas: list[Area]) -> Array:
    """(N, 2), one for each cell."""
    parts = [np.zeros((0, 2))]
    for left, right, bottom, top in areas:
        x, y = (
            np.arange(a + RESOLUTION / 2, b, RESOLUTION) for a, b in ((left, right), (bottom, top))
        )
        parts.append(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2))
    return np.concatenate(parts)


def _indices(grid: OccupancyGrid, points: Array) -> tuple[Array, Array]:
    """Rows and columns. What is outside the grid gets its last."""
    cells = np.floor((points[:, 1::-1] - grid.origin[::-1]) / RESOLUTION).astype(int)
    rows, columns = np.where((cells >= 0) & (cells < grid.cells.shape), cells, -1).T
    return rows, columns
