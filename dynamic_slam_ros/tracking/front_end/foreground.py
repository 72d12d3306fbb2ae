"""Keeps a near, moving thing from dragging the pose along.

A sideways step and a turn look almost alike against a far background. A solver can therefore
follow a box in front of the lens and still fit the wall behind it, and no residual says so. With
odometry, the pose is first solved from the background alone, and the foreground then joins only
if it agrees with that pose to within its uncertainty. Without odometry the background alone is
less sure, so the two are solved together, and parted only once a check shows them at odds.
"""

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.tracking.front_end.motion_model import MotionModel
from dynamic_slam_ros.tracking.front_end.observation import Observation
from dynamic_slam_ros.tracking.front_end.parameters import ForegroundParameters
from dynamic_slam_ros.tracking.front_end.static_scores import StaticScores
from dynamic_slam_ros.vision.alignment import FixedWeights, PoseBelief, Reference, align


class ForegroundCheck:
    """Per frame: `find` the near layer, `hold_back` its clusters, then `admit` them or not."""

    def __init__(self, parameters: ForegroundParameters) -> None:
        self._parameters = parameters
        self._tether = np.eye(6) / parameters.tether**2
        self.depth = 0.0  # metres, up to which it is held back; 0 if it is not
        self._checked_depth = 0.0  # up to which it is only checked afterwards
        self._excluded_for = 0.0  # seconds for which it is still left out
        self._has_odometry = False
        self._unchecked_for = 0.0  # seconds
        self._map_age = 0.0  # seconds
        self._began_among_movers = False
        self._disagreed = self._is_rechecking = False  # in this frame, and in the one before

    def find(self, depth: Array, motion: MotionModel) -> None:
        self._excluded_for -= motion.interval
        self._unchecked_for += motion.interval
        self._is_rechecking, self._disagreed = self._disagreed, False
        is_held_back = motion.has_odometry or self._excluded_for > 0
        self._has_odometry = motion.has_odometry
        self.depth = foreground_depth(depth, self._parameters) if is_held_back else 0.0
        self._map_age += motion.interval
        if self._is_map_young and self._began_among_movers:
            is_held_back, self.depth = True, self._furthest_layer(depth)
        is_due = self._unchecked_for >= self._parameters.check_period
        if is_due:
            self._unchecked_for = 0.0
        is_checked = not is_held_back and (is_due or self._is_rechecking)
        self._checked_depth = foreground_depth(depth, self._parameters) if is_checked else 0.0

    def begin_map(self) -> None:
        self._map_age, self._began_among_movers = 0.0, False

    def notices_movers(self, depth: Array, static: Array) -> bool:
        """True, once, if a new map's frames show things that move; align this frame again then.

        Nothing is known yet of what moves, and a step with a turn can fit both a walker and the
        wall behind. So until the scores have settled, the pose comes from the furthest layer first.
        """
        if (
            self._began_among_movers
            or self._has_odometry
            or self._map_age > self._parameters.first_look
        ):
            return False
        scores = static[::4, ::4][depth[::4, ::4] > 0]
        if np.count_nonzero(scores < 0.5) > self._parameters.least_moving * len(scores):
            self._began_among_movers, self.depth = True, self._furthest_layer(depth)
        return self._began_among_movers

    def _furthest_layer(self, depth: Array) -> float:
        readings = depth[::4, ::4][depth[::4, ::4] > 0]
        share = 1 - self._parameters.first_background
        return float(np.quantile(readings, share)) if len(readings) else 0.0

    @property
    def _is_map_young(self) -> bool:
        return not self._has_odometry and self._map_age < self._parameters.young_map

    def hold_back(self, observation: Observation, scores: StaticScores) -> None:
        if self.depth:
            scores.admitted = (~_in_front(observation, self.depth)).astype(np.float32)

    def admit(
        self,
        observation: Observation,
        references: list[Reference],
        scores: StaticScores,
        solved: PoseBelief,
    ) -> PoseBelief:
        """The pose with the foreground, unless that has lately contradicted the background."""
        if self.depth:
            background = solved
            joined = compared = _with_foreground(
                observation, references, scores, _in_front(observation, self.depth), solved
            )
        elif self._checked_depth:
            joined = compared = solved
            in_front = _in_front(observation, self._checked_depth)
            tether = PoseBelief(solved.pose, self._tether)
            background = solved
            if _has_a_say(scores, in_front):
                weights = scores.scores**2 * ~in_front
                background = _aligned(observation, references, scores, weights, tether)
            if _disagreement(background, solved) > self._parameters.most_unaided_disagreement:
                # Like with like: a method may differ from dense alignment for reasons of its own.
                compared = _aligned(observation, references, scores, scores.scores**2, tether)
        else:
            return solved
        disagreement = _disagreement(background, compared)
        if self._has_odometry:
            is_contradicted = disagreement > self._parameters.most_disagreement
        elif background.position_sigma > self._parameters.most_background_sigma:
            is_contradicted = False
        else:
            distance, _ = se3.separation(background.pose, compared.pose)
            is_contradicted = self._is_dragged(disagreement, distance)
        if is_contradicted:
            self._excluded_for = self._parameters.exclusion_time
        if self._excluded_for > 0:
            return background
        scores.admitted = 1.0
        return joined

    def _is_dragged(self, disagreement: float, distance: float) -> bool:
        """One blurred frame can mislead the background too, but a drag lasts."""
        if (
            disagreement < self._parameters.most_unaided_disagreement
            or distance < self._parameters.least_drag
        ):
            return False
        self._disagreed = True
        return self._is_rechecking or disagreement > self._parameters.plain_disagreement

    def left_out(self, static: Array, depth: Array) -> Array:
        """The scores that a keyframe may be made with."""
        return static * (depth > self.depth) if self._excluded_for > 0 else static


