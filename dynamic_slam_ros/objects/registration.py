"""Aligns a frame to an object's views, in the object's own frame."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.objects.views import Crop, View, facing_area
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.vision.alignment import FixedWeights, PoseBelief, align
from dynamic_slam_ros.vision.pyramid import LEVELS
from dynamic_slam_ros.vision.residuals import UNSEEN, normalised_residuals
from dynamic_slam_ros.vision.sampling import sample

_SAMPLES = 1000  # about as many at the finest level
_LEAST_SAMPLES, _LEAST_COARSE_SAMPLES = 25, 100
_DEPTH_WEIGHT = 1.0  # Across something small, depth is not bent enough to matter.
_PRIOR_INFORMATION = np.diag(np.repeat([0.02, 0.05], 3) ** -2)  # metres and radians, at its origin


@dataclass(frozen=True)
class Registration:
    object_from_camera: Array
    explained: Array  # mask of the crop
    agreement: float  # share of the compared samples that fit in depth and texture
    seen_share: float  # of the nearest view's surface


class Target:
    """The pixels of a crop that may be the object, made ready for alignment."""

    def __init__(self, crop: Crop, mask: Array) -> None:
        self.crop, self.mask = crop, mask
        pixels = int(np.count_nonzero(mask))
        coarser = sum(pixels >= 4**level * _LEAST_COARSE_SAMPLES for level in range(1, LEVELS))
        pyramid = crop.pyramid(mask, 1 + coarser)
        cells = (
            max(round(math.sqrt(pixels / 4**level / _SAMPLES)), 1) for level in range(len(pyramid))
        )
        samples = [
            sample(level, cell, level.weight > 0.9)
            for level, cell in zip(pyramid, cells, strict=True)
        ]
        self._samples = [
            samples[0],
            *(level for level in samples[1:] if len(level) >= _LEAST_COARSE_SAMPLES),
        ]

    @property
    def is_usable(self) -> bool:
        return len(self._samples[0]) >= _LEAST_SAMPLES

    def register(self, views: list[View], guess: Array) -> Registration:
        """Refine `guess`, an `object_from_camera`."""
        weights = FixedWeights([np.ones(len(level), np.float32) for level in self._samples])
        references = [view.reference for view in views]
        result = align(
            self._samples, weights, references, guess, [prior_round(guess)], _DEPTH_WEIGHT
        )
        return self._judge(views, result.pose, result.residuals)

    def check(self, views: list[View], pose: Array) -> Registration:
        """How well the object fits at `pose` as it is."""
        residuals = [
            normalised_residuals(
                self._samples[0],
                view.reference.pyramid[0],
                se3.relative(view.object_from_camera, pose),
            )
            for view in views
        ]
        return self._judge(views, pose, residuals)

    def _judge(self, views: list[View], pose: Array, residuals: list[Array]) -> Registration:
        stacked = np.array(residuals)
        compared = np.count_nonzero((stacked != UNSEEN).any(axis=0))
        fitting = int(np.count_nonzero(((stacked >= 0) & (stacked < 0.5)).any(axis=0)))
        explained = explained_by(views, self.crop, pose)
        agreement = fitting / max(int(compared), _LEAST_SAMPLES)
        return Registration(
            pose, explained, agreement, facing_area(self.crop, explained) / views[0].area
        )


class Registrar(Protocol):
    """A value of `objects.method`."""

    def register(self, target: Target, views: list[View], guess: Array) -> Registration:
        """Refine `guess`, an `object_from_camera`."""

    def guesses(self, crop: Crop, mask: Array, view: View) -> list[Array]:
        """Any that it can make from the images alone."""


class DenseRegistrar:
    def register(self, target: Target, views: list[View], guess: Array) -> Registration:
        return target.register(views, guess)

    def guesses(self, crop: Crop, mask: Array, view: View) -> list[Array]:
        return []


def prior_round(guess: Array) -> PoseBelief:
    to_object = se3.adjoint(guess)
    return PoseBelief(guess, to_object.T @ _PRIOR_INFORMATION @ to_object)


def explained_by(
    views: list[View], crop: Crop, object_from_camera: Array, slack: float = 0.0
) -> Array:
    explained = np.zeros(crop.depth.shape, bool)
    for view in views:
        view.mark_explained(explained, crop, object_from_camera, slack)
    return explained
