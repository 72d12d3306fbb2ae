"""The `ransac` method: photometric alignment whose inliers come from RANSAC over small patches.

After Dib and Charpillet, "Robust Dense Visual Odometry for RGB-D Cameras in a Dynamic
Environment" (2015). It minimises their Eq. 1, but on local contrast and against a keyframe.
"""

import math

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.jit import kernel
from dynamic_slam_ros.tracking.methods.base import Method, Problem
from dynamic_slam_ros.tracking.methods.parameters import RansacParameters
from dynamic_slam_ros.values.sensor_model import INVERSE_DEPTH_NOISE
from dynamic_slam_ros.vision.alignment import PoseBelief, gauss_newton_step
from dynamic_slam_ros.vision.pyramid import CONTRAST, INVERSE_DEPTH, WEIGHT, Level
from dynamic_slam_ros.vision.residuals import look_up, normal_equations

# The paper's inlier test, which the kernels are compiled with
_MOST_CONTRAST_ERROR = 0.15  # about its 30 grey levels
_MOST_DEPTH_ERROR = 0.05  # metres, or this many times the sensor's noise where that is more:
_MOST_DEPTH_SIGMAS = 4.2


class RansacMethod(Method):
    """At each pyramid level, aligns the samples that agree with the best of many random patches."""

    def __init__(self, parameters: RansacParameters | None = None) -> None:
        self._parameters = parameters = parameters or RansacParameters()
        all_inliers = (1 - parameters.outlier_share) ** parameters.patches
        self._hypotheses = math.ceil(math.log(1 - parameters.confidence, 1 - all_inliers))  # Eq. 2
        self._rng = np.random.default_rng(0)

    def locate(self, problem: Problem) -> PoseBelief:
        keyframe, observation, scores = problem.references[0], problem.observation, problem.scores
        noise, parameters = observation.sensor.noise_terms, self._parameters
        belief = PoseBelief(problem.start, np.zeros((6, 6)))
        for level, samples in reversed(list(enumerate(observation.samples))):
            allowed = scores.allowed.take(scores.labels[level]) > 0
            still = allowed & scores.is_static(level)
            if np.count_nonzero(still) < (1 - parameters.outlier_share) * np.count_nonzero(allowed):
                allowed = still  # With more outliers than it expects, RANSAC follows the crowd.
            if np.count_nonzero(allowed) < parameters.patches:
                continue
            image = keyframe.pyramid[level]
            patches = _patches(
                observation.pyramid[level],
                self._rng.choice(samples.pixels[allowed], (self._hypotheses, parameters.patches)),
            )
            voters = np.ascontiguousarray(
                samples.points[:, allowed][:, :: 1 + len(samples) // parameters.voters]
            )
            guess = se3.relative(keyframe.body_from_camera, belief.pose)
            best = _best_hypothesis(
                patches,
                voters,
                image.maps,
                image.camera.intrinsics,
                guess=guess,
                noise=noise,
                iterations=parameters.iterations,
            )
            consensus = allowed & _inliers(
                samples.points, image.maps, image.camera.intrinsics, best, noise
            )
            pose = keyframe.body_from_camera @ best
            for _ in range(parameters.iterations):
                result = gauss_newton_step(
                    samples,
                    consensus.astype(np.float32),
                    [keyframe],
                    level,
                    pose,
                    problem.priors,
                    depth_weight=0.0,
                )
                pose = result.pose
            belief = PoseBelief(pose, result.information)
        return belief


def _patches(level: Level, centres: Array) -> Array:
    """(hypotheses, 4, pixels): x, y, z and contrast, at the depth of each patch's centre."""
    v, u = np.divmod(centres[..., None], level.camera.width)
    dv, du = np.indices((3, 3)).reshape(2, -1) - 1
    points = level.camera.lift(u + du, v + dv, level.depth[v, u] + 0 * du)
    rows = np.concatenate([points, level.contrast[v + dv, u + du][..., None]], axis=-1)
    return np.ascontiguousarray(rows.reshape(len(centres), -1, 4).transpose(0, 2, 1), np.float32)


@kernel
def _best_hypothesis(
    patches: Array,
    voters: Array,
    maps: Array,
    intrinsics: Array,
    guess: Array,
    noise: Array,
    iterations: int,
) -> Array:
    best, most = guess, _inliers(voters, maps, intrinsics, guess, noise).sum()
    weights = np.ones(patches.shape[2], np.float32)
    for points in patches:
        pose = guess
        for _ in range(iterations):
            seen, moved = look_up(points, maps, intrinsics, pose, noise)
            photometric = normal_equations(seen, moved, weights, intrinsics, noise)[0]
            pose = se3.compose(se3.exp(se3.descent(photometric)), pose)
        count = _inliers(voters, maps, intrinsics, pose, noise).sum()
        if count > most:
            best, most = pose, count
    return best


@kernel
def _inliers(points: Array, maps: Array, intrinsics: Array, pose: Array, noise: Array) -> Array:
    seen, moved = look_up(points, maps, intrinsics, pose, noise)
    inliers = np.empty(points.shape[1], np.bool_)
    for i in range(len(inliers)):
        inverse_depth = moved[2, i]
        tolerance = max(
            _MOST_DEPTH_ERROR * inverse_depth**2, _MOST_DEPTH_SIGMAS * noise[INVERSE_DEPTH_NOISE]
        )
        fits_depth = abs(seen[INVERSE_DEPTH, i] - inverse_depth) < tolerance
        inliers[i] = (
            fits_depth
            & (abs(seen[CONTRAST, i] - moved[3, i]) < _MOST_CONTRAST_ERROR)
            & (seen[WEIGHT, i] > 0.5)
        )
    return inliers
