"""Finds keyframes that show the same place, and measures the pose between them."""

import heapq
import math

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.tracking.back_end.keyframes import Keyframe, KeyframeGraph, Link
from dynamic_slam_ros.tracking.front_end.observation import sample_levels
from dynamic_slam_ros.tracking.front_end.seeding import belief_of
from dynamic_slam_ros.vision.alignment import FixedWeights, PoseBelief, Reference, align
from dynamic_slam_ros.vision.consensus import Consensus, Matches, find_consensus
from dynamic_slam_ros.vision.features import Features, match
from dynamic_slam_ros.vision.residuals import UNSEEN

_NEIGHBOURS = 4
_LOOP_CANDIDATES = 2  # by distance, and as many by appearance
_LOOP_LENGTH = 0.7  # metres along the links
_MOST_COMPARED = 100  # keyframes by appearance; of a larger map, another part each time
_QUERY_FEATURES = 200  # the strongest; enough to rank places
_LEAST_INLIERS = 14
_GUIDED_RADIUS = 0.15  # radians
_LEAST_OVERLAP = 0.3
_MOST_DISAGREEMENT = (0.02, np.radians(3))  # between the forward and the backward alignment
_LEAST_COMPARED = 100  # samples
_LEAST_AGREEING = 0.6  # share of the compared static samples

# A loop may move a keyframe only as far as tracking can have drifted on the way round. This is
# what tells a true loop from a place that merely looks the same.
_DRIFT_AT_ONCE = np.array([0.10, 0.10])  # metres, radians
_DRIFT_PER_METRE = np.array([0.05, 0.02])


def find_links(graph: KeyframeGraph, newer: int) -> list[Link]:
    """Verified links from keyframe `newer` to earlier ones."""
    keyframe, pose = graph.keyframes[newer], graph.poses[newer]
    travelled = _distances_from(graph, newer)
    is_far = travelled[:newer] > _LOOP_LENGTH
    # Loop candidates are picked apart from the neighbours, which would always look better.
    neighbours, strangers = np.flatnonzero(~is_far).tolist(), np.flatnonzero(is_far).tolist()
    near = graph.most_useful(neighbours, pose, _NEIGHBOURS) + graph.most_useful(
        strangers, pose, _LOOP_CANDIDATES
    )
    some = [index for index in strangers if index not in near]
    some = some[newer % (stride := 1 + len(some) // _MOST_COMPARED) :: stride]
    alike = most_alike(graph, keyframe.features, some, _LOOP_CANDIDATES)
    links = []
    for older in near + alike:
        believed = se3.relative(graph.poses[older], pose)
        if older in near and keyframe.overlap(believed) < _LEAST_OVERLAP / 2:
            continue
        found = recognise(
            keyframe.features, graph.keyframes[older], believed if older in near else None
        )
        if found is None and older in near and is_far[older]:
            found = recognise(keyframe.features, graph.keyframes[older])
        allowed = _DRIFT_AT_ONCE + _DRIFT_PER_METRE * travelled[older]
        if found is None or np.any(se3.separation(believed, found.pose) > allowed):
            continue
        if (measured := verify(graph.keyframes[older], keyframe, belief_of(found))) is not None:
            links.append(Link(older, newer, measured.pose, measured.information))
    return links


def most_alike(
    graph: KeyframeGraph, features: Features, candidates: list[int], count: int
) -> list[int]:
    query = features.subset(np.arange(len(features)) < _QUERY_FEATURES)
    return sorted(candidates, key=lambda i: -len(match(query, graph.keyframes[i].features)[0]))[
        :count
    ]


def recognise(
    features: Features, keyframe: Keyframe, guess: Array | None = None, least: int = _LEAST_INLIERS
) -> Consensus | None:
    """`keyframe_from_camera`, if enough features agree on it: near a `guess`, or else anywhere."""
    expected, radius = None, np.inf
    if guess is not None:
        expected = keyframe.camera.project(
            se3.transform(se3.inverse(guess), keyframe.features.points)
        )
        radius = _GUIDED_RADIUS * keyframe.camera.fx
    ours, theirs = match(features, keyframe.features, expected, radius)
    seen = features.points[ours].astype(float)
    known = keyframe.features.points[theirs].astype(float)
    found = find_consensus(
        Matches(seen, known, np.ones(len(seen)), keyframe.camera.fx), guess, trials=200
    )
    return found if found is not None and found.count >= least else None


def verify(older: Keyframe, newer: Keyframe, seed: PoseBelief) -> PoseBelief | None:
    """`older_from_newer` from features and static pixels together, if it passes every check."""
    if newer.overlap(seed.pose) < _LEAST_OVERLAP:
        return None
    flip = se3.adjoint(se3.inverse(seed.pose))
    forward = _align(newer, older, seed)
    if forward is None:
        return None
    backward = _align(
        older, newer, PoseBelief(se3.inverse(seed.pose), flip.T @ seed.information @ flip)
    )
    if backward is None:
        return None
    returned = se3.inverse(backward.pose)
    if np.any(np.greater(se3.separation(forward.pose, returned), _MOST_DISAGREEMENT)):
        return None
    return PoseBelief(se3.interpolate(forward.pose, returned, 0.5), forward.information)


def _align(source: Keyframe, target: Keyframe, seed: PoseBelief) -> PoseBelief | None:
    samples = sample_levels(source.pyramid[:2])
    weights = [
        chosen.at(level.weight) for chosen, level in zip(samples, source.pyramid, strict=False)
    ]
    prior = PoseBelief(seed.pose, seed.information * 0.3)
    result = align(
        samples, FixedWeights(weights), [Reference(target.pyramid, np.eye(4))], seed.pose, [prior]
    )
    compared = result.residuals[0][(weights[0] > 0) & (result.residuals[0] != UNSEEN)]
    if (
        len(compared) < max(0.15 * weights[0].sum(), _LEAST_COMPARED)
        or np.mean(compared < 0.5) < _LEAST_AGREEING
    ):
        return None
    return PoseBelief(result.pose, result.information + prior.information)


def _distances_from(graph: KeyframeGraph, index: int) -> Array:
    """Metres along the shortest chain of links to each keyframe."""
    # By hand: SciPy's graphs would stall the tracker for the third of a second of their import.
    onward: list[list[tuple[int, float]]] = [[] for _ in range(len(graph))]
    for link in graph.links:
        length = _length(link)
        onward[link.older].append((link.newer, length))
        onward[link.newer].append((link.older, length))
    distances, frontier = [math.inf] * len(graph), [(0.0, index)]
    while frontier:
        distance, keyframe = heapq.heappop(frontier)
        if distances[keyframe] == math.inf:
            distances[keyframe] = distance
            for other, length in onward[keyframe]:
                if distances[other] == math.inf:
                    heapq.heappush(frontier, (distance + length, other))
    return np.array(distances)


def _length(link: Link) -> float:
    """A link that was made without vision counts as the way over which as much drift builds up."""
    return link.distance + 0.1 + 3 * link.deviation / float(_DRIFT_PER_METRE[0])