def foreground_depth(depth: Array, parameters: ForegroundParameters) -> float:
    """The depth that best parts a near layer from a far one (Otsu's rule), or 0 if none does."""
    sample = depth[::8, ::8]
    values = np.sort(np.log(sample[sample > 0]))
    if len(values) < 50:
        return 0.0
    nearer = np.arange(1, len(values))
    sums = np.cumsum(values, dtype=float)
    gaps = (sums[-1] - sums[:-1]) / nearer[::-1] - sums[:-1] / nearer
    merit = gaps**2 * nearer * nearer[::-1] * (values[:-1] < np.log(parameters.furthest_foreground))
    best = int(merit[: int((1 - parameters.least_background) * len(merit))].argmax())
    if merit[best] == 0 or gaps[best] < np.log(parameters.least_depth_ratio):
        return 0.0
    return float(np.exp(values[best : best + 2].mean()))


def _with_foreground(
    observation: Observation,
    references: list[Reference],
    scores: StaticScores,
    in_front: Array,
    background: PoseBelief,
) -> PoseBelief:
    """The pose with the clusters `in_front` as well."""
    trust = in_front * np.maximum(scores.scores, np.append(scores.prior.was_static, 0)) ** 2
    if trust[:-1] @ scores.clusters.sizes < 0.02 * scores.clusters.sizes.sum():
        return background
    weights = FixedWeights([trust.astype(np.float32).take(labels) for labels in scores.labels])
    result = align(observation.samples, weights, references, background.pose, [background])
    return PoseBelief(result.pose, result.information + background.information)


def _has_a_say(scores: StaticScores, in_front: Array) -> bool:
    """Whether these clusters carry enough weight to have moved the pose."""
    sizes = scores.clusters.sizes
    return bool((scores.scores**2 * in_front)[:-1] @ sizes >= 0.01 * sizes.sum())


def _aligned(
    observation: Observation,
    references: list[Reference],
    scores: StaticScores,
    cluster_weights: Array,
    tether: PoseBelief,
) -> PoseBelief:
    weights = FixedWeights([cluster_weights.take(scores.labels[0])])
    result = align(observation.samples[:1], weights, references, tether.pose, [tether])
    return PoseBelief(result.pose, result.information + tether.information)


def _disagreement(belief: PoseBelief, other: PoseBelief) -> float:
    """The squared Mahalanobis distance of the `other` pose from `belief`."""
    difference = se3.between(belief.pose, other.pose)
    return float(difference @ belief.information @ difference)


def _in_front(observation: Observation, depth: float) -> Array:
    return np.append(observation.clusters.mean(observation.pyramid[-1].depth) < depth, False)
