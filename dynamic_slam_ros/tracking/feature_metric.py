"""The `feature_metric` method: the learned tracker against the best keyframe."""

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.alignment import PoseBelief
from dynamic_slam_ros.geometry.pyramid import WEIGHT
from dynamic_slam_ros.networks.images import Images
from dynamic_slam_ros.networks.pair_aligner import PairAligner
from dynamic_slam_ros.tracking.method import Problem


class FeatureMetricMethod:
    def __init__(self, aligner: PairAligner) -> None:
        self._aligner = aligner

    def locate(self, problem: Problem) -> PoseBelief:
        keyframe, scores = problem.references[0], problem.scores
        ours, theirs = problem.observation.pyramid[1], keyframe.pyramid[1]
        # Without a seed the start may be far off, and from there everything seems to move.
        static = scores.scores if problem.is_seeded else np.append(scores.prior.was_static, 0)
        weight = scores.clusters.paint((static**2 * scores.allowed)[:-1], level=1)
        keyframe_from_world = se3.inverse(keyframe.body_from_camera)
        found = self._aligner.align(
            Images.of(ours.camera, ours.gray, ours.depth, weight),
            Images.of(theirs.camera, theirs.gray, theirs.depth, theirs.maps[..., WEIGHT]),
            keyframe_from_world @ problem.start if problem.is_seeded else None,
            is_close=problem.is_seeded,
            prior=PoseBelief(keyframe_from_world @ problem.prior.pose, problem.prior.information),
        )
        return PoseBelief(keyframe.body_from_camera @ found.pose, found.information)
