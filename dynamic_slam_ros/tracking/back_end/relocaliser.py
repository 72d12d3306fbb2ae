"""Finds the camera in the map again."""

import math

import numpy as np

from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.tracking.back_end.keyframes import KeyframeGraph
from dynamic_slam_ros.tracking.back_end.loop_closer import most_alike, recognise
from dynamic_slam_ros.vision.features import Features

_CANDIDATES = 3
_SEARCHED_AT_ONCE = 150  # keyframes; a larger map is searched over several frames
_LEAST_INLIERS, _LEAST_UNAIDED = 25, 7


def relocalise(
    graph: KeyframeGraph, features: Features, believed: Array, radius: float, stamp: int
) -> tuple[int, Array] | None:
    """A keyframe that shows this place, and `world_from_camera` within `radius` of `believed`."""
    if len(features) < _LEAST_INLIERS:
        return None
    position = believed[:3, 3]
    near = [
        i for i, pose in enumerate(graph.poses) if math.dist(pose[:3, 3], position) < radius + 2
    ]
    turns = max(-(-len(near) // _SEARCHED_AT_ONCE), 1)
    found = []
    for index in most_alike(
        graph,
        features,
        near[np.random.default_rng(abs(stamp)).integers(turns) :: turns],
        _CANDIDATES,
    ):
        consensus = recognise(features, graph.keyframes[index], least=_LEAST_UNAIDED)
        if consensus is not None and consensus.count < _LEAST_INLIERS:
            # From a new angle few features match unaided; where they should be, more do.
            consensus = recognise(features, graph.keyframes[index], consensus.pose)
        if consensus is not None and consensus.count >= _LEAST_INLIERS:
            pose = graph.poses[index] @ consensus.pose
            if math.dist(pose[:3, 3], position) < radius:
                found.append((consensus.count, index, pose))
    return max(found, key=lambda candidate: candidate[0])[1:] if found else None
