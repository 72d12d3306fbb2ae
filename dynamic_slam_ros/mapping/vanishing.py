"""Finds what has left its place although the camera, with no depth behind it, cannot see through.

Missing depth alone proves nothing: it is also what a black chair, a shadow or the robot's own arm
gives. A thing has vanished if depth is missing all over it and not just on a part, if it is at a
range where the camera does measure, and if the image no longer has its colours.
"""

import cv2
import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.mapping.parameters import VanishingParameters
from dynamic_slam_ros.mapping.submap import Submap
from dynamic_slam_ros.mapping.submap_collection import PosedView
from dynamic_slam_ros.support.arrays import Array

_PARAMS = VanishingParameters()
_AROUND = np.ones((3, 3), np.uint8)
_FAR = np.float32(1e3)


def cleared_depth(view: PosedView, model: Array, submaps: list[Submap]) -> Array | None:
    """A depth image that sees through the vanished things in `model`, or None if there are none.

    `model` is the depth of `submaps` from the view, for its camera halved twice.
    """
    measured = view.measurement.depth
    depth = measured[1::4, 1::4]
    is_void = (cv2.dilate(measured, np.ones((4, 4), np.uint8))[2::4, 2::4] == 0) & (model > 0)
    if np.count_nonzero(is_void) < _PARAMS.least_pixels or not depth.any():
        return None
    furthest = _PARAMS.range_share * np.percentile(depth[depth > 0], 98)
    is_void &= (model > _PARAMS.least_range) & (model < furthest)
    is_confirmed = (model > 0) & (np.abs(depth - model) < _PARAMS.depth_step * model)
    things = _unheld_regions(is_void, model, (depth > 0) & (depth < model) | is_confirmed)
    if not things or np.count_nonzero(is_confirmed) < _PARAMS.least_pixels:
        return None

    errors = _color_errors(view, model, submaps, is_confirmed)
    limit = _PARAMS.color_change * np.median(errors[is_confirmed])
    vanished = [thing for thing in things if np.median(errors[thing]) > limit]
    if not vanished:
        return None
    behind = np.where(np.any(vanished, axis=0), model + np.float32(_PARAMS.clearance), 0)
    behind = cv2.dilate(behind, _AROUND, iterations=2)  # A rendering misses the thing's fringe.
    return cv2.resize(behind, measured.shape[::-1], interpolation=cv2.INTER_NEAREST) * (
        measured == 0
    )


def _unheld_regions(is_void: Array, model: Array, is_held: Array) -> list[Array]:
    """Masks of the void regions that do not go on into a surface which may still be there."""
    count, labels, statistics, _ = cv2.connectedComponentsWithStats(is_void.astype(np.uint8))
    regions = []
    for label in range(1, count):
        if statistics[label, cv2.CC_STAT_AREA] < _PARAMS.least_pixels:
            continue
        region = labels == label
        # Two pixels out, since the next one is partly void itself.
        beside = cv2.erode(np.where(region, model, _FAR), _AROUND, iterations=2)
        outline = (beside < _FAR) & ~region
        goes_on = outline & is_held & (np.abs(model - beside) < _PARAMS.depth_step * beside)
        if np.count_nonzero(goes_on) < _PARAMS.most_held * np.count_nonzero(outline):
            regions.append(region)
    return regions


def _color_errors(view: PosedView, model: Array, submaps: list[Submap], confirmed: Array) -> Array:
    """Per pixel, between image and map, once the exposure is matched on the `confirmed` ones."""
    camera = view.measurement.camera.halved().halved()
    expected = np.zeros((*model.shape, 3), np.float32)
    for submap in submaps:
        colors = submap.volume().colors(camera, model, se3.relative(submap.pose, view.pose))
        expected = np.maximum(expected, colors)
    seen = cv2.resize(view.measurement.color, model.shape[::-1], interpolation=cv2.INTER_AREA)
    gain = np.median((seen[confirmed] + 1.0) / (expected[confirmed] + 1.0), axis=0)
    return np.abs(seen - gain * expected).sum(axis=2)
