"""Follows the ground outwards from where the robot has been, as far as the robot could drive.

Two cells of one path may differ in height by `step + slope * distance`. Each cell hands on the
tightest bounds that the cells before it set, so a blurred edge is no ramp, and a ramp is no wall.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from dynamic_slam_ros.mapping.occupancy import FREE, OCCUPIED, RESOLUTION, UNKNOWN
from dynamic_slam_ros.mapping.parameters import GridParameters
from dynamic_slam_ros.mapping.settings import MappingSettings
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.jit import kernel

# What is known of each cell: the height of the ground there or nearest to it, the bounds that it
# hands on, and the length of unseen ground that lies between.
_LEVEL, _UPPER, _LOWER, _GAP = range(4)
_OPEN, _GROUND, _OTHER = 0, 1, 2
# Cells are settled in this order, so that a doubtful one is judged by all its sure neighbours.
_SMOOTH, _STEPPED, _ACROSS_GAP = range(3)
_SMOOTH_SHARE = 0.25  # of a step
_DROP_RIM = 2  # cells of ground that count as its edge, since fused ground overhangs a little
_DROP_REACH = 3  # cells along the edge for which one cell of lower ground speaks
_OBSTACLE_REACH = 4  # cells
_AROUND = np.ones((3, 3), np.uint8)


@dataclass(frozen=True)
class Columns:
    """Samples of surface in a window of the grid."""

    shape: tuple[int, int]
    cells: Array  # (N,) int32, row * columns + column
    heights: Array  # (N,) float32, m
    faces_up: Array  # (N,) bool


def classify(
    columns: Columns, seeds: Array, settings: MappingSettings, voxel_size: float
) -> tuple[Array, Array]:
    """The window's cells, and the height in metres of the ground at or nearest to each.

    `seeds` are rows of (cell, height of the ground, metres from where that is known).
    """
    params, shape = GridParameters(), columns.shape
    step, slope = settings.max_step, float(np.tan(np.radians(settings.max_slope)))
    starts, heights = _sorted_by_cell(
        columns.cells, columns.heights, columns.faces_up, shape[0] * shape[1]
    )
    known, kinds, sources = _follow_ground(starts, heights, shape[1], seeds, step, slope)
    level = known[:, _LEVEL].copy()
    allowance = np.float32(step) + np.float32(slope) * np.minimum(
        known[:, _GAP], params.longest_gap
    )
    above, maybe_above, below = _count_off_ground(
        columns.cells,
        columns.heights - level.take(columns.cells),
        columns.faces_up,
        allowance,
        step,
        settings.obstacle_height,
    )
    least = np.clip(params.least_samples * (0.02 / voxel_size) ** 2, 1, None)
    is_ground = kinds == _GROUND
    is_lower = (below >= least) & ~is_ground
    overlooks = np.zeros(len(kinds), np.uint8)
    overlooks[sources[is_lower & (sources >= 0)]] = 1

    ground = _without_holes(is_ground.reshape(shape), voxel_size)
    is_rim = cv2.dilate(ground, _AROUND) - cv2.erode(ground, _AROUND, iterations=_DROP_RIM)
    is_edge = is_rim & cv2.dilate(overlooks.reshape(shape), _AROUND, iterations=_DROP_REACH)
    cells = np.where(ground, np.int8(FREE), np.int8(UNKNOWN))
    # What might be a slope beyond unseen ground is none if it goes on into an obstacle.
    is_above = (above >= least).reshape(shape).astype(np.uint8)
    is_above = cv2.dilate(is_above, _AROUND, iterations=_OBSTACLE_REACH) & (
        maybe_above >= least
    ).reshape(shape)
    cells[(is_above | is_edge | is_lower.reshape(shape)) > 0] = OCCUPIED
    return cells, level.reshape(shape)


def _without_holes(is_ground: Array, voxel_size: float) -> Array:
    """A cell or two without a sample, amid ground, are a dropout of the camera or a wide voxel."""
    size = 1 + 2 * max(round(voxel_size / RESOLUTION / 2), 1)
    closed = cv2.morphologyEx(
        is_ground.astype(np.uint8), cv2.MORPH_CLOSE, np.ones((size, size), np.uint8), borderValue=0
    )
    return closed | is_ground


@kernel
def _sorted_by_cell(
    cells: Array, heights: Array, faces_up: Array, count: int
) -> tuple[Array, Array]:
    """The heights that face up; those of cell i are at `starts[i]` to `starts[i + 1]`."""
    starts = np.zeros(count + 2, np.int32)
    for i in range(len(cells)):
        starts[cells[i] + 2] += faces_up[i]
    for cell in range(count):
        starts[cell + 2] += starts[cell + 1]
    ordered = np.empty(starts[-1], np.float32)
    for i in range(len(cells)):
        if faces_up[i]:
            ordered[starts[cells[i] + 1]] = heights[i]
            starts[cells[i] + 1] += 1
    return starts[:-1], ordered


@kernel
def _follow_ground(
    starts: Array, heights: Array, width: int, seeds: Array, step: float, slope: float
) -> tuple[Array, Array, Array]:
    """Per cell: what is known, its kind, and the cell of ground from which it was reached."""
    count, rise = len(starts) - 1, slope * RESOLUTION
    known = np.zeros((count, 4), np.float32)
    kinds, sources = np.zeros(count, np.uint8), np.full(count, -1, np.int32)
    queues, ends = np.empty((3, count), np.int32), np.zeros((3, 2), np.int64)
    is_queued = np.zeros((3, count), np.bool_)
    for cell_number, height, gap in seeds:
        if _enqueue(queues, ends, is_queued, _ACROSS_GAP, int(cell_number)):
            known[int(cell_number), :_GAP], known[int(cell_number), _GAP] = height, gap

    while True:
        tier = _SMOOTH
        while tier <= _ACROSS_GAP and ends[tier, 0] == ends[tier, 1]:
            tier += 1
        if tier > _ACROSS_GAP:
            return known, kinds, sources
        cell = queues[tier, ends[tier, 0]]
        ends[tier, 0] += 1
        if kinds[cell] != _OPEN:
            continue
        upper, lower = known[cell, _UPPER], known[cell, _LOWER]
        total, samples = 0.0, 0
        for height in heights[starts[cell] : starts[cell + 1]]:
            if lower - step <= height <= upper + step:
                total, samples = total + height, samples + 1
        level = total / max(samples, 1)
        is_smooth = lower - _SMOOTH_SHARE * step <= level <= upper + _SMOOTH_SHARE * step
        due = _ACROSS_GAP if samples == 0 else _SMOOTH if is_smooth else _STEPPED
        if due > tier:
            _enqueue(queues, ends, is_queued, due, cell)
            continue

        if samples:
            kinds[cell], sources[cell] = _GROUND, cell
            # Within the bounds, or the blurred foot of a box would raise the level under its top.
            known[cell, _LEVEL], known[cell, _GAP] = max(min(level, upper), lower), 0
            upper, lower = min(upper, level) + rise, max(lower, level) - rise
        else:
            kinds[cell] = _OTHER
            known[cell, _GAP] += RESOLUTION * (starts[cell] == starts[cell + 1])
            if (
                starts[cell] < starts[cell + 1]
                and heights[starts[cell] : starts[cell + 1]].max() < lower
            ):
                upper, lower = (
                    -np.inf,
                    np.inf,
                )  # What is level beyond a drop is not the same ground.
        column = cell % width
        for other, exists in (
            (cell - 1, column > 0),
            (cell + 1, column < width - 1),
            (cell - width, cell >= width),
            (cell + width, cell + width < count),
        ):
            if not exists or kinds[other] != _OPEN:
                continue
            if samples and is_queued[_SMOOTH, other]:
                known[other, _UPPER] = min(known[other, _UPPER], upper)
                known[other, _LOWER] = max(known[other, _LOWER], lower)
            elif _enqueue(queues, ends, is_queued, _SMOOTH if samples else _ACROSS_GAP, other):
                known[other, _LEVEL], known[other, _GAP] = known[cell, _LEVEL], known[cell, _GAP]
                known[other, _UPPER], known[other, _LOWER] = upper, lower
                sources[other] = sources[cell]


@kernel
def _enqueue(queues: Array, ends: Array, is_queued: Array, tier: int, cell: int) -> bool:
    """False if the cell has been in that queue."""
    if is_queued[tier, cell]:
        return False
    is_queued[tier, cell] = True
    queues[tier, ends[tier, 1]] = cell
    ends[tier, 1] += 1
    return True


@kernel
def _count_off_ground(
    cells: Array, heights: Array, faces_up: Array, allowance: Array, step: float, headroom: float
) -> Array:
    """Per cell, the samples that are in the robot's way, those that may be, and lower ground.

    `heights` are over the cell's level.
    """
    counts = np.zeros((3, len(allowance)), np.int32)
    for i in range(len(cells)):
        cell, height = cells[i], heights[i]
        counts[0, cell] += allowance[cell] < height < headroom
        counts[1, cell] += step < height < headroom
        counts[2, cell] += faces_up[i] and height < -allowance[cell]
    return counts
