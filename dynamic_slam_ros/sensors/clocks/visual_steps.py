"""The camera's motion between two thumbnails, from sparse optical flow.

The tracker's poses are better, but lean on the odometry that these are to be held against.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from dynamic_slam_ros.sensors.clocks.thumbnail import Thumbnail
from dynamic_slam_ros.support.arrays import Array

_MOST_CORNERS, _LEAST_CORNERS = 48, 12
_CAUCHY_SCALES = (8.0, 4.0, 2.0, 1.0, 0.5, 0.3, 0.3)  # pixels; graduated, to shed what moves


@dataclass(frozen=True)
class VisualStep:
    start: int
    end: int
    twist: Array  # (6,), in the camera's frame
    metric: Array  # (6, 6): a twist's mean squared flow in this view, in pixels²

    @property
    def flow(self) -> float:
        return float(np.sqrt(self.twist @ self.metric @ self.twist))


def visual_step(before: Thumbnail, after: Thumbnail) -> VisualStep | None:
    """None unless most of the flow is that of one rigid motion."""
    has_depth = (before.depth > 0).view(np.uint8)
    corners = cv2.goodFeaturesToTrack(before.gray, _MOST_CORNERS, 0.01, 10, mask=has_depth)
    if corners is None or len(corners) < _LEAST_CORNERS:
        return None
    moved, found, _ = cv2.calcOpticalFlowPyrLK(
        before.gray, after.gray, corners, None, winSize=(9, 9), maxLevel=3
    )
    start, end = (pixels[found.ravel() > 0, 0].astype(np.float64) for pixels in (corners, moved))
    if len(start) < _LEAST_CORNERS:
        return None
    depth = before.depth[start[:, 1].astype(int), start[:, 0].astype(int)]
    jacobian, flow = _flow_jacobian(before, (start + end) / 2, depth), (end - start).ravel()
    weights = np.ones(len(flow))
    for scale in _CAUCHY_SCALES:
        weighted = jacobian.T * weights
        twist = np.linalg.solve(weighted @ jacobian + 1e-3 * np.eye(6), weighted @ flow)
        errors = ((jacobian @ twist - flow) ** 2).reshape(-1, 2).sum(axis=1)
        weights = np.repeat(1 / (1 + errors / scale**2), 2)
    if np.median(errors) > 1:
        return None
    metric = 2 * (jacobian.T * weights) @ jacobian / weights.sum()
    return VisualStep(before.stamp, after.stamp, twist, metric)


def _flow_jacobian(view: Thumbnail, pixels: Array, depth: Array) -> Array:
    """(2N, 6): the motion field of a static scene, by the camera's twist."""
    camera = view.camera
    x, y = (pixels[:, 0] - camera.cx) / camera.fx, (pixels[:, 1] - camera.cy) / camera.fy
    zero = np.zeros(len(x))
    across = camera.fx * np.array([-1 / depth, zero, x / depth, x * y, -1 - x * x, y])
    down = camera.fy * np.array([zero, -1 / depth, y / depth, 1 + y * y, -x * y, -x])
    return np.stack([across.T, down.T], axis=1).reshape(-1, 6)
