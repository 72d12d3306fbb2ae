"""A small dense signed distance field round one object, that also knows what is not the object.

A voxel's belief is MID-Fusion's foreground probability, as log odds. It departs in that seeing
through a voxel lowers it too, so that a hand which moves on the object is carved away.
"""

import math

import cv2
import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.objects.parameters import MODEL
from dynamic_slam_ros.objects.views import View
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.jit import brief_kernel, kernel
from dynamic_slam_ros.vision.regions import dilated

# What a pixel's point is to the volume. `FAR` lies outside it.
FAR, UNKNOWN, OWN, FOREIGN = range(4)

_DISTANCE, _WEIGHT, _BELIEF = range(3)
_MOST_WEIGHT, _MOST_BELIEF, _LEAST_BELIEF = 30.0, 6.0, -3.0  # views
_RIM = 3  # pixels round a mask or a depth edge, in which nothing is sure


class Tsdf:
    def __init__(self, box: Array, voxel_size: float) -> None:
        self.voxel_size = voxel_size
        self._first = np.floor(box[0] / voxel_size).astype(int)  # index of the least voxel
        self._voxels = np.zeros((1, 1, 1, 3), np.float32)
        self.enclose(box)

    def enclose(self, box: Array) -> None:
        """Grow, if `box` (2, 3) comes near the border."""
        cells = np.floor(box / self.voxel_size).astype(int) - self._first
        room = np.stack([cells[0], self._voxels.shape[:3] - cells[1] - 1], axis=1)
        missing = np.where(room < MODEL.margin_voxels * 0.6, MODEL.margin_voxels - room, 0)
        if missing.any():
            self._voxels = np.pad(self._voxels, [*missing, (0, 0)])
            self._first = self._first - missing[:, 0]

    def integrate(self, view: View, noise: float, is_whole: bool) -> None:
        """If the mask `is_whole`, the surfaces outside it are surely not the object's."""
        crop, size = view.crop, 2 * _RIM + 1
        votes = view.mask.astype(np.float32)
        if is_whole:
            votes -= ~dilated(view.mask, _RIM)
        free = cv2.erode(crop.depth, np.ones((size, size), np.uint8))
        camera_from_grid = se3.inverse(self._grid_from(view.object_from_camera))
        _integrate(
            self._voxels,
            (crop.depth, free, votes),
            crop.camera.intrinsics,
            camera_from_grid,
            self.voxel_size,
            max(3 * self.voxel_size, 3 * noise),
        )

    def surface(self) -> Array:
        """(N, 6) float32: points and normals, about one for each voxel of the surface."""
        rows = _surface(self._voxels)
        rows[:, :3] = (rows[:, :3] + self._first + 0.5) * self.voxel_size
        return rows

    def classify(
        self, camera: Camera, depth: Array, object_from_camera: Array, tolerance: float
    ) -> Array:
        """(H, W) uint8: `OWN` within `tolerance` metres of the surface, and so on."""
        pose = self._grid_from(object_from_camera)
        return _classify(self._voxels, depth, camera.intrinsics, pose, self.voxel_size, tolerance)

    def paint(
        self,
        images: tuple[Array, Array],
        camera: Camera,
        placed: tuple[Array, Array],
        noise: float,
        owner: int,
    ) -> int:
        """Quickly: give `owner` the unowned pixels on the surface, and count them.

        `images` are the owners and the depth; `placed` is `camera_from_object` and its box.
        """
        scales = self.voxel_size, self.voxel_size + 3 * noise
        return _paint(
            voxels=self._voxels,
            first=self._first,
            images=images,
            focal=camera.intrinsics,
            placed=placed,
            scales=scales,
            owner=owner,
        )

    def _grid_from(self, object_from_camera: Array) -> Array:
        """The grid's frame has its origin at the centre of the least voxel."""
        pose = object_from_camera.copy()
        pose[:3, 3] -= (self._first + 0.5) * self.voxel_size
        return pose


