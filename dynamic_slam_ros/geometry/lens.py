"""A real camera, with distortion, and the way from its images to pinhole ones."""

from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.support.arrays import Array


@dataclass(frozen=True)
class Lens:
    camera: Camera
    distortion: tuple[float, ...] = ()  # OpenCV's order: k1 k2 p1 p2 k3, then k4 k5 k6 if rational

    def resized(self, width: int, height: int) -> "Lens":
        return Lens(self.camera.resized(width, height), self.distortion)

    def rectify(self, image: Array, target: Camera, smooth: bool) -> Array:
        """`image`, of any size, as `target` sees it. Depth and labels must not be `smooth`."""
        if smooth and image.shape[1] > 1.5 * target.width:
            image = cv2.resize(image, (target.width, target.height), interpolation=cv2.INTER_AREA)
        lens = self if image.shape[:2] == self.camera.shape else self.resized(*image.shape[1::-1])
        if lens.camera == target and not any(self.distortion):
            return image
        whole, fraction = _maps(lens, target, smooth)
        if smooth:
            return cv2.remap(image, whole, fraction, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)
        return cv2.remap(image, whole, fraction, cv2.INTER_NEAREST)


@lru_cache(maxsize=8)
def _maps(lens: Lens, target: Camera, smooth: bool) -> tuple[Array, Array]:
    coefficients = np.array(lens.distortion or (0.0,) * 5)
    size = target.width, target.height
    columns, rows = cv2.initUndistortRectifyMap(
        lens.camera.matrix, coefficients, np.eye(3), target.matrix, size, cv2.CV_32FC1
    )
    return cv2.convertMaps(columns, rows, cv2.CV_16SC2, nninterpolation=not smooth)
