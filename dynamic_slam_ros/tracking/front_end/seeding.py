"""A first pose from features, told apart from the motion of whatever else is in view."""

import math
from dataclasses import dataclass

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.tracking.front_end.motion_model import squared_mahalanobis
from dynamic_slam_ros.vision.alignment import PoseBelief
from dynamic_slam_ros.vision.consensus import Consensus, Matches, find_consensus
from dynamic_slam_ros.vision.features import Features, match

_SEARCH_RADIUS = 0.18  # radians round the predicted place of a feature
_LEAST_INLIERS = 10
_ENOUGH_INLIERS = 40  # with fewer, the whole image is searched
_FEATURE_WORTH = 0.1  # features share their errors, as dense samples do
_LEAST_TRUST = 0.15  # so that one wrong segmentation cannot silence the world
_AS_EXPECTED = 12.0  # surprise
_FURTHEST_VOTE = 3.5  # metres; depth beyond is too poor to earn more


@dataclass(frozen=True)
class Landmarks:
    """Features of an earlier frame, and how far each is believed to stand still."""

    features: Features
    world_from_camera: Array
    static: Array | None = None  # None for a keyframe, which keeps only static features


@dataclass(frozen=True)
class Seed:
    belief: PoseBelief
    inliers: int
    squared_mahalanobis: float  # against the prediction
    strays: Matches | None  # with the last landmarks, which this pose does not explain

    @property
    def is_sure(self) -> bool:
        return self.inliers >= _ENOUGH_INLIERS


def find_seed(
    camera: Camera,
    features: Features,
    trust: Array,
    sources: list[Landmarks],
    prediction: PoseBelief,
    nearest: float,
) -> Seed | None:
    """The camera's pose, if enough features beyond `nearest` metres agree on one.

    `trust`, from 0 to 1, is per feature.
    """
    seed = _search(
        camera, features, trust, sources, prediction, nearest, _SEARCH_RADIUS * camera.fx
    )
    if seed is None or not seed.is_sure:
        wider = _search(camera, features, trust, sources, prediction, nearest, math.inf)
        if wider is not None and (seed is None or wider.inliers > 1.5 * seed.inliers):
            return wider
    return seed


def belief_of(consensus: Consensus) -> PoseBelief:
    return PoseBelief(consensus.pose, _FEATURE_WORTH * consensus.information)


def _search(
    camera: Camera,
    features: Features,
    trust: Array,
    sources: list[Landmarks],
    prediction: PoseBelief,
    nearest: float,
    radius: float,
) -> Seed | None:
    camera_from_world = se3.inverse(prediction.pose)
    here, in_world, static = [], [], []
    for source in sources:
        points = se3.transform(source.world_from_camera, source.features.points)
        expected = camera.project(se3.transform(camera_from_world, points))
        ours, theirs = match(features, source.features, expected, radius)
        here.append(ours)
        in_world.append(points.take(theirs, axis=0))
        static.append(trust[ours] * (1.0 if source.static is None else source.static[theirs]))
    seen, believed = features.points[np.concatenate(here)].astype(float), np.concatenate(static)
    # A feature votes with the area that it stands for: what is large is seldom what moves.
    votes = np.minimum(seen[:, 2], _FURTHEST_VOTE) ** 2 * (_LEAST_TRUST + believed)
    matches = Matches(seen, np.concatenate(in_world), votes, camera.fx)
    is_last = np.arange(len(matches)) >= len(matches) - len(here[-1])

    in_keyframe = np.repeat([source.static is None for source in sources], list(map(len, here)))

    def hypothesis(among: Array) -> tuple[float, Seed, Array] | None:
        """Its log odds of being the world's motion, itself, and the matches that it explains."""
        found = find_consensus(matches.subset(among), prediction.pose)
        if found is None or found.count < _LEAST_INLIERS:
            return None
        belief, explained = belief_of(found), matches.agreement(found.pose) > 0
        seed = Seed(
            belief,
            found.count,
            squared_mahalanobis(prediction, belief),
            matches.subset(is_last & ~explained),
        )
        # What was moving is not the world, even if it is all that matches, unless a keyframe
        # vouches for it and the prior does not object.
        inliers = explained & among
        is_vouched_for = np.count_nonzero(inliers & in_keyframe) >= _LEAST_INLIERS
        if believed[inliers].mean() < 0.3 and not (
            is_vouched_for and seed.squared_mahalanobis < _AS_EXPECTED
        ):
            return None
        # The prior's tails are heavy, since wheels slip.
        return (
            math.log(found.support) - 1.5 * math.log1p(seed.squared_mahalanobis / 6),
            seed,
            explained,
        )

    # First without what was moving, so that no pose can be a compromise between the two.
    usable = seen[:, 2] > nearest
    best = hypothesis(usable & (believed > 0.5))
    rest = usable if best is None else usable & ~best[2]
    is_settled = best is not None and (
        best[1].squared_mahalanobis < _AS_EXPECTED / 2
        or votes[rest].sum() < 0.2 * votes[usable].sum()
    )
    if not is_settled and (other := hypothesis(rest)) and (best is None or other[0] > best[0]):
        best = other
    return None if best is None else best[1]
