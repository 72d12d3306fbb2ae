"""Keeps a near, moving thing from dragging the pose along.

A sideways step and a turn look almost alike against a far background. A solver can therefore
follow a box in front of the lens and still fit the wall behind it, and no residual says so. With
odometry, the pose is first solved from the background alone, and the foreground then joins only
if it agrees with that pose to within its uncertainty.
"""

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.alignment import FixedWeights, PoseBelief, Reference, align
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.tracking.motion_model import MotionModel
from dynamic_slam_ros.tracking.observation import Observation
from dynamic_slam_ros.tracking.static_scores import StaticScores

_LEAST_DEPTH_RATIO = 1.7  # of background to foreground
_FURTHEST_FOREGROUND = 2.0  # metres
_LEAST_BACKGROUND = 0.03  # share of the pixels with depth
_SUSPICION = 1.0  # seconds
_MOST_DISAGREEMENT = 9.0  # squared Mahalanobis distance


class Foreground:
    def __init__(self) -> None:
        self.depth = 0.0  # metres, up to which it reaches; 0 if there is none
        self._suspect_for = 0.0  # seconds for which it is still left out
        self._clusters: Array = np.zeros(0, bool)

    def find(self, depth: Array, motion: MotionModel) -> None:
        self.depth = foreground_depth(depth) if motion.has_odometry else 0.0
        self._suspect_for -= motion.interval

    def hold_back(self, observation: Observation, scores: StaticScores) -> None:
        if self.depth:
            depths = observation.clusters.mean(observation.pyramid[-1].depth)
            self._clusters = np.append(depths < self.depth, False)
            scores.admitted = (~self._clusters).astype(np.float32)

    def admit(
        self,
        observation: Observation,
        references: list[Reference],
        scores: StaticScores,
        background: PoseBelief,
    ) -> PoseBelief:
        """The pose with the foreground as well, unless that has lately contradicted `background`."""
        if not self.depth:
            return background
        joined = _with_foreground(observation, references, scores, self._clusters, background)
        if joined is None:
            self._suspect_for = _SUSPICION
        if joined is None or self._suspect_for > 0:
            return background
        scores.admitted = 1.0
        return joined

    def left_out(self, static: Array, depth: Array) -> Array:
        """The scores that a keyframe may be made with."""
        return static * (depth > self.depth) if self._suspect_for > 0 else static


def foreground_depth(depth: Array) -> float:
    """The depth that best parts a near layer from a far one (Otsu's rule), or 0 if none does."""
    sample = depth[::8, ::8]
    values = np.sort(np.log(sample[sample > 0]))
    if len(values) < 50:
        return 0.0
    nearer = np.arange(1, len(values))
    sums = np.cumsum(values, dtype=float)
    gaps = (sums[-1] - sums[:-1]) / nearer[::-1] - sums[:-1] / nearer
    merit = gaps**2 * nearer * nearer[::-1] * (values[:-1] < np.log(_FURTHEST_FOREGROUND))
    best = int(merit[: int((1 - _LEAST_BACKGROUND) * len(merit))].argmax())
    if merit[best] == 0 or gaps[best] < np.log(_LEAST_DEPTH_RATIO):
        return 0.0
    return float(np.exp(values[best : best + 2].mean()))


def _with_foreground(
    observation: Observation,
    references: list[Reference],
    scores: StaticScores,
    in_front: Array,
    background: PoseBelief,
) -> PoseBelief | None:
    """The pose with the clusters `in_front` as well, or None if they contradict it."""
    trust = in_front * np.maximum(scores.scores, np.append(scores.prior.was_static, 0)) ** 2
    if trust[:-1] @ scores.clusters.sizes < 0.02 * scores.clusters.sizes.sum():
        return background
    weights = FixedWeights([trust.astype(np.float32).take(labels) for labels in scores.labels])
    result = align(observation.samples, weights, references, background.pose, [background])
    difference = se3.between(background.pose, result.pose)
    if difference @ background.information @ difference > _MOST_DISAGREEMENT:
        return None
    return PoseBelief(result.pose, result.information + background.information)
