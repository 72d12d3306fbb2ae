"""Keyframe poses that best satisfy the links and the measured floors, by GTSAM's iSAM2."""

import gtsam
import numpy as np

from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.tracking.back_end.keyframes import FloorPlane, KeyframeGraph
from dynamic_slam_ros.tracking.back_end.links import Link, LinkKind
from dynamic_slam_ros.tracking.front_end.map_origin import pose_over_floor

_ROTATION_FIRST = np.ix_([3, 4, 5, 0, 1, 2], [3, 4, 5, 0, 1, 2])  # GTSAM's order of a twist
_FIXED = 1e-6  # metres and radians
_ITERATIONS, _ITERATIONS_FROM_FAR = 5, 25


class PoseGraphOptimizer:
    """Incremental: it takes up whatever the graph has gained since the last call."""

    def __init__(self, huber_width: float) -> None:
        self._huber_width = huber_width
        self.restart()

    def restart(self) -> None:
        """Solve anew from the graph's poses at the next call, as after a link is withdrawn."""
        parameters = gtsam.ISAM2Params()
        parameters.setRelinearizeThreshold(0.01)
        parameters.relinearizeSkip = 1
        parameters.setFactorization("QR")  # Links differ in weight by ten orders of magnitude.
        self._solver = gtsam.ISAM2(parameters)
        self._pose_count = 0
        self._links: set[Link] = set()
        self._has_floor = False

    def optimise(self, graph: KeyframeGraph, is_far_off: bool = False) -> Array:
        """(N, 4, 4) `world_from_keyframe`."""
        if not self._has_floor and any(
            keyframe.floor for keyframe in graph.keyframes[self._pose_count :]
        ):
            self.restart()  # From now on the floor levels the map, and the origin no longer does.
            self._has_floor = True
        factors, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
        if self._pose_count == 0:
            factors.add(self._origin_factor(graph.origin, graph.poses[graph.origin]))
        for index in range(self._pose_count, len(graph)):
            values.insert(index, gtsam.Pose3(graph.poses[index]))
            if floor := graph.keyframes[index].floor:
                factors.add(self._floor_factor(index, graph.poses[index], floor))
        self._pose_count = len(graph)
        for link in graph.links:
            if link not in self._links:
                self._links.add(link)
                noise = self._noise(link.information, is_robust=link.kind == LinkKind.LOOP)
                measured = gtsam.Pose3(link.older_from_newer)
                factors.add(gtsam.BetweenFactorPose3(link.older, link.newer, measured, noise))
        self._solver.update(factors, values)
        for _ in range((_ITERATIONS_FROM_FAR if is_far_off else _ITERATIONS) - 1):
            self._solver.update()
        rows = gtsam.utilities.extractPose3(self._solver.calculateEstimate())
        poses = np.tile(np.eye(4), (len(rows), 1, 1))
        poses[:, :3, :3], poses[:, :3, 3] = rows[:, :9].reshape(-1, 3, 3), rows[:, 9:]
        return poses

    def _origin_factor(self, index: int, pose: Array) -> gtsam.PriorFactorPose3:
        information = np.eye(6) / _FIXED**2
        if self._has_floor:
            up = pose[2, :3]
            information = (np.eye(6) - _off_floor_information(up, 1.0, 1.0)) / (100 * _FIXED) ** 2
        return gtsam.PriorFactorPose3(index, gtsam.Pose3(pose), self._noise(information))

    def _floor_factor(self, index: int, pose: Array, floor: FloorPlane) -> gtsam.PriorFactorPose3:
        """A prior at the levelled pose, which leaves every motion along the floor free."""
        levelled = pose_over_floor(pose, floor.up, floor.height)
        information = _off_floor_information(floor.up, floor.height_sigma, floor.tilt_sigma)
        return gtsam.PriorFactorPose3(
            index, gtsam.Pose3(levelled), self._noise(information, is_robust=True)
        )

    def _noise(self, information: Array, is_robust: bool = False) -> gtsam.noiseModel.Base:
        noise = gtsam.noiseModel.Gaussian.Information(
            information[_ROTATION_FIRST] + 1e-3 * np.eye(6)
        )
        if not is_robust:
            return noise
        huber = gtsam.noiseModel.mEstimator.Huber.Create(self._huber_width)
        return gtsam.noiseModel.Robust.Create(huber, noise)


def _off_floor_information(up: Array, height_sigma: float, tilt_sigma: float) -> Array:
    """(6, 6): on a step along `up`, and on a turn about any axis but `up`."""
    information = np.zeros((6, 6))
    information[:3, :3] = np.outer(up, up) / height_sigma**2
    information[3:, 3:] = (np.eye(3) - np.outer(up, up)) / tilt_sigma**2
    return information
