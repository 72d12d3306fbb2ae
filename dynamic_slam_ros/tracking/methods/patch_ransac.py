"""The `ransac` method: photometric alignment whose inliers come from RANSAC over small patches.

After Dib and Charpillet, "Robust Dense Visual Odometry for RGB-D Cameras in a Dynamic
Environment" (2015).
"""

import math

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.jit import kernel
from dynamic_slam_ros.tracking.methods.base import Method, Problem
from dynamic_slam_ros.vision.alignment import PoseBelief, gauss_newton_step
from dynamic_slam_ros.vision.pyramid import CONTRAST, INVERSE_DEPTH, WEIGHT, Level
from dynamic_slam_ros.vision.residuals import look_up, normal_equations

_PATCHES = 6  # of 3x3 pixels, for a hypothesis
_CONFIDENCE, _OUTLIER_SHARE = 0.99, 0.3
_HYPOTHESES = math.ceil(math.log(1 - _CONFIDENCE) / math.log(1 - (1 - _OUTLIER_SHARE) ** _PATCHES))
_MOST_CONTRAST_ERROR = 0.15  # about the paper's 30 grey levels
_MOST_DEPTH_ERROR = 0.05  # metres, at up to two; it grows with the sensor's noise beyond
_VOTERS = 600  # samples that judge a hypothesis
_ITERATIONS = 3


class RansacMethod(Method):
    def __init__(self) -> None:
        self._rng = np.random.default_rng(0)

    def locate(self, problem: Problem) -> PoseBelief:
        keyframe, observation, scores = problem.references[0], problem.observation, problem.scores
        belief = PoseBelief(problem.start, np.zeros((6, 6)))
        for level, samples in reversed(list(enumerate(observation.samples))):
            allowed = scores.allowed.take(scores.labels[level]) > 0
            still = allowed & scores.is_static(level)
            if np.count_nonzero(still) < (1 - _OUTLIER_SHARE) * np.count_nonzero(allowed):
                allowed = still  # With more outliers than it expects, RANSAC follows the crowd.
            if np.count_nonzero(allowed) < _PATCHES:
                continue
            image = keyframe.pyramid[level]
            patches = _patches(
                observation.pyramid[level],
                self._rng.choice(samples.pixels[allowed], (_HYPOTHESES, _PATCHES)),
            )
            voters = np.ascontiguousarray(
                samples.points[:, allowed][:, :: 1 + len(samples) // _VOTERS]
            )
            guess = se3.relative(keyframe.body_from_camera, belief.pose)
            best = _best_hypothesis(patches, voters, image.maps, image.camera.intrinsics, guess)
            consensus = allowed & _inliers(
                samples.points, image.maps, image.camera.intrinsics, best
            )
            pose = keyframe.body_from_camera @ best
            for _ in range(_ITERATIONS):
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
    patches: Array, voters: Array, maps: Array, intrinsics: Array, guess: Array
) -> Array:
    best, most = guess, _inliers(voters, maps, intrinsics, guess).sum()
    weights = np.ones(patches.shape[2], np.float32)
    for points in patches:
        pose = guess
        for _ in range(_ITERATIONS):
            seen, moved = look_up(points, maps, intrinsics, pose)
            photometric = normal_equations(seen, moved, weights, intrinsics)[0]
            pose = se3.compose(se3.exp(se3.descent(photometric)), pose)
        count = _inliers(voters, maps, intrinsics, pose).sum()
        if count > most:
            best, most = pose, count
    return best


@kernel
def _inliers(points: Array, maps: Array, intrinsics: Array, pose: Array) -> Array:
    seen, moved = look_up(points, maps, intrinsics, pose)
    inliers = np.empty(points.shape[1], np.bool_)
    for i in range(len(inliers)):
        inverse_depth = moved[2, i]
        fits_depth = abs(seen[INVERSE_DEPTH, i] - inverse_depth) < _MOST_DEPTH_ERROR * max(
            inverse_depth**2, 0.25
        )
        inliers[i] = (
            fits_depth
            & (abs(seen[CONTRAST, i] - moved[3, i]) < _MOST_CONTRAST_ERROR)
            & (seen[WEIGHT, i] > 0.5)
        )
    return inliers
