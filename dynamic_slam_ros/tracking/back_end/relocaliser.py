"""Finds a lost camera in the map again."""

import math

import numpy as np

from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.tracking.back_end.loop_closer import LoopCloser
from dynamic_slam_ros.tracking.back_end.parameters import RelocalisationParameters
from dynamic_slam_ros.vision.features import Features

_VIEW_RANGE = 2.0  # metres from a keyframe at which its place can still be recognised


def relocalise(
    recogniser: LoopCloser,
    features: Features,
    believed: Array,
    radius: float,
    parameters: RelocalisationParameters,
) -> tuple[int, Array] | None:
    """A keyframe that shows this place, and `world_from_camera` within `radius` of `believed`."""
    if len(features) < parameters.least_inliers:
        return None
    graph, position, found = recogniser.graph, believed[:3, 3], []
    is_near = np.linalg.norm(graph.poses[:, :3, 3] - position, axis=1) < radius + _VIEW_RANGE
    for index in graph.places.query(features, is_near, parameters.candidates):
        consensus = recogniser.recognise_anywhere(
            features, graph.keyframes[index], parameters.least_inliers
        )
        if consensus is not None:
            pose = graph.poses[index] @ consensus.pose
            if math.dist(pose[:3, 3], position) < radius:
                found.append(((graph.maps[index] >= 0, consensus.count), index, pose))
    return max(found, key=lambda candidate: candidate[0])[1:] if found else None
