"""The part of a frame round an object, at the scale at which that object is tracked."""

import math
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.values.frame import Frame
from dynamic_slam_ros.vision.features import Features, detect
from dynamic_slam_ros.vision.pyramid import halve
from dynamic_slam_ros.vision.regions import eroded

CONTRAST_REACH = 3  # pixels round each one whose mean is taken from it

_DARK_LEVEL = 30.0  # grey levels; keeps noise in the dark from passing as contrast
_LEAST_SIDE = 12  # pixels
_FEATURE_CELL = 4  # pixels; objects are small


@dataclass(frozen=True, eq=False)
class Crop:
    """Its camera has the frame's centre and axes, and a focal length of its own.

    That is chosen so that a pixel covers the same length on the object at any range. A pattern on
    the object then has the same contrast in every crop.
    """

    camera: Camera
    color: Array  # (H, W, 3) uint8
    depth: Array  # (H, W) float32, metres

    @staticmethod
    def of(source: "Frame | Crop", camera: Camera) -> "Crop":
        color = source.color
        if (shrink := source.camera.fx / camera.fx) > 2:
            color = cv2.blur(color, (int(shrink) | 1,) * 2)
        return Crop(
            camera,
            resampled(color, source.camera, camera, smooth=True),
            resampled(source.depth, source.camera, camera),
        )

    @cached_property
    def gray(self) -> Array:
        return cv2.cvtColor(self.color, cv2.COLOR_RGB2GRAY)

    @cached_property
    def contrast(self) -> tuple[Array, Array]:
        """Each pixel against its surround, which shading leaves alone; at full and half size."""
        gray = self.gray.astype(np.float32)
        return _contrast(gray), _contrast(halve(gray))

    def features(self, mask: Array) -> Features:
        return detect(self.camera, self.gray, self.depth * eroded(mask, 2), _FEATURE_CELL)

    def facing_area(self, mask: Array) -> float:
        """Square metres that the masked pixels cover, seen head on."""
        depth = self.depth[mask]
        return float(depth @ depth) / (self.camera.fx * self.camera.fy)


def camera_round(points: Array, source: Camera, pixel_size: float, margin: int) -> Camera | None:
    """That of a crop round `points` (N, 3); None if `source` shows next to nothing of them."""
    ahead = points[points[:, 2] > 0.1]
    if not len(ahead):
        return None
    focal, rays = float(ahead[:, 2].mean()) / pixel_size, ahead[:, :2] / ahead[:, 2:]
    (left, top), (right, bottom) = rays.min(axis=0).tolist(), rays.max(axis=0).tolist()

    def span(low: float, high: float, size: int, own: float, centre: float) -> tuple[float, int]:
        start = max(low * focal - margin, -centre / own * focal)
        end = min(high * focal + margin, (size - 1 - centre) / own * focal)
        return start, 2 * math.floor((end - start) / 2)

    left, width = span(left, right, source.width, source.fx, source.cx)
    top, height = span(top, bottom, source.height, source.fy, source.cy)
    if min(width, height) < _LEAST_SIDE:
        return None
    return Camera(width, height, focal, focal, -left, -top)


def resampled(image: Array, source: Camera, target: Camera, smooth: bool = False) -> Array:
    """`image` on the pixels of `target`. Depth, labels and masks must not be `smooth`."""
    if image.dtype == bool:
        return resampled(image.view(np.uint8), source, target).view(bool)
    across, down = source.fx / target.fx, source.fy / target.fy
    source_from_target = np.array(
        [[across, 0, source.cx - across * target.cx], [0, down, source.cy - down * target.cy]]
    )
    return cv2.warpAffine(
        image,
        source_from_target,
        (target.width, target.height),
        flags=cv2.WARP_INVERSE_MAP | (cv2.INTER_LINEAR if smooth else cv2.INTER_NEAREST),
        borderMode=cv2.BORDER_REPLICATE if smooth else cv2.BORDER_CONSTANT,
    )


def _contrast(gray: Array) -> Array:
    surround = cv2.blur(gray, (2 * CONTRAST_REACH + 1,) * 2)
    return (cv2.GaussianBlur(gray, (3, 3), 0.8) - surround) / (surround + np.float32(_DARK_LEVEL))
