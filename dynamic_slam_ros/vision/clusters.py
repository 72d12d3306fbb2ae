"""Splits a depth image into small pieces that can each be taken as rigid."""

from dataclasses import dataclass

import numpy as np

from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.jit import brief_kernel, kernel
from dynamic_slam_ros.vision.pyramid import Pyramid

_SEED_SPACING = 6  # pixels of the coarsest level
_CELL_PIXELS = 40  # the square of that, filled up to whole vectors
_LABEL_MASK = 1023
_ROUNDS = 2
_DEPTH_EMPHASIS = 2.0  # a step in depth parts two things more surely than a step sideways
_TOUCHING = 0.04  # relative difference in depth up to which neighbouring pixels touch


@dataclass(frozen=True)
class Clusters:
    """About 140 compact pieces of a depth image, at every level of its pyramid."""

    labels: list[Array]  # per pyramid level, (H, W) int16; pixels without depth have `count`
    count: int
    sizes: Array  # (count,) pixels of the coarsest level
    contact: Array  # (count, count) float32: pixels along which two clusters touch

    def mean(self, coarse_image: Array) -> Array:
        return _mean(self.labels[-1], coarse_image.astype(np.float32, "C", copy=False), self.sizes)

    def paint(self, values: Array, level: int = 0) -> Array:
        """An image of a value per cluster; 0 where there is no depth."""
        palette = np.zeros(self.count + 1, np.float32)
        palette[:-1] = values
        return _paint(self.labels[level], palette)


def cluster(pyramid: Pyramid) -> Clusters:
    """K-means on the coarsest level's points; a finer pixel joins a neighbour of like depth."""
    coarse = pyramid[-1]
    coarse_labels, count = _k_means(coarse.depth, coarse.camera.fx)
    labels = [coarse_labels]
    for level, above in zip(pyramid[-2::-1], pyramid[::-1], strict=False):
        labels.insert(0, double_labels(labels[0], above.depth, level.depth, count))
    sizes = np.bincount(coarse_labels.ravel(), minlength=count + 1)[:-1]
    return Clusters(labels, count, sizes, _contact(coarse_labels, coarse.depth, count))


@brief_kernel
def _mean(labels: Array, image: Array, sizes: Array) -> Array:
    totals = np.zeros(len(sizes) + 1)
    for v in range(labels.shape[0]):
        for u in range(labels.shape[1]):
            totals[np.uint16(labels[v, u])] += image[v, u]
    for label in range(len(sizes)):
        totals[label] /= max(sizes[label], 1)
    return totals[:-1]


@brief_kernel
def _paint(labels: Array, palette: Array) -> Array:
    image = np.empty(labels.shape, np.float32)
    for v in range(labels.shape[0]):
        for u in range(labels.shape[1]):
            image[v, u] = palette[np.uint16(labels[v, u])]
    return image


