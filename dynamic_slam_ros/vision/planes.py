"""Finds the plane that a thing stands on, or hangs on."""

from dataclasses import dataclass

import numpy as np

from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.values.sensor_model import SensorModel

_TRIALS, _POINTS = 48, 300
_INLIER_SIGMAS = 2.0


@dataclass(frozen=True)
class Plane:
    """In a camera's frame, with the camera on its positive side."""

    normal: Array  # (3,), of unit length
    offset: float  # m

    def height(self, points: Array) -> Array:
        """Metres from the plane, of `points` (..., 3)."""
        return points @ self.normal + self.offset

    def holds(self, points: Array, sensor: SensorModel) -> Array:
        """Whether each of `points` (..., 3) lies on it, as far as the sensor can tell."""
        return np.abs(self.height(points)) < _INLIER_SIGMAS * sensor.depth_noise(points[..., 2])


def dominant_plane(points: Array, sensor: SensorModel, least_share: float) -> Plane | None:
    """By RANSAC: the plane that holds most of `points` (N, 3), if at least this share of them."""
    if len(points) < 20:
        return None
    rng = np.random.default_rng(0)
    points = points[rng.integers(len(points), size=_POINTS)]
    a, b, c = points[rng.integers(_POINTS, size=(3, _TRIALS))]
    normals = np.cross(b - a, c - a)
    lengths = np.linalg.norm(normals, axis=1)
    heights = (normals @ points.T - np.sum(normals * a, axis=1, keepdims=True)) / (
        lengths[:, None] + 1e-12
    )
    inliers = np.abs(heights) < _INLIER_SIGMAS * sensor.depth_noise(points[:, 2])
    best = inliers[np.argmax(inliers.sum(axis=1) * (lengths > 1e-8))]
    if best.mean() < least_share:
        return None
    centre = points[best].mean(axis=0)
    normal = np.linalg.svd(points[best] - centre, full_matrices=False)[2][2]
    normal = -normal * np.sign(normal @ centre)
    return Plane(normal, float(-normal @ centre))
