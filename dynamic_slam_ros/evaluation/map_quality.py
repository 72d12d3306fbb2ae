"""Holds a mesh against the depth images that it was made from."""

from collections.abc import Iterable
from dataclasses import dataclass

import cv2
import numpy as np
from scipy.spatial import cKDTree

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.values.frame import Frame

_RANGE, _NEAR = 3.5, 0.06  # metres
_SEEN_THROUGH = 0.15  # metres, plus the share of depth below
_SEEN_THROUGH_SHARE = 0.03


@dataclass(frozen=True)
class MapQuality:
    ghost_share: float  # of vertices: the camera saw through them more often than it saw them
    completeness: float  # share of the static surface seen within 3.5 m that is within 6 cm


def map_quality(vertices: Array, views: Iterable[tuple[Frame, Array, Array]]) -> MapQuality:
    """`views` are frames with their `map_from_camera` and a mask of what moves in them."""
    tree = cKDTree(vertices)
    confirmed, seen_through = np.zeros((2, len(vertices)), int)
    covered = []
    for frame, map_from_camera, moving in views:
        points = se3.transform(se3.inverse(map_from_camera), vertices)
        pixels = frame.camera.project(points)
        inside = np.flatnonzero(frame.camera.contains(pixels))
        u, v = np.rint(pixels[inside]).astype(int).T
        beyond = frame.depth[v, u] - points[inside, 2]
        tolerance = _SEEN_THROUGH + _SEEN_THROUGH_SHARE * points[inside, 2]
        seen_through[inside] += beyond > tolerance
        confirmed[inside] += np.abs(beyond) <= tolerance
        still = cv2.dilate(moving.astype(np.uint8), np.ones((21, 21), np.uint8)) == 0
        surface = frame.camera.points(frame.depth, still & (frame.depth < _RANGE))[::37]
        distances = tree.query(se3.transform(map_from_camera, surface), distance_upper_bound=_NEAR)[
            0
        ]
        covered.append(np.isfinite(distances))
    return MapQuality(
        float(np.mean(seen_through > confirmed)), float(np.concatenate(covered).mean())
    )