@kernel
def _integrate(
    voxels: Array,
    images: tuple[Array, Array, Array],
    focal: Array,
    pose: Array,
    voxel_size: float,
    band: float,
) -> None:
    depth, free, votes = images
    height, width = depth.shape
    for i in range(voxels.shape[0]):
        for j in range(voxels.shape[1]):
            x, y, z = se3.move(pose, i * voxel_size, j * voxel_size, -voxel_size)
            for k in range(voxels.shape[2]):
                x += pose[0, 2] * voxel_size
                y += pose[1, 2] * voxel_size
                z += pose[2, 2] * voxel_size
                u, v = x / z * focal[0] + focal[2] + 0.5, y / z * focal[1] + focal[3] + 0.5
                if not (z > 0.05 and 0 <= u < width and 0 <= v < height):
                    continue
                ahead, vote = depth[int(v), int(u)] - z, votes[int(v), int(u)]
                if ahead < -0.7 * band or ahead == -z:
                    continue
                distance, weight = voxels[i, j, k, _DISTANCE], voxels[i, j, k, _WEIGHT]
                belief = voxels[i, j, k, _BELIEF]
                if ahead < band and vote > 0:
                    voxels[i, j, k, _DISTANCE] += (ahead - distance) / (weight + 1)
                    voxels[i, j, k, _WEIGHT] = min(weight + 1, _MOST_WEIGHT)
                    voxels[i, j, k, _BELIEF] = min(max(belief, -1.5) + 1, _MOST_BELIEF)
                    continue
                is_free = free[int(v), int(u)] - z > band and (weight == 0 or distance < voxel_size)
                if is_free or (vote < 0 and abs(ahead) < band / 2):
                    voxels[i, j, k, _BELIEF] = max(belief - 1, _LEAST_BELIEF)
                    if belief <= 1:
                        voxels[i, j, k, _WEIGHT] = 0


@kernel
def _is_known(voxels: Array, i: int, j: int, k: int) -> bool:
    return bool((voxels[i, j, k, _BELIEF] > 0) & (voxels[i, j, k, _WEIGHT] > 0))


