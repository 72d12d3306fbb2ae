"""One depth image of an object and of the space round it."""

import math
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.jit import brief_kernel
from dynamic_slam_ros.values.sensor_model import DEFAULT_SENSOR, SensorModel
from dynamic_slam_ros.vision.regions import eroded

_TOLERATED_SIGMAS = 1.5  # The nearest of nine readings is already on the safe side.


@dataclass(frozen=True)
class DepthView:
    """Images are (H, W), depth is in metres, and the pose is (4, 4)."""

    camera: Camera
    depth: Array  # (H, W) float32
    mask: Array  # of the object
    object_from_camera: Array
    sensor: SensorModel = DEFAULT_SENSOR

    @cached_property
    def points(self) -> Array:
        """(N, 3) in the object's frame, without the mask's rim, which is least sure."""
        core = eroded(self.mask, 1)
        is_slender = np.count_nonzero(core) < 0.4 * np.count_nonzero(self.mask)
        points = self.camera.points(self.depth, self.mask if is_slender else core)
        return se3.transform(self.object_from_camera, points)

    @cached_property
    def free_depth(self) -> Array:
        """Per pixel, the depth up to which space is surely empty; not above 0 if unknown."""
        nearest = cv2.erode(self.depth, np.ones((3, 3), np.uint8))
        return nearest - self.tolerance(nearest)

    def tolerance(self, depth: Array) -> Array:
        """Metres by which one reading and its pose may be off."""
        return _TOLERATED_SIGMAS * self.sensor.depth_noise(depth)

    def angle_to(self, object_from_camera: Array) -> float:
        """Between the directions from which the two cameras see the object's origin."""
        return _angle_at_origin(self.object_from_camera, object_from_camera)

    def sees_through(self, points: Array) -> Array:
        """For each of `points` (N, 3) in the object's frame."""
        seen = se3.transform(se3.inverse(self.object_from_camera), points)
        pixels = np.rint(self.camera.project(seen))
        inside = self.camera.contains(pixels)
        u, v = (pixels * inside[:, None]).astype(int).T
        return inside & (seen[:, 2] < self.free_depth[v, u])


@brief_kernel
def _angle_at_origin(a: Array, b: Array) -> float:
    x, y, z = se3.cross((a[0, 3], a[1, 3], a[2, 3]), (b[0, 3], b[1, 3], b[2, 3]))
    along = a[0, 3] * b[0, 3] + a[1, 3] * b[1, 3] + a[2, 3] * b[2, 3]
    return math.atan2(math.sqrt(x * x + y * y + z * z), along)


def seen_free(depth_views: list[DepthView], points: Array) -> Array:
    is_free = np.zeros(len(points), bool)
    for depth_view in depth_views:
        is_free[~is_free] = depth_view.sees_through(points[~is_free])
    return is_free
