"""Keeps the occupancy grid up with the submaps, and draws again only where they have changed."""

from dataclasses import dataclass

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.mapping.grid.ground import Columns, classify
from dynamic_slam_ros.mapping.meshing import SAMPLE_STEPS
from dynamic_slam_ros.mapping.occupancy import FREE, OCCUPIED, RESOLUTION, UNKNOWN, OccupancyGrid
from dynamic_slam_ros.mapping.parameters import GridParameters
from dynamic_slam_ros.mapping.settings import MappingSettings
from dynamic_slam_ros.mapping.submaps.submap import UNIT_CORNERS, Submap
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.jit import kernel

# A box is (2, 2) of int: its first cell and the one after its last, as (x, y) from the origin.


@dataclass(frozen=True)
class _Drawn:
    version: int
    pose: Array
    box: Array


class GridBuilder:
    """For an upright map. The grid never shrinks, and its cells keep their places."""

    def __init__(self, settings: MappingSettings, is_live: bool) -> None:
        """A grid that `is_live` leaves room to grow."""
        self._settings, self._params = settings, GridParameters()
        self._margin = _cells(self._params.margin if is_live else self._params.saved_margin)
        self._growth = _cells(self._params.growth) if is_live else 0
        self._box: Array | None = None
        self._cells: Array = np.zeros((0, 0), np.int8)
        self._levels: Array = np.zeros((0, 0), np.float16)  # m, of the nearest ground
        self._drawn: dict[int, _Drawn] = {}

    def update(
        self, submaps: list[Submap], footings: Array, robot: Array, obstacles: Array
    ) -> OccupancyGrid:
        """All points are in the map, in metres.

        `footings` (N, 3) are points of the ground that the robot has stood on, and `robot` (..., 3)
        are places that the grid must hold. `obstacles` (M, 3) are on things that are in no submap.
        """
        changed = self._changed_boxes(submaps)
        self._hold([_box_round(np.vstack([robot, obstacles])), *changed])
        for box in changed:
            self._cells[self._slices(box)] = UNKNOWN
        for window in self._windows(changed):
            self._draw(window, submaps, footings)
        assert self._box is not None
        x, y = self._box[0] * RESOLUTION
        return OccupancyGrid(self._with(obstacles), (float(x), float(y)))

    def _changed_boxes(self, submaps: list[Submap]) -> list[Array]:
        """Where submaps are, and have been, that have changed, moved or gone."""
        before, self._drawn, changed = self._drawn, {}, []
        moves = {each.id: _move(each, before[each.id]) for each in submaps if each.id in before}
        # The pose graph nudges many at once. Of those, only the worst is drawn in each update.
        limit = np.clip(
            max(moves.values(), default=0), self._params.least_move, self._params.urgent_move
        )
        for submap in submaps:
            drawn = before.pop(submap.id, None)
            if drawn is None or drawn.version != submap.version or moves[submap.id] >= limit:
                changed += [drawn.box] if drawn else []
                drawn = _Drawn(submap.version, submap.pose, _box_round(submap.corners()))
                changed.append(drawn.box)
            self._drawn[submap.id] = drawn
        return changed + [drawn.box for drawn in before.values()]

    def _hold(self, boxes: list[Array]) -> None:
        needed = _padded(_union(*boxes), self._margin)
        old, cells, levels = self._box, self._cells, self._levels
        if old is None:
            self._box = _padded(needed, self._growth // 2)
        elif np.any(needed[0] < old[0]) or np.any(needed[1] > old[1]):
            # By a share of its size too, so that a long way has few resizes.
            growth = np.maximum((old[1] - old[0]) // 2, self._growth)
            low = np.where(needed[0] < old[0], needed[0] - growth, old[0])
            self._box = np.array([low, np.where(needed[1] > old[1], needed[1] + growth, old[1])])
        else:
            return
        shape = _shape(self._box)
        self._cells, self._levels = np.full(shape, UNKNOWN, np.int8), np.zeros(shape, np.float16)
        if old is not None:
            self._cells[self._slices(old)], self._levels[self._slices(old)] = cells, levels

    def _windows(self, boxes: list[Array]) -> list[Array]:
        """The boxes, joined where that saves work."""
        windows: list[Array] = []
        apron, longest = _cells(self._params.apron), _cells(self._params.window)
        for box in boxes:
            for index, window in enumerate(windows):
                both = _union(window, box)
                apart, joined = (
                    sum(np.prod(_shape(_padded(part, apron))) for part in parts)
                    for parts in ([window, box], [both])
                )
                if joined <= apart and max(_shape(both)) <= longest:
                    windows[index] = both
                    break
            else:
                windows.append(box)
        return windows

    def _draw(self, window: Array, submaps: list[Submap], footings: Array) -> None:
        assert self._box is not None
        area = np.clip(_padded(window, _cells(self._params.apron)), *self._box)
        parts = [
            _bin(submap.samples(), _cells_from_samples(submap, area), *_shape(area))
            for submap in submaps
            if _overlap(self._drawn[submap.id].box, area)
        ]
        if not parts:
            return
        columns = Columns(_shape(area), *map(np.concatenate, zip(*parts, strict=True)))
        seeds = self._seeds(area, footings)
        cells, levels = classify(columns, seeds, self._settings, submaps[0].tiling.voxel_size)
        (left, top), (right, bottom) = window - area[0]
        self._cells[self._slices(window)] = cells[top:bottom, left:right]
        self._levels[self._slices(window)] = levels[top:bottom, left:right]

    def _seeds(self, area: Array, footings: Array) -> Array:
        """Footings in the area, then the ground that leads into it; failing both, the nearest."""
        rows, columns = _shape(area)
        places = np.floor(footings[:, :2] / RESOLUTION) - area[0]
        inside = np.clip(places, 0, (columns - 1, rows - 1))
        gaps = np.linalg.norm(places - inside, axis=1) * RESOLUTION
        stood = np.column_stack([inside[:, 1] * columns + inside[:, 0], footings[:, 2], gaps])
        is_entry = self._cells[self._slices(area)] == FREE
        is_entry[1:-1, 1:-1] = False
        levels = self._levels[self._slices(area)][is_entry]
        entries = np.column_stack([np.flatnonzero(is_entry), levels, np.zeros(len(levels))])
        seeds = np.vstack([stood[gaps == 0], entries])
        return seeds if len(seeds) else stood[[gaps.argmin()]]

    def _with(self, obstacles: Array) -> Array:
        assert self._box is not None
        x, y = (np.floor(obstacles[:, :2] / RESOLUTION).astype(int) - self._box[0]).T
        heights = obstacles[:, 2] - self._levels[y, x]
        blocks = (heights > self._settings.max_step) & (heights < self._settings.obstacle_height)
        cells = self._cells.copy()
        cells[y[blocks], x[blocks]] = OCCUPIED
        return cells

    def _slices(self, box: Array) -> tuple[slice, slice]:
        assert self._box is not None
        (left, top), (right, bottom) = box - self._box[0]
        return slice(top, bottom), slice(left, right)


def _move(submap: Submap, drawn: _Drawn) -> float:
    """Metres, of the corner that has moved most since."""
    if submap.pose is drawn.pose:
        return 0.0
    shifts = se3.transform(submap.pose - drawn.pose, UNIT_CORNERS * submap.tiling.edge)
    return float(np.abs(shifts).max())


def _cells(metres: float) -> int:
    return round(metres / RESOLUTION)


def _box_round(points: Array) -> Array:
    cells = np.floor(points[:, :2] / RESOLUTION).astype(int)
    return np.array([cells.min(axis=0), cells.max(axis=0) + 1])


def _padded(box: Array, cells: int) -> Array:
    return box + np.array([[-cells], [cells]])


def _union(*boxes: Array) -> Array:
    return np.array([np.min(boxes, axis=(0, 1)), np.max(boxes, axis=(0, 1))])


def _overlap(box: Array, other: Array) -> bool:
    (left, top), (right, bottom) = box.tolist()
    return left < other[1, 0] and right > other[0, 0] and top < other[1, 1] and bottom > other[0, 1]


def _shape(box: Array) -> tuple[int, int]:
    return int(box[1, 1] - box[0, 1]), int(box[1, 0] - box[0, 0])


def _cells_from_samples(submap: Submap, area: Array) -> Array:
    """4x4: to columns and rows of the area, and height in metres."""
    unit = submap.tiling.voxel_size / SAMPLE_STEPS
    matrix = np.diag([1 / RESOLUTION, 1 / RESOLUTION, 1, 1]) @ submap.pose * (unit, unit, unit, 1)
    matrix[:2, 3] -= area[0]
    return matrix


@kernel
def _bin(samples: Array, matrix: Array, rows: int, columns: int) -> tuple[Array, Array, Array]:
    """The fields of `Columns`, for the samples that fall into the area."""
    axis = 0
    for other in (1, 2):
        axis = other if abs(matrix[2, other]) > abs(matrix[2, axis]) else axis
    up = 2 * axis + (matrix[2, axis] > 0)
    cells, heights = np.empty(len(samples), np.int32), np.empty(len(samples), np.float32)
    faces_up, count = np.empty(len(samples), np.bool_), 0
    for i in range(len(samples)):
        x, y, z = se3.move(matrix, float(samples[i, 0]), float(samples[i, 1]), float(samples[i, 2]))
        if 0 <= x < columns and 0 <= y < rows:
            cells[count], heights[count] = int(y) * columns + int(x), z
            faces_up[count] = samples[i, 3] == up
            count += 1
    return cells[:count], heights[:count], faces_up[:count]
