"""Keeps a near, moving thing from dragging the pose along.

A sideways step and a turn look almost alike against a far background. A solver can therefore
follow a box in front of the lens and still fit the wall behind it, and no residual says so. With
odometry, the pose is first solved from the background alone, and the foreground then joins only
if it agrees with that pose to within its uncertainty.
"""

from dataclasses import dataclass

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.alignment import FixedWeights, PoseBelief, Reference, align
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.tracking.observation import Observation
from dynamic_slam_ros.tracking.static_scores import StaticScores

_LEAST_DEPTH_RATIO = 1.7  # of background to foreground
_FURTHEST_FOREGROUND = 2.0  # metres
_LEAST_BACKGROUND = 0.03  # share of the pixels with depth
_MOST_DISAGREEMENT = 9.0  # squared Mahalanobis distance


@dataclass(frozen=True)
class Foreground:
    depth: float = 0.0  # metres, up to which it reaches; 0 if there is none
    is_suspect: bool = False  # it has lately contradicted the background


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


def with_foreground(
    observation: Observation,
    references: list[Reference],
    scores: StaticScores,
    in_front: Array,
    background: PoseBelief,
) -> PoseBelief | None:
    """The pose with the clusters `in_front` as well, or None if they contradict it."""
    was_static = (
        np.where(scores.prior.stiffness > 0.01, scores.prior.target, 1.0) * ~scores.prior.excluded
    )
    trust = in_front * np.maximum(scores.scores, np.append(was_static, 0)) ** 2
    if trust[:-1] @ scores.clusters.sizes < 0.02 * scores.clusters.sizes.sum():
        return background
    weights = FixedWeights([trust.astype(np.float32).take(labels) for labels in scores.labels])
    result = align(observation.samples[:2], weights, references, background.pose, [background])
    difference = se3.between(background.pose, result.pose)
    if difference @ background.information @ difference > _MOST_DISAGREEMENT:
        return None
    return PoseBelief(result.pose, result.information + background.information)
