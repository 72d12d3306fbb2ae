"""Crops of a frame, and the crops that an object keeps of itself to be tracked against."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.alignment import Reference
from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.geometry.features import Features, detect
from dynamic_slam_ros.geometry.frame import Frame
from dynamic_slam_ros.geometry.glimpse import Glimpse
from dynamic_slam_ros.geometry.pyramid import Pyramid, build_pyramid
from dynamic_slam_ros.geometry.regions import Window, interior, widened, window_round
from dynamic_slam_ros.geometry.warping import correspond, gather
from dynamic_slam_ros.support.arrays import Array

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

    def pyramid(self, mask: Array) -> Pyramid:
        """With the surroundings painted over, or they would leak into the object's contrast."""
        inside = mask.view(np.uint8)
        gray = np.where(widened(mask, 1), self.gray, np.uint8(cv2.mean(self.gray, inside)[0]))
        return build_pyramid(
            self.camera, gray, self.depth * mask, interior(inside, 1).astype(np.float32)
        )

    def features(self, mask: Array) -> Features:
        return detect(
            self.camera, self.gray, self.depth * interior(mask.view(np.uint8), 2), _FEATURE_CELL
        )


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
    def glimpse(self) -> Glimpse:
        return Glimpse(self.crop.camera, self.crop.depth, self.mask, self.object_from_camera)

    def angle_to(self, object_from_camera: Array) -> float:
        return self.glimpse.angle_to(object_from_camera)

    def explains(self, crop: Crop, object_from_camera: Array, slack: float = 0.0) -> Array:
        """The pixels of `crop` that lie on this view's surface: the object's rendered mask."""
        view_from_camera = se3.inverse(self.object_from_camera) @ object_from_camera
        index, depth = correspond(crop.camera, crop.depth, self.crop.camera, view_from_camera)
        known = gather(self._own_depth, index)
        return (known > 0) & (np.abs(known - depth) < 0.008 + slack + 0.005 * depth * depth)


def facing_area(crop: Crop, mask: Array) -> float:
    """Square metres that the masked pixels cover, seen head on."""
    depths = crop.depth[mask]
    return float(depths @ depths) / (crop.camera.fx * crop.camera.fy)