@kernel
def _k_means(depth: Array, focal: float) -> tuple[Array, int]:
    """Distances are 3D distances over depth, so that near and far clusters hold as many pixels."""
    height, width = depth.shape
    rows, columns = -(-height // _SEED_SPACING), -(-width // _SEED_SPACING)
    count = rows * columns
    labels = np.full((height, width), count, np.int16)
    cells = np.full((count, 3, _CELL_PIXELS), -1, np.float32)  # u, v and lifted depth
    centres, nearest = np.full((count, 3), 1e6, np.float32), np.empty(_CELL_PIXELS, np.int32)
    for v in range(height):
        for u in range(width):
            if depth[v, u] > 0:
                z = np.float32(_DEPTH_EMPHASIS * focal) * np.log(depth[v, u])
                k = v // _SEED_SPACING * columns + u // _SEED_SPACING
                i = v % _SEED_SPACING * _SEED_SPACING + u % _SEED_SPACING
                cells[k, 0, i], cells[k, 1, i], cells[k, 2, i] = u, v, z
                # Seeds alternate between a cell's nearest and first point: a mean would hang
                # between two surfaces, and thin things in front need a seed of their own.
                if centres[k, 2] == 1e6 or (k % 2 == 0 and z < centres[k, 2]):
                    centres[k, 2] = z
                centres[k, 0] = (u // _SEED_SPACING + 0.5) * _SEED_SPACING
                centres[k, 1] = (v // _SEED_SPACING + 0.5) * _SEED_SPACING
    for _ in range(_ROUNDS):
        sums = np.zeros((count, 4), np.float32)
        for row in range(rows):
            for column in range(columns):
                cell = cells[row * columns + column]
                _assign_cell(cell, centres, row, column, columns, nearest)
                for i in range(_CELL_PIXELS):
                    u, v, z = cell[0, i], cell[1, i], cell[2, i]
                    if u >= 0:
                        k = labels[int(v), int(u)] = nearest[i] & _LABEL_MASK
                        sums[k, 0] += u
                        sums[k, 1] += v
                        sums[k, 2] += z
                        sums[k, 3] += 1
        for k in range(count):
            for axis in range(3):
                centres[k, axis] = sums[k, axis] / sums[k, 3] if sums[k, 3] > 0 else 1e6
    return labels, count


@kernel
def _assign_cell(
    cell: Array, centres: Array, row: int, column: int, columns: int, nearest: Array
) -> None:
    """Squared distances with the label in their lowest bits, so that a minimum finds both."""
    nearest[:] = (1 << 31) - 1
    for r in range(max(row - 1, 0), min(row + 2, len(centres) // columns)):
        for k in range(r * columns + max(column - 1, 0), r * columns + min(column + 2, columns)):
            u, v, z = centres[k, 0], centres[k, 1], centres[k, 2]
            for i in range(len(nearest)):
                distance2 = (cell[0, i] - u) ** 2 + (cell[1, i] - v) ** 2 + (cell[2, i] - z) ** 2
                steps = np.int32(min(np.float32(8) * distance2, np.float32(2e6)))
                nearest[i] = min(nearest[i], np.int32(steps * (_LABEL_MASK + 1) + k))


@kernel
def double_labels(coarse_labels: Array, coarse_depth: Array, depth: Array, no_label: int) -> Array:
    height, width = depth.shape
    labels = np.empty(depth.shape, np.int16)
    inherited, above = np.empty(width, np.int16), np.empty(width, np.float32)
    strays = np.empty(width, np.uint8)
    for v in range(height):
        if v % 2 == 0:
            _repeat(coarse_labels[v >> 1], inherited)
            _repeat(coarse_depth[v >> 1], above)
        z, row = depth[v], labels[v]
        for u in range(width):
            label = inherited[u]
            row[u] = label if z[u] > 0 else np.int16(no_label)
        for u in range(width):
            strays[u] = (z[u] > 0) & (abs(above[u] - z[u]) > np.float32(_TOUCHING) * z[u])
        for u in range(width):
            if strays[u]:
                row[u] = _likest_neighbour(coarse_labels, coarse_depth, v >> 1, u >> 1, z[u])
    return labels


@kernel
def _repeat(values: Array, doubled: Array) -> None:
    for i in range(len(values)):
        doubled[2 * i] = doubled[2 * i + 1] = values[i]


@kernel
def _likest_neighbour(labels: Array, depth: Array, row: int, column: int, z: np.float32) -> int:
    label, least = labels[row, column], abs(depth[row, column] - z)
    for down in range(-1, 2):
        for across in range(-1, 2):
            v = np.uint64(min(max(row + down, 0), depth.shape[0] - 1))
            u = np.uint64(min(max(column + across, 0), depth.shape[1] - 1))
            other, gap = labels[v, u], abs(depth[v, u] - z)
            is_liker = (depth[v, u] > 0) & (gap < least)
            label, least = other if is_liker else label, gap if is_liker else least
    return label


@brief_kernel
def _contact(labels: Array, depth: Array, count: int) -> Array:
    contact = np.zeros((count, count), np.float32)
    for v in range(depth.shape[0] - 1):
        for u in range(depth.shape[1] - 1):
            for row, column in ((v + 1, u), (v, u + 1)):
                a, b = labels[v, u], labels[row, column]
                if a != b and abs(depth[v, u] - depth[row, column]) < _TOUCHING * depth[v, u]:
                    contact[a, b] += 1
                    contact[b, a] += 1
    return contact
