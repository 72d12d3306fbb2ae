"""Crops of a frame, and the crops that an object keeps of itself to be tracked against."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.jit import brief_kernel
from dynamic_slam_ros.values.frame import Frame
from dynamic_slam_ros.vision.alignment import Reference
from dynamic_slam_ros.vision.depth_view import DepthView
from dynamic_slam_ros.vision.features import Features, detect
from dynamic_slam_ros.vision.pyramid import LEVELS, Pyramid, build_pyramid
from dynamic_slam_ros.vision.regions import Window, dilated, eroded, window_round
from dynamic_slam_ros.vision.warping import correspond, gather

_FEATURE_CELL = 4  # pixels; objects are small
_MARGIN = 8


@dataclass(frozen=True)
class Crop:
    window: Window
    camera: Camera
    gray: Array
    depth: Array

    @staticmethod
    def of(frame: Frame, window: Window) -> "Crop":
        gray = cv2.cvtColor(frame.color[window], cv2.COLOR_RGB2GRAY)
        return Crop(
            window, frame.camera.cropped(*window), gray, np.ascontiguousarray(frame.depth[window])
        )

    @staticmethod
    def round(frame: Frame, mask: Array) -> "Crop":
        return Crop.of(frame, window_round(mask, _MARGIN))

    def pyramid(self, mask: Array, count: int = LEVELS) -> Pyramid:
        """With the surroundings painted over, or they would leak into the object's contrast."""
        gray = np.full_like(self.gray, int(cv2.mean(self.gray, mask.view(np.uint8))[0]))
        cv2.copyTo(self.gray, dilated(mask, 1).view(np.uint8), gray)
        weight = eroded(mask, 1).astype(np.float32)
        return build_pyramid(self.camera, gray, self.depth * mask, weight, count)

    def features(self, mask: Array) -> Features:
        return detect(self.camera, self.gray, self.depth * eroded(mask, 2), _FEATURE_CELL)


@dataclass(frozen=True)
class View:
    crop: Crop
    mask: Array  # of the crop
    object_from_camera: Array

    @cached_property
    def reference(self) -> Reference:
        return Reference(self.crop.pyramid(self.mask), self.object_from_camera)

    @cached_property
    def features(self) -> Features:
        return self.crop.features(self.mask)

    @cached_property
    def points(self) -> Array:
        """A sample, in the object's frame."""
        points = self.crop.camera.points(self.crop.depth, self.mask)
        return se3.transform(self.object_from_camera, points[:: 1 + len(points) // 300])

    @cached_property
    def area(self) -> float:
        return facing_area(self.crop, self.mask)

    @cached_property
    def _own_depth(self) -> Array:
        return self.crop.depth * self.mask

    @cached_property
    def depth_view(self) -> DepthView:
        return DepthView(self.crop.camera, self.crop.depth, self.mask, self.object_from_camera)

    def angle_to(self, object_from_camera: Array) -> float:
        return self.depth_view.angle_to(object_from_camera)

    def mark_explained(
        self, explained: Array, crop: Crop, object_from_camera: Array, slack: float
    ) -> None:
        """Set the pixels of `crop` that lie on this view's surface: the object's rendered mask."""
        view_from_camera = se3.relative(self.object_from_camera, object_from_camera)
        index, depth = correspond(crop.camera, crop.depth, self.crop.camera, view_from_camera)
        _mark_close(explained, gather(self._own_depth, index), depth, np.float32(0.008 + slack))


def facing_area(crop: Crop, mask: Array) -> float:
    """Square metres that the masked pixels cover, seen head on."""
    return _sum_of_squares(crop.depth, mask.ravel()) / (crop.camera.fx * crop.camera.fy)


@brief_kernel
def _mark_close(marks: Array, known: Array, depth: Array, least_tolerance: np.float32) -> None:
    for v in range(depth.shape[0]):
        for u in range(depth.shape[1]):
            tolerance = least_tolerance + np.float32(0.005) * depth[v, u] ** 2
            marks[v, u] |= (known[v, u] > 0) & (abs(known[v, u] - depth[v, u]) < tolerance)


@brief_kernel
def _sum_of_squares(image: Array, mask: Array) -> float:
    flat, total = image.ravel(), np.float32(0)
    for i in range(len(flat)):
        total += flat[i] * flat[i] * np.float32(mask[i])
    return float(total)
