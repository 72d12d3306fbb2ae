"""Coarse-to-fine Gauss-Newton alignment of an image to posed reference images.

The "body" is whatever the references are fixed to: the world, or an object.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.jit import brief_kernel
from dynamic_slam_ros.vision.pyramid import Pyramid
from dynamic_slam_ros.vision.residuals import linearise
from dynamic_slam_ros.vision.sampling import Samples

_ITERATIONS = (3, 3, 4)  # at most, finest level first
_SETTLED = 0.12  # pixels of the level; a smaller step ends it
_DAMPING = np.eye(7)

# Neighbouring pixels share their errors, so a sample is worth less than an independent reading.
_SAMPLE_WORTH = 0.05

# Across a whole image, depth is distorted by more than its noise, and would pull the pose with it.
SCENE_DEPTH_WEIGHT = 0.1


@dataclass(frozen=True)
class Reference:
    """An image to align to, and the (4, 4) pose from which it was taken."""

    pyramid: Pyramid
    body_from_camera: Array


@dataclass(frozen=True)
class PoseBelief:
    """A Gaussian on `body_from_camera`, over twists in the camera's frame."""

    pose: Array  # (4, 4)
    information: Array  # (6, 6), the inverse of the covariance; metres first, then radians

    @cached_property
    def covariance(self) -> Array:
        return se3.inverted(np.ascontiguousarray(self.information), 1e-6)

    @cached_property
    def position_sigma(self) -> float:
        """Metres, along the least certain direction."""
        return se3.largest_sigmas(self.covariance)[0]


class Weighting(Protocol):
    """Says how much each sample counts, and may change its mind after every iteration."""

    def weights(self, level: int) -> Array: ...

    def update(self, level: int, residuals: list[Array], pose: Array) -> None: ...


@dataclass(frozen=True)
class FixedWeights:
    """A `Weighting` that never changes: per pyramid level, (N,) float32 for its N samples."""

    per_level: list[Array]

    def weights(self, level: int) -> Array:
        return self.per_level[level]

    def update(self, level: int, residuals: list[Array], pose: Array) -> None:
        pass


@dataclass(frozen=True)
class Alignment:
    """The result of dense alignment."""

    pose: Array  # (4, 4) body_from_camera
    information: Array  # (6, 6), from the images alone
    residuals: list[Array]  # normalised, of the finest samples, one array per reference
    step: Array  # (6,), the last one


def align(
    samples: Sequence[Samples],
    weighting: Weighting,
    references: Sequence[Reference],
    start: Array,
    priors: Sequence[PoseBelief] = (),
    depth_weight: float = SCENE_DEPTH_WEIGHT,
) -> Alignment:
    """Refine `start`, a `body_from_camera`. `samples` holds the levels to use, finest first."""
    pose = start
    for level in reversed(range(len(samples))):
        focal = references[0].pyramid[level].camera.fx
        for _ in range(_ITERATIONS[level]):
            weights = weighting.weights(level)
            result = gauss_newton_step(
                samples=samples[level],
                weights=weights,
                references=references,
                level=level,
                pose=pose,
                priors=priors,
                depth_weight=depth_weight,
            )
            pose = result.pose
            weighting.update(level, result.residuals, pose)
            if _image_motion(result.step, samples[level].points) * focal < _SETTLED:
                break
    return result


@brief_kernel
def _image_motion(step: Array, points: Array) -> float:
    """Radians by which a step moves a few of the samples, at most."""
    most = 0.0
    for i in range(0, points.shape[1], 1 + points.shape[1] // 8):
        turn = se3.cross((step[3], step[4], step[5]), (points[0, i], points[1, i], points[2, i]))
        for axis in range(3):
            most = max(most, abs(turn[axis] + step[axis]) / points[2, i])
    return most


def gauss_newton_step(
    samples: Samples,
    weights: Array,
    references: Sequence[Reference],
    level: int,
    pose: Array,
    priors: Sequence[PoseBelief] = (),
    depth_weight: float = SCENE_DEPTH_WEIGHT,
) -> Alignment:
    system, residuals = np.zeros((7, 7)), []
    for reference in references:
        reference_from_camera = se3.relative(reference.body_from_camera, pose)
        term, residual = linearise(
            samples, weights, reference.pyramid[level], reference_from_camera, depth_weight
        )
        system += term * (_SAMPLE_WORTH / len(references))
        residuals.append(residual)
    step = solve_step(system, pose, priors)
    return Alignment(se3.stepped(pose, step), system[:6, :6], residuals, step)


def solve_step(system: Array, pose: Array, priors: Sequence[PoseBelief]) -> Array:
    """The step for a 7x7 sum [J r]ᵀ[J r], damped so that a free direction stays where it is."""
    system = system + _DAMPING
    for prior in priors:
        _add_prior(system, np.ascontiguousarray(prior.information), se3.between(prior.pose, pose))
    return se3.descent(system)


@brief_kernel
def _add_prior(system: Array, information: Array, error: Array) -> None:
    for a in range(6):
        for b in range(6):
            system[a, b] += information[a, b]
            system[a, 6] += information[a, b] * error[b]
