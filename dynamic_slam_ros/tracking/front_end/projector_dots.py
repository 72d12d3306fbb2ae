"""Removes an infrared projector's dots, which move with the camera and would hold it still."""

import cv2
import numpy as np

from dynamic_slam_ros.support.arrays import Array

_DOT = np.ones((5, 5), np.uint8)  # larger than a dot of the working image
_LEAST_HEIGHT = 12  # grey levels of a peak above all eight neighbours at two pixels' distance
_LEAST_DENSITY = 0.004  # bright peaks per pixel
_LEAST_EXCESS = (
    5.0  # of bright peaks over dark ones; a scene's own texture has about as many of each
)
_RING = np.array(
    [[v % 2 == 0 and u % 2 == 0 and (v, u) != (2, 2) for u in range(5)] for v in range(5)], np.uint8
)


def has_projector_dots(color: Array) -> bool:
    """Whether (H, W, 3) `color` is a grey image that is strewn with small bright spots."""
    sample = color[::8, ::8]
    if not np.array_equal(sample[..., 0], sample[..., 2]):
        return False
    gray = np.ascontiguousarray(color[..., 0])
    bright = np.count_nonzero(cv2.subtract(gray, cv2.dilate(gray, _RING)) > _LEAST_HEIGHT)
    dark = np.count_nonzero(cv2.subtract(cv2.erode(gray, _RING), gray) > _LEAST_HEIGHT)
    return bool(bright > max(_LEAST_DENSITY * gray.size, _LEAST_EXCESS * dark))


def without_projector_dots(color: Array) -> Array:
    """A morphological opening, which takes out whatever is bright and smaller than a dot."""
    return cv2.morphologyEx(color, cv2.MORPH_OPEN, _DOT)
