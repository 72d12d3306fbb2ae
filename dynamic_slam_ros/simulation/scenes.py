"""The scenes, by name."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from dynamic_slam_ros.geometry import se3, shapes
from dynamic_slam_ros.simulation import props, tabletop
from dynamic_slam_ros.simulation.props import Rng, floor_path, on_floor
from dynamic_slam_ros.simulation.robot import CAMERA_FRAME, GRIPPER_FRAME, Drift, Robot
from dynamic_slam_ros.simulation.scene import VGA_CAMERA, Material, Motion, Part, Scene, Thing
from dynamic_slam_ros.support.arrays import Array

PAPER_DRIFT = Drift()  # RigidFusion's
GOOD_ODOMETRY = Drift(0.01, 0.01)
_LENS_HEIGHT, _HEAD_TILT = 1.2, 0.15


def people(rng: Rng) -> Scene:
    """A hand-held camera and three people, one of whom stands in view at first and then leaves."""
    path = floor_path(
        [(0, -1.2, -0.3, -0.3), (4, -0.8, 0.3, 0.4), (8, -0.5, -0.2, -0.2), (10, -1, -0.3, 0)]
    )
    walkers = [
        floor_path(
            [(0, 1.3, -0.8, 1.5), (3, 1.3, -0.8, 1.5), (6.5, 1.6, 2.2, 1.5), (10, 0.2, 2.2, 3)]
        ),
        floor_path(
            [
                (0, 0.4, 2.2, -1.5),
                (4.5, 0.5, -2.2, -1.5),
                (5.5, 0.6, -2.2, 1.5),
                (10, 0.7, 2.2, 1.5),
            ]
        ),
        floor_path(
            [(0, 2, -2.2, 1.5), (5, 1.9, 2.1, 1.5), (6, 1.9, 2.1, -1.5), (10, 1.2, -2.2, -1.5)]
        ),
    ]
    things = [props.person(rng, f"person_{i}", walker) for i, walker in enumerate(walkers)]
    return Scene(10, props.hand_held(rng, path, 1.3, 0.2), props.room(rng), things)


def manipulator(rng: Rng, drift: Drift = Drift(0.03, 0.05, slip=(6.0, 6.7))) -> Scene:  # noqa: B008
    """The robot takes a box from one table to another, in front of its lens, as people walk by."""
    base = floor_path(
        [
            (0, -0.3, -1, 0),
            (1.5, 0, -1, 0),
            (3, 0, -1, 0),
            (5, -0.6, -0.8, 0.7),
            (7.5, -0.5, 0.6, 0.9),
            (9.5, 0, 1, 0),
            (11, 0, 1, 0),
            (13, -0.6, 0.9, -0.3),
        ]
    )
    names = ("lift", "arm", "wrist", "head_pan", "head_tilt")
    values = props.curve(
        [
            (0, 0.85, 0.1, 0, 0.25, 0.3),
            (1.8, 0.85, 0.45, 0, 0, 0.4),
            (2.2, 0.85, 0.45, 0, 0, 0.4),
            (3.6, 1.05, 0.35, 0, 0, 0.25),
            (6, 1.08, 0.28, 0.3, 0.1, 0.2),
            (9.3, 1.0, 0.45, 0, 0, 0.3),
            (10.4, 0.85, 0.45, 0, 0, 0.4),
            (10.8, 0.85, 0.45, 0, 0, 0.4),
            (13, 0.85, 0.05, 0, 0, 0.25),
        ]
    )
    robot = Robot(base, lambda seconds: dict(zip(names, values(seconds), strict=True)), drift)

    def carried(seconds: float) -> Array:
        return robot.link_pose(GRIPPER_FRAME, min(max(seconds, 2.0), 10.6)) @ on_floor(0, 0.19)

    things = [
        _box(rng, (0.26, 0.36, 0.3), carried, 700),
        props.person(
            rng,
            "person_0",
            floor_path(
                [(0, 1.8, 2, -1.5), (5, 1.8, -2.1, -1.5), (7, 1.8, -2.1, 1.5), (13, 1.7, 2.2, 1.5)]
            ),
        ),
        props.person(
            rng,
            "person_1",
            floor_path([(0, 1.5, 2.2, 3), (4, 1.2, 2.1, 3), (8, -1.8, 2, 3), (13, -2, -1, 4.5)]),
        ),
    ]
    tables = props.table(rng, 0.8, -1, 0.7) + props.table(rng, 0.8, 1, 0.7)
    return _on_robot(13, robot, props.room(rng) + tables, things)


def straight(rng: Rng, drift: Drift = PAPER_DRIFT) -> Scene:
    """The robot drives ahead while a load crosses in front of it."""
    base = floor_path([(0, -1.0, 0, 0), (7, 0.4, 0, 0)])
    return _with_load(
        rng, drift, base, floor_path([(0, -0.05, 0.5, 0), (7, 1.15, -0.5, 0)]), (0.4, 2.0)
    )


def orbit(rng: Rng, drift: Drift = PAPER_DRIFT) -> Scene:
    """The robot circles a load that turns the other way."""
    return _with_load(
        rng,
        drift,
        lambda seconds: on_floor(0, 0, 0.3 * seconds) @ on_floor(-1.05, 0),
        lambda seconds: on_floor(0, 0, -0.25 * seconds),
        (0.9, 0.9),
        height=1.25,
    )


def overtake(rng: Rng, drift: Drift = PAPER_DRIFT) -> Scene:
    """The robot looks sideways at a load that swerves and overtakes it."""
    base = floor_path([(0, -1, -0.3, 0), (7, 1, -0.3, 0)])
    load = floor_path([(0, -1.45, 0.55, 1.45), (3.5, -0.05, 0.6, 1.7), (7, 1.3, 0.55, 1.5)])
    return _with_load(rng, drift, base, load, (0.4, 1.7), head_pan=np.pi / 2)


def sideway(rng: Rng, drift: Drift = PAPER_DRIFT) -> Scene:
    """The robot moves sideways while a load zigzags across its view."""
    base = floor_path([(0, 0, -1, 0), (7, 0, 1, 0)])
    load = floor_path(
        [
            (0, 0.85, -0.7, 0),
            (1.7, 1.0, -0.85, 0),
            (3.5, 0.75, 0.3, 0),
            (5.2, 1.0, 0.15, 0),
            (7, 0.8, 1.2, 0),
        ]
    )
    return _with_load(rng, drift, base, load, (0.4, 1.7))


def cover(rng: Rng, share: float = 0.8, drift: Drift = PAPER_DRIFT) -> Scene:
    """A load travels with the robot and fills this share of the view from the first frame on."""
    base = floor_path([(0, -1, -0.6, -0.2), (3, -0.3, 0, 0.3), (6, 0.4, 0.2, -0.1)])

    def load(seconds: float) -> Array:
        return base(seconds) @ on_floor(0.87, 0.2 * np.sin(1.2 * seconds))

    above_axis = np.arctan((share - 0.5) * VGA_CAMERA.height / VGA_CAMERA.fy)
    height = _LENS_HEIGHT + 0.7 * np.tan(above_axis - _HEAD_TILT)
    return _with_load(
        rng, drift, base, load, (0.4, 1.5), height=height if share else 0.1, seconds=6
    )


def objects(rng: Rng) -> Scene:
    """Six things turn and travel at once; a board passes and hides each for two seconds."""
    meshes = [
        ("suitcase", shapes.box(0.24, 0.3, 0.2)),
        (
            "bottle",
            shapes.revolved(
                np.array(
                    [(0, -0.16), (0.1, -0.16), (0.1, 0.06), (0.04, 0.13), (0.04, 0.18), (0, 0.18)]
                )
            ),
        ),
        ("book", shapes.box(0.16, 0.28, 0.26)),
        ("sports ball", shapes.sphere(0.14)),
        ("microwave", shapes.box(0.22, 0.3, 0.22)),
        (
            "vase",
            shapes.revolved(
                np.array([(0, -0.14), (0.08, -0.14), (0.14, 0), (0.09, 0.14), (0, 0.14)])
            ),
        ),
    ]

    def wander(home: Array, phases: Array, spin: float, seconds: float) -> Array:
        x, y, z, roll, pitch = np.sin(phases + seconds * np.array([0.7, 0.9, 0.8, 0.6, 0.5]))
        return se3.from_xyz_rpy(
            home[0] + 0.12 * x,
            home[1] + 0.05 * y,
            home[2] + 0.03 * z,
            0.2 * roll,
            0.2 * pitch,
            phases[0] + spin * seconds,
        )

    things = []
    for index, (class_name, mesh) in enumerate(meshes):
        home = np.array([1.35, 0.47 * (index % 3 - 1), 0.98 + 0.46 * (index // 3)])
        motion = partial(
            wander, home, rng.uniform(0, 7, 5), rng.choice([-1, 1]) * rng.uniform(0.15, 0.3)
        )
        things.append(
            Thing(
                class_name.replace(" ", "_"),
                class_name,
                [Part(mesh, Material.random(rng, 450), motion)],
            )
        )
    board = Part(
        shapes.box(0.03, 0.62, 0.42),
        Material.random(rng, 400, 0.5),
        lambda seconds: on_floor(0.8, 0.29 * seconds - 1.4, z=1.0),
    )
    things.append(Thing("board", "", [board]))
    path = floor_path([(0, 0, -0.08, 0.04), (5, 0.05, 0.08, -0.04), (10, 0, 0, 0)])
    return Scene(10, props.hand_held(rng, path, 1.2, 0), props.room(rng), things)


def loop(rng: Rng, drift: Drift = Drift(0.02, 0.02)) -> Scene:  # noqa: B008
    """Once round a 40 m ring of corridors, and a little further."""
    side, radius, speed = 8.43, 1.0, 1.0
    quarter = side + np.pi / 2 * radius

    def base(seconds: float) -> Array:
        turns, along = divmod(speed * seconds, quarter)
        start = on_floor(0, 0, turns * np.pi / 2) @ on_floor(min(along, side) - side / 2, -side / 2)
        return start @ on_floor(0, 0, max(along - side, 0) / radius) @ on_floor(0, -radius)

    square = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
    scenery = props.floor_and_ceiling(rng, 14) + props.walls_round(
        rng, (6.5 * square).tolist(), 0.35
    )
    scenery += props.walls_round(rng, (3.9 * square[::-1]).tolist(), 0.35)
    return _on_robot(44, Robot(base, lambda _: {"head_tilt": 0.15}, drift), scenery, [], rate=15)


def corridor(rng: Rng) -> Scene:
    """A hand-held walk down a corridor that repeats itself exactly every 4 m."""
    seed = rng.integers(1 << 30)
    scenery = props.floor_and_ceiling(rng, 60, texels=128)
    for x in range(-4, 28, 4):
        same = np.random.default_rng(seed)
        scenery += props.wall(same, (x, -1.2), (x + 4, -1.2), 0.35) + props.wall(
            same, (x + 4, 1.2), (x, 1.2), 0.35
        )
    return Scene(
        18, props.hand_held(rng, lambda seconds: on_floor(seconds, 0), 1.3, 0.15), scenery, rate=15
    )


SCENES: Mapping[str, Callable[[Rng], Scene]] = {
    "manipulator": manipulator,
    "people": people,
    "straight": straight,
    "orbit": orbit,
    "overtake": overtake,
    "sideway": sideway,
    "cover": cover,
    "objects": objects,
    "tumble": tabletop.tumble,
    "tidy": tabletop.tidy,
    "clutter": tabletop.clutter,
    "loop": loop,
    "corridor": corridor,
}


def _box(rng: Rng, size: tuple[float, float, float], motion: Motion, texels: float) -> Thing:
    return Thing("box", "suitcase", [Part(shapes.box(*size), Material.random(rng, texels), motion)])


def _with_load(
    rng: Rng,
    drift: Drift,
    base: Motion,
    load: Motion,
    footprint: tuple[float, float],
    head_pan: float = 0.0,
    height: float = 1.23,
    seconds: float = 7,
) -> Scene:
    box = _box(rng, (*footprint, height), lambda now: load(now) @ on_floor(0, 0, z=height / 2), 450)
    robot = Robot(
        base, lambda _: {"head_pan": head_pan, "head_tilt": _HEAD_TILT, "lift": 0.3}, drift
    )
    return _on_robot(seconds, robot, props.room(rng), [box])


def _on_robot(
    seconds: float, robot: Robot, scenery: list[Part], things: list[Thing], rate: float = 30
) -> Scene:
    camera_motion = partial(robot.link_pose, CAMERA_FRAME)
    return Scene(
        seconds, camera_motion, scenery + props.robot_parts(robot), things, robot, rate=rate
    )
