"""What a user points at, as a mask of the working image."""

import cv2
import numpy as np

from dynamic_slam_ros.geometry.lens import Lens
from dynamic_slam_ros.objects.association import Association
from dynamic_slam_ros.objects.crop import resampled
from dynamic_slam_ros.objects.detections import without_support
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.errors import InputError
from dynamic_slam_ros.vision.cut_out import cut_out
from dynamic_slam_ros.vision.planes import dominant_plane
from dynamic_slam_ros.vision.regions import creases, dilated, grow, pixel_grid

_CLICK_REACH = 0.05  # m from a point to the surface that it means
_LARGEST_CLICKED = 0.4  # m from a point to the far end of the thing


def mask_in_box(frame: Association, box: Array) -> Array:
    """`box` is (left, top, right, bottom) in pixels of the driver's colour image."""
    image = frame.tracked.full_frame or frame.frame
    lens = image.lens or Lens(image.camera)
    drawn = np.zeros(lens.camera.shape, np.uint8)
    left, top, right, bottom = np.clip(np.rint(box), 0, 1e6).astype(int).tolist()
    drawn[top:bottom, left:right] = 1
    left, top, width, height = cv2.boundingRect(lens.rectify(drawn, image.camera, smooth=False))
    if not width:
        size = f"{lens.camera.width}x{lens.camera.height}"
        raise InputError(f"The box lies outside the colour image, which is {size}.")
    mask = cut_out(image, np.array([left, top, left + width, top + height]), frame.sensor)
    return resampled(mask, image.camera, frame.frame.camera) & (frame.frame.depth > 0)


def mask_at_point(frame: Association, point: Array) -> Array:
    """The surface round `point` (3,), in the camera's frame, as far as the nearest folds."""
    image = frame.frame
    points = image.camera.lift(*pixel_grid(image.depth), image.depth)
    apart = np.where(image.depth > 0, np.linalg.norm(points - point, axis=2), np.inf)
    smooth = (image.depth > 0) & ~creases(image.depth, image.camera, frame.sensor)
    nearest = np.where(smooth, apart, np.inf)
    if not nearest.min() <= _CLICK_REACH + 3 * frame.sensor.depth_noise(float(point[2])):
        raise InputError("The camera sees no surface at that point. Point at something in view.")
    seed = (nearest == nearest.min()).view(np.uint8)
    if owner := frame.owners.flat[nearest.argmin()]:
        return frame.owners == owner
    within = apart < _LARGEST_CLICKED
    support = dominant_plane(points[within], frame.sensor, least_share=0.3)
    if support is not None and not support.holds(points, frame.sensor).flat[nearest.argmin()]:
        smooth &= ~support.holds(points, frame.sensor)  # A fold at its foot may have gaps.
    mask = grow(seed, image.depth, smooth & within, sum(image.depth.shape)).view(bool)
    rim = dilated(mask, 1) & ~mask
    if np.count_nonzero(rim & smooth & ~within) > 0.1 * np.count_nonzero(rim):
        raise InputError(
            "The surface at that point has no edge to tell a thing by. Give a box round it."
        )
    mask = grow(mask.view(np.uint8), image.depth, image.depth > 0, 2).view(bool)
    return without_support(frame, mask)
