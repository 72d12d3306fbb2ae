"""The crops that an object keeps of itself, and the samples of them that are aligned."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.objects.crop import CONTRAST_REACH, Crop
from dynamic_slam_ros.objects.parameters import MODEL
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.jit import kernel
from dynamic_slam_ros.vision.depth_view import DepthView
from dynamic_slam_ros.vision.features import Features
from dynamic_slam_ros.vision.regions import dilated, eroded

_ROLL_WEIGHT = 0.4
_NORMAL_REACH = 2  # pixels
_FOLD = 0.02  # relative bend of depth within that reach, beyond which a pixel has no normal


@dataclass(frozen=True)
class Samples:
    """Rows of float32 in the object's frame: a point, its normal, and for texture its contrast."""

    surface: Array  # (N, 6)
    texture: tuple[Array, Array]  # (M, 7), for a crop at full and at half size


@dataclass(frozen=True, eq=False)
class View:
    crop: Crop
    mask: Array  # of the object in the crop
    object_from_camera: Array

    @cached_property
    def samples(self) -> Samples:
        return self._sampled(self.mask)

    def surroundings(self, static: Array) -> Samples:
        """Of the `static` pixels of the crop that are not the object."""
        return self._sampled(static & ~dilated(self.mask, 2 * CONTRAST_REACH))

    @cached_property
    def features(self) -> Features:
        return self.crop.features(self.mask)

    @cached_property
    def area(self) -> float:
        return self.crop.facing_area(self.mask)

    @cached_property
    def depth_view(self) -> DepthView:
        return DepthView(self.crop.camera, self.crop.depth, self.mask, self.object_from_camera)

    def angle_to(self, object_from_camera: Array) -> float:
        """Mainly between the lines of sight. A roll counts too, since colour lies beside depth."""
        trace = np.vdot(self.object_from_camera[:3, :3], object_from_camera[:3, :3])
        turn = math.acos(min(max((trace - 1) / 2, -1.0), 1.0))
        return max(self.depth_view.angle_to(object_from_camera), _ROLL_WEIGHT * turn)

    def _sampled(self, mask: Array) -> Samples:
        crop, count = self.crop, MODEL.texture_samples
        cell = max(round(np.sqrt(np.count_nonzero(mask) / count)), 2)

        def sample(contrast: Array, allowed: Array, scale: int) -> Array:
            intrinsics, pose = crop.camera.intrinsics, self.object_from_camera
            return _sample(
                contrast=contrast,
                scale=scale,
                depth=crop.depth,
                mask=allowed,
                focal=intrinsics,
                pose=pose,
                cell=cell,
            )

        # Contrast nearer the rim than this is partly that of what lies behind.
        fine = sample(crop.contrast[0], eroded(mask, CONTRAST_REACH), 1)
        coarse = sample(crop.contrast[1], eroded(mask, 2 * CONTRAST_REACH - 1), 2)
        surface = sample(np.zeros_like(crop.depth), mask, 1)
        return Samples(np.ascontiguousarray(surface[:, :6]), (fine, coarse))


@kernel
def _sample(
    contrast: Array, scale: int, depth: Array, mask: Array, focal: Array, pose: Array, cell: int
) -> Array:
    """From each cell, the steepest pixel of `contrast` that has a normal."""
    height, width = contrast.shape
    cell = max(cell // scale, 1)
    rows, count = np.empty(((height // cell + 1) * (width // cell + 1), 7), np.float32), 0
    reach = _NORMAL_REACH
    for top in range(reach, height - reach, cell):
        for left in range(reach, width - reach, cell):
            best, best_v, best_u = -1.0, 0, 0
            for v in range(top, min(top + cell, height - reach)):
                for u in range(left, min(left + cell, width - reach)):
                    slope = abs(contrast[v, u + 1] - contrast[v, u - 1])
                    slope += abs(contrast[v + 1, u] - contrast[v - 1, u])
                    is_better = slope > best and mask[v * scale, u * scale]
                    if is_better and _is_smooth(depth, v * scale, u * scale):
                        best, best_v, best_u = slope, v, u
            if best < 0:
                continue
            v, u, shift = best_v * scale, best_u * scale, (scale - 1) / 2
            x, y = (u + shift - focal[2]) / focal[0], (v + shift - focal[3]) / focal[1]
            z = (depth[v, u] + depth[v + scale - 1, u + scale - 1]) / 2
            z = z if abs(z - depth[v, u]) < _FOLD * z else depth[v, u]
            nx = (depth[v, u + reach] - depth[v, u - reach]) * focal[0] / (2 * reach)
            ny = (depth[v + reach, u] - depth[v - reach, u]) * focal[1] / (2 * reach)
            nz = -z - x * nx - y * ny
            length = np.sqrt(nx * nx + ny * ny + nz * nz)
            point = se3.move(pose, x * z, y * z, z)
            for axis in range(3):
                rows[count, axis] = point[axis]
                turned = pose[axis, 0] * nx + pose[axis, 1] * ny + pose[axis, 2] * nz
                rows[count, 3 + axis] = turned / length
            rows[count, 6] = contrast[best_v, best_u]
            count += 1
    return rows[:count].copy()


@kernel
def _is_smooth(depth: Array, v: int, u: int) -> bool:
    z, reach = depth[v, u], _NORMAL_REACH
    across = abs(depth[v, u + reach] + depth[v, u - reach] - 2 * z)
    down = abs(depth[v + reach, u] + depth[v - reach, u] - 2 * z)
    return bool(max(across, down) < _FOLD * z)