@kernel
def _surface(voxels: Array) -> Array:
    """In voxels: where the distance changes sign along the axis that it changes most on."""
    rows, count = np.empty((voxels.size // 12 + 1, 6), np.float32), 0
    slope, crossing = np.empty(3), np.empty(3)
    for i in range(1, voxels.shape[0] - 1):
        for j in range(1, voxels.shape[1] - 1):
            for k in range(1, voxels.shape[2] - 1):
                here = voxels[i, j, k, _DISTANCE]
                if here >= 0 or not _is_known(voxels, i, j, k) or count == len(rows):
                    continue
                is_whole = True
                for axis in range(3):
                    a, b, c = int(axis == 0), int(axis == 1), int(axis == 2)
                    has_next = _is_known(voxels, i + a, j + b, k + c)
                    has_last = _is_known(voxels, i - a, j - b, k - c)
                    after = voxels[i + a, j + b, k + c, _DISTANCE] if has_next else here
                    before = voxels[i - a, j - b, k - c, _DISTANCE] if has_last else here
                    is_whole &= has_next or has_last
                    slope[axis] = (after - before) / max(int(has_next) + int(has_last), 1)
                    crossing[axis] = after if slope[axis] > 0 else before
                axis = 0 if abs(slope[0]) > abs(slope[1]) else 1
                axis = axis if abs(slope[axis]) > abs(slope[2]) else 2
                if not is_whole or crossing[axis] < 0:
                    continue
                length = math.sqrt(slope[0] ** 2 + slope[1] ** 2 + slope[2] ** 2) + 1e-12
                rows[count, 0], rows[count, 1], rows[count, 2] = i, j, k
                rows[count, axis] += math.copysign(here / (here - crossing[axis]), slope[axis])
                for other in range(3):
                    rows[count, 3 + other] = slope[other] / length
                count += 1
    return rows[:count].copy()


@kernel
def _classify(
    voxels: Array, depth: Array, focal: Array, pose: Array, voxel_size: float, tolerance: float
) -> Array:
    classes, grid = np.zeros(depth.shape, np.uint8), (pose[:3] / voxel_size).astype(np.float32)
    nx, ny, nz = voxels.shape[:3]
    for v in range(depth.shape[0]):
        down = (np.float32(v) - focal[3]) / focal[1]
        for u in range(depth.shape[1]):
            d = depth[v, u]
            x, y, z = se3.move(grid, (np.float32(u) - focal[2]) / focal[0] * d, down * d, d)
            if not (d > 0 and 0 <= x < nx - 1 and 0 <= y < ny - 1 and 0 <= z < nz - 1):
                continue
            i, j, k = int(x + 0.5), int(y + 0.5), int(z + 0.5)
            belief, distance = voxels[i, j, k, _BELIEF], voxels[i, j, k, _DISTANCE]
            if belief <= 0 or voxels[i, j, k, _WEIGHT] <= 0:
                classes[v, u] = FOREIGN if belief < 0 else UNKNOWN
                continue
            if abs(distance) > tolerance - voxel_size / 2:  # Only near the limit is it worth it.
                distance = _interpolated(voxels, x, y, z)
            is_near = abs(distance) < tolerance
            classes[v, u] = OWN if is_near else (FOREIGN if distance > 0 else UNKNOWN)
    return classes


@kernel
def _interpolated(voxels: Array, x: float, y: float, z: float) -> float:
    """The distance, from those of the eight voxels round a point that are known."""
    known, distance = 1e-9, 0.0
    for corner in range(8):
        i, j, k = int(x) + (corner & 1), int(y) + (corner >> 1 & 1), int(z) + (corner >> 2)
        share = (1 - abs(x - i)) * (1 - abs(y - j)) * (1 - abs(z - k))
        share *= voxels[i, j, k, _WEIGHT] > 0
        known += share
        distance += share * voxels[i, j, k, _DISTANCE]
    return distance / known


@brief_kernel
def _paint(
    voxels: Array,
    first: Array,
    images: tuple[Array, Array],
    focal: Array,
    placed: tuple[Array, Array],
    scales: tuple[float, float],
    owner: int,
) -> int:
    (owners, depth), (pose, box), (voxel_size, tolerance) = images, placed, scales
    left, right, top, bottom, near, far = 1e9, -1e9, 1e9, -1e9, 1e9, 0.0
    for corner in range(8):
        x, y, z = se3.move(pose, box[corner & 1, 0], box[corner >> 1 & 1, 1], box[corner >> 2, 2])
        near, far, z = min(near, z), max(far, z), max(z, 0.05)
        column, row = x / z * focal[0] + focal[2], y / z * focal[1] + focal[3]
        left, right = min(left, column), max(right, column)
        top, bottom = min(top, row), max(bottom, row)
    grid = (se3.inverse(pose)[:3] / voxel_size).astype(np.float32)
    for axis in range(3):
        grid[axis, 3] -= first[axis]
    nx, ny, nz = voxels.shape[:3]
    count, low, high = 0, np.float32(max(near - tolerance, 0.05)), np.float32(far + tolerance)
    # One look into the volume serves a square of four pixels, as far as their depths agree.
    for v in range(max(int(top) - 1, 0) & ~1, min(int(bottom) + 2, depth.shape[0] - 1), 2):
        down = (np.float32(v) - focal[3]) / focal[1]
        for u in range(max(int(left) - 1, 0) & ~1, min(int(right) + 2, depth.shape[1] - 1), 2):
            d = depth[v, u]
            if not low < d < high:
                continue
            a, b, c = se3.move(grid, (np.float32(u) - focal[2]) / focal[0] * d, down * d, d)
            if not (0 <= a < nx and 0 <= b < ny and 0 <= c < nz):
                continue
            i, j, k = int(a), int(b), int(c)
            if voxels[i, j, k, _WEIGHT] > 0 and abs(voxels[i, j, k, _DISTANCE]) < tolerance:
                for line, place in ((v, u), (v, u + 1), (v + 1, u), (v + 1, u + 1)):
                    if owners[line, place] == 0 and abs(depth[line, place] - d) < tolerance:
                        owners[line, place] = owner
                        count += 1
    return count
