"""Registers a frame to an object's views with the learned tracker."""

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.networks.images import OBJECT_SIZE, Images
from dynamic_slam_ros.networks.pair_aligner import PairAligner
from dynamic_slam_ros.objects.registration import Registration, Target, prior_round
from dynamic_slam_ros.objects.views import Crop, View
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.vision.alignment import PoseBelief


class FeatureMetricRegistrar:
    def __init__(self, aligner: PairAligner) -> None:
        self._aligner = aligner

    def register(self, target: Target, views: list[View], guess: Array) -> Registration:
        view_from_object = se3.inverse(views[0].object_from_camera)
        prior = PoseBelief(view_from_object @ guess, prior_round(guess).information)
        found = self._aligner.align(
            _images(target.crop, target.mask),
            _images(views[0].crop, views[0].mask),
            prior.pose,
            is_close=True,
            prior=prior,
        )
        return target.check(views, views[0].object_from_camera @ found.pose)

    def guesses(self, crop: Crop, mask: Array, view: View) -> list[Array]:
        found = self._aligner.align(_images(crop, mask), _images(view.crop, view.mask))
        return [view.object_from_camera @ found.pose]


def _images(crop: Crop, mask: Array) -> Images:
    gray = np.where(mask, crop.gray, crop.gray[mask].mean())
    return Images.of(crop.camera, gray, crop.depth * mask, mask, OBJECT_SIZE)
