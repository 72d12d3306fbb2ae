"""A dense field of numbers in space."""

from dataclasses import dataclass

import numpy as np

from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.jit import kernel


@dataclass(frozen=True)
class Grid:
    """Values at evenly spaced points. `origin` (3,) and `spacing` are in metres."""

    values: Array  # (X, Y, Z) float32
    origin: Array  # of the first value
    spacing: float

    @staticmethod
    def over(box: Array, spacing: float) -> "Grid":
        """Of zeros, at the centres of the voxels that a `Volume` would have between the corners."""
        first, last = np.floor(box / spacing).astype(int)
        return Grid(np.zeros(last - first + 1, np.float32), (first + 0.5) * spacing, spacing)

    @property
    def points(self) -> Array:
        """(X, Y, Z, 3)."""
        return np.moveaxis(np.indices(self.values.shape), 0, -1) * self.spacing + self.origin

    @property
    def box(self) -> Array:
        return self.origin + np.outer((0, self.spacing), np.array(self.values.shape) - 1)

    def at(self, points: Array) -> Array:
        """Trilinear, at `points` (..., 3); beyond the grid, as on its border."""
        cells = np.ascontiguousarray((points.reshape(-1, 3) - self.origin) / self.spacing, float)
        return _interpolate(self.values, cells).reshape(points.shape[:-1])


@kernel
def _interpolate(values: Array, cells: Array) -> Array:
    result = np.zeros(len(cells), np.float32)
    for i in range(len(cells)):
        x = min(max(cells[i, 0], 0.0), values.shape[0] - 1.000001)
        y = min(max(cells[i, 1], 0.0), values.shape[1] - 1.000001)
        z = min(max(cells[i, 2], 0.0), values.shape[2] - 1.000001)
        for corner in range(8):
            a, b, c = int(x) + (corner & 1), int(y) + (corner >> 1 & 1), int(z) + (corner >> 2)
            result[i] += values[a, b, c] * (1 - abs(x - a)) * (1 - abs(y - b)) * (1 - abs(z - c))
    return result
