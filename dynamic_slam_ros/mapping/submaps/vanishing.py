"""Finds what has left its place although the camera, with no depth behind it, cannot see through.

Missing depth alone proves nothing: it is also what a black chair, a screen, someone too near or the
robot's own arm gives. A thing has vanished only if, for a while, all of this holds. It is at a
range where the camera does measure. Depth is missing all over it, and round it too, where the map
has nothing in range. And the image no longer has its colours.
"""

import math

import cv2
import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.mapping.parameters import VanishingParameters
from dynamic_slam_ros.mapping.submaps.collection import PosedView
from dynamic_slam_ros.mapping.submaps.submap import Submap
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.stamps import SECOND

_PARAMS = VanishingParameters()
_AROUND = np.ones((3, 3), np.uint8)


class VanishingCheck:
    """Remembers mapped places that return no depth, until they can be cleared."""

    def __init__(self) -> None:
        self._suspects: list[tuple[Array, int]] = []  # where in the world, and since which stamp

    def cleared_depth(
        self, view: PosedView, stamp: int, model: Array, submaps: list[Submap]
    ) -> Array | None:
        """A depth image that sees through the vanished things, or None if there are none.

        `model` is the depth of `submaps` from the view, for its camera halved twice.
        """
        camera, measured = view.measurement.camera.halved().halved(), view.measurement.depth
        before, self._suspects, vanished = self._suspects, [], []
        for thing in _missing_things(view, model, submaps):
            place = se3.transform(view.pose, camera.points(model, thing).mean(axis=0))
            same = (then for there, then in before if math.dist(there, place) < _PARAMS.same_place)
            since = min(same, default=stamp)
            self._suspects.append((place, since))
            if stamp - since >= _PARAMS.patience * SECOND:
                vanished.append(thing)
        if not vanished:
            return None
        behind = np.where(np.any(vanished, axis=0), model + np.float32(_PARAMS.clearance), 0)
        fringe = math.ceil(_PARAMS.fringe * camera.fx / behind.max())
        behind = cv2.dilate(behind, _AROUND, iterations=fringe)
        cleared = cv2.resize(behind, measured.shape[::-1], interpolation=cv2.INTER_NEAREST)
        return cleared * (measured == 0)


def _missing_things(view: PosedView, model: Array, submaps: list[Submap]) -> list[Array]:
    """Their masks."""
    camera, measured = view.measurement.camera.halved().halved(), view.measurement.depth
    depth = measured[1::4, 1::4]
    is_void = cv2.dilate(measured, np.ones((4, 4), np.uint8))[2::4, 2::4] == 0
    areas = is_void * model**2 / (camera.fx * camera.fy)
    if areas.sum() < _PARAMS.least_area or not depth.any():
        return []
    furthest = _PARAMS.range_share * np.percentile(depth[depth > 0], 98)
    is_expected = (model > _PARAMS.least_range) & (model < furthest)
    is_open = is_void & ((model == 0) | (model >= furthest))
    count, labels = cv2.connectedComponents((is_void & is_expected).astype(np.uint8))
    sizes = np.bincount(labels.ravel(), areas.ravel(), count)
    regions = (labels == label for label in 1 + np.flatnonzero(sizes[1:] > _PARAMS.least_area))
    things = [region for region in regions if _open_share(region, is_open) > _PARAMS.least_open]
    is_confirmed = (model > 0) & (np.abs(depth - model) < _PARAMS.same_depth * model)
    if not things or not is_confirmed.any():
        return []
    errors = _color_errors(view, model, submaps, is_confirmed)
    limit = np.percentile(errors[is_confirmed], _PARAMS.color_percentile)
    return [thing for thing in things if np.median(errors[thing]) > limit]


def _open_share(region: Array, is_open: Array) -> float:
    """Of its outline. Along the image's border, and the blind band there, nothing is known."""
    border = max(region.shape) // 20
    if region[:, :border].any() or region[:, -border:].any():
        return 0.0
    padded = np.pad(region, 1).astype(np.uint8)
    outline = cv2.dilate(padded, _AROUND) > padded
    return float(np.pad(is_open, 1)[outline].mean())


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
