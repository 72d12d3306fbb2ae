"""Picks the pixels of a pyramid level that take part in alignment."""

from dataclasses import dataclass

import numpy as np

from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.jit import kernel
from dynamic_slam_ros.values.sensor_model import DEFAULT_SENSOR, SensorModel
from dynamic_slam_ros.vision.pyramid import Level, inverse_depth_of, is_smooth

_RIM = 2  # pixels
_BITS = 5  # that hold a row or a column within a cell
_SLOPE_STEPS = np.float32(1 << 20)


@dataclass(frozen=True)
class Samples:
    """The N pixels of one pyramid level that are aligned, as points in metres."""

    points: Array  # (6, N) float32: x, y, z, contrast and its two slopes
    pixels: Array  # (N,) int32, flat index into the level
    sensor: SensorModel = DEFAULT_SENSOR  # that measured them

    def __len__(self) -> int:
        return len(self.pixels)

    def at(self, image: Array) -> Array:
        return image.take(self.pixels)


def sample(
    level: Level, cell: int, mask: Array | None = None, sensor: SensorModel = DEFAULT_SENSOR
) -> Samples:
    """From each `cell` x `cell` square, the pixel with depth that has the steepest contrast."""
    mask = level.depth > 0 if mask is None else mask
    points, pixels = _sample(level.contrast, level.depth, mask, level.camera.intrinsics, cell)
    return Samples(points, pixels, sensor)


@kernel
def _sample(
    contrast: Array, depth: Array, mask: Array, intrinsics: Array, cell: int
) -> tuple[Array, Array]:
    pixels = _steepest(contrast, inverse_depth_of(depth), mask, cell)
    points, half = np.empty((6, len(pixels)), np.float32), np.float32(0.5)
    for i in range(len(pixels)):
        v, u = divmod(np.uint32(pixels[i]), np.uint32(depth.shape[1]))
        points[0, i] = (np.float32(u) - intrinsics[2]) / intrinsics[0] * depth[v, u]
        points[1, i] = (np.float32(v) - intrinsics[3]) / intrinsics[1] * depth[v, u]
        points[2, i], points[3, i] = depth[v, u], contrast[v, u]
        points[4, i] = half * (contrast[v, u + 1] - contrast[v, u - 1])
        points[5, i] = half * (contrast[v + 1, u] - contrast[v - 1, u])
    return points, pixels


@kernel
def _steepest(contrast: Array, inverse_depth: Array, mask: Array, cell: int) -> Array:
    height, width = mask.shape
    pixels, count = np.empty((height // cell + 1) * (width // cell + 1), np.int32), 0
    # A slope with its row in the lowest bits: a plain maximum then finds both, and vectorises.
    keys = np.empty(width, np.int32)
    for top in range(_RIM, height - cell - 1, cell):
        keys[:] = 0
        for v in range(top, top + cell):
            above, here, below = contrast[v - 1], contrast[v], contrast[v + 1]
            up, near, down, allowed = (
                inverse_depth[v - 1],
                inverse_depth[v],
                inverse_depth[v + 1],
                mask[v],
            )
            for u in range(width - 2):
                slope = abs(here[u + 2] - here[u]) + abs(below[u + 1] - above[u + 1])
                key = np.int32((np.int32(slope * _SLOPE_STEPS) + 1 << _BITS) + v - top)
                smooth = is_smooth(near[u + 1], near[u], near[u + 2], up[u + 1], down[u + 1])
                keys[u + 1] = max(keys[u + 1], key if smooth & allowed[u + 1] else np.int32(0))
        for left in range(_RIM, width - cell - 1, cell):
            best = 0
            for column in range(cell):
                best = max(best, (keys[np.uint64(left + column)] << _BITS) + column)
            row, column = best >> _BITS & (1 << _BITS) - 1, best & (1 << _BITS) - 1
            pixels[count] = (top + row) * width + left + column
            count += best >> 2 * _BITS > 0
    return pixels[:count]
