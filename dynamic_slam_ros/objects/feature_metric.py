"""Registers a crop to an object's views with the learned tracker."""

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.networks.images import OBJECT_SIZE, Images
from dynamic_slam_ros.networks.pair_aligner import PairAligner
from dynamic_slam_ros.objects.crop import Crop
from dynamic_slam_ros.objects.registration import Target
from dynamic_slam_ros.objects.views import Samples, View
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.vision.alignment import PoseBelief
from dynamic_slam_ros.vision.regions import window_round

_PRIOR_INFORMATION = np.diag(np.repeat([0.02, 0.05], 3) ** -2)  # metres and radians, at its origin


class FeatureMetricRegistrar:
    """Finds an object's (4, 4) pose against one of its stored views."""

    def __init__(self, aligner: PairAligner) -> None:
        self._aligner = aligner

    def register(self, target: Target, samples: Samples, view: View, guess: Array) -> Array:
        if not target.region.any():
            return guess
        object_from_camera = se3.inverse(guess)
        to_object = se3.adjoint(object_from_camera)
        prior = PoseBelief(
            se3.relative(view.object_from_camera, object_from_camera),
            to_object.T @ _PRIOR_INFORMATION @ to_object,
        )
        images = _images(target.crop, target.region), _images(view.crop, view.mask)
        found = self._aligner.align(*images, prior.pose, is_close=True, prior=prior)
        return se3.inverse(view.object_from_camera @ found.pose)

    def guesses(self, target: Target, view: View) -> list[Array]:
        images = _images(target.crop, target.region), _images(view.crop, view.mask)
        return [se3.inverse(view.object_from_camera @ self._aligner.align(*images).pose)]


def _images(crop: Crop, mask: Array) -> Images:
    window = window_round(mask, margin=8)
    gray, mask = crop.gray[window], mask[window]
    gray = np.where(mask, gray, gray[mask].mean())
    return Images.of(
        crop.camera.cropped(*window), gray, crop.depth[window] * mask, mask, OBJECT_SIZE
    )
