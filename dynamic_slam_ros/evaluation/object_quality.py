"""Holds an object's poses against a reference, as 6D pose benchmarks do."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from dynamic_slam_ros.evaluation import metrics
from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.trajectory import Trajectory
from dynamic_slam_ros.support.arrays import Array

_RIGHT_DISTANCE, _RIGHT_ANGLE = 0.02, np.radians(10.0)
_AUC_LIMIT = 0.1  # metres


@dataclass(frozen=True)
class PoseQuality:
    """Shares of all frames of the reference; one with no pose counts as wrong."""

    right: float  # within 2 cm and 10 degrees
    add_auc: float  # area under the curve of ADD up to 10 cm (Xiang et al., 2018)
    add_s_auc: float  # the same with the nearest point, which symmetry leaves alone
    object_from_model: Array  # (4, 4), by the first pose
    mean_object_from_model: Array  # the same by all poses


def in_camera(body: Trajectory, camera: Trajectory) -> Trajectory:
    """Which leaves out the camera's own error."""
    both = metrics.match(body, camera)
    return Trajectory(both.stamps.tolist(), list(np.linalg.inv(both.truth) @ both.estimate))


def pose_quality(track: Trajectory, reference: Trajectory, model_points: Array) -> PoseQuality:
    """The track is tied to the reference at its first pose. Both are in the camera's frame."""
    both = metrics.match(track, reference)
    ties = np.linalg.inv(both.estimate) @ both.truth
    tree, right, add, add_s = cKDTree(model_points), 0, [], []
    for error in np.linalg.inv(ties) @ ties[0]:
        distance, angle = se3.separation(np.eye(4), error)
        right += distance < _RIGHT_DISTANCE and angle < _RIGHT_ANGLE
        moved = se3.transform(error, model_points)
        add.append(np.linalg.norm(moved - model_points, axis=1).mean())
        add_s.append(tree.query(moved[::10])[0].mean())
    add_auc, add_s_auc = np.maximum(1 - np.array([add, add_s]) / _AUC_LIMIT, 0).sum(axis=1)
    count = len(reference)
    return PoseQuality(
        right / count, add_auc / count, add_s_auc / count, ties[0], metrics.mean_pose(ties)
    )


def share_within(points: Array, others: Array, reach: float) -> float:
    """Of `points` (N, 3), those with one of `others` within `reach` metres."""
    if not len(points) or not len(others):
        return 0.0
    return float(np.isfinite(cKDTree(others).query(points, distance_upper_bound=reach)[0]).mean())
