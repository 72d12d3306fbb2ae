"""One depth image of an object and of the space round it."""

import math
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.geometry.regions import interior
from dynamic_slam_ros.support.arrays import Array


@dataclass(frozen=True)
class Glimpse:
    camera: Camera
    depth: Array  # (H, W) float32
    mask: Array  # of the object
    object_from_camera: Array

    @cached_property
    def points(self) -> Array:
        """(N, 3) in the object's frame, without the mask's rim, which is least sure."""
        core = interior(self.mask.view(np.uint8), 1).view(bool)
        is_slender = np.count_nonzero(core) < 0.4 * np.count_nonzero(self.mask)
        points = self.camera.points(self.depth, self.mask if is_slender else core)
        return se3.transform(self.object_from_camera, points)

    @cached_property
    def free_depth(self) -> Array:
        """Per pixel, the depth up to which space is surely empty; not above 0 if unknown."""
        nearest = cv2.erode(self.depth, np.ones((3, 3), np.uint8))
        return nearest - depth_tolerance(nearest)

    def angle_to(self, object_from_camera: Array) -> float:
        """Between the directions from which the two cameras see the object's origin."""
        a, b = self.object_from_camera[:3, 3], object_from_camera[:3, 3]
        return math.acos(min(max(a @ b / math.sqrt((a @ a) * (b @ b) + 1e-12), -1.0), 1.0))

    def sees_through(self, points: Array) -> Array:
        """For each of `points` (N, 3) in the object's frame."""
        seen = se3.transform(se3.inverse(self.object_from_camera), points)
        pixels = np.rint(self.camera.project(seen))
        inside = self.camera.contains(pixels)
        u, v = (pixels * inside[:, None]).astype(int).T
        return inside & (seen[:, 2] < self.free_depth[v, u])


def depth_tolerance(depth: Array) -> Array:
    """Metres by which one reading and its pose may be off."""
    return 0.002 + 0.004 * depth * depth


def seen_free(glimpses: list[Glimpse], points: Array) -> Array:
    is_free = np.zeros(len(points), bool)
    for glimpse in glimpses:
        is_free[~is_free] = glimpse.sees_through(points[~is_free])
    return is_free
