"""Refines keyframe poses on a thread of its own: link finding and the pose graph."""

import gtsam
import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.worker import Worker
from dynamic_slam_ros.tracking.back_end.keyframes import KeyframeGraph, Link
from dynamic_slam_ros.tracking.back_end.loop_closer import find_links

_LAG = 5  # frames that a repeatable run allows for one keyframe
_ROTATION_FIRST = np.ix_([3, 4, 5, 0, 1, 2], [3, 4, 5, 0, 1, 2])  # GTSAM's order of a twist


class BackEnd:
    def __init__(self, graph: KeyframeGraph, repeatable: bool) -> None:
        self._graph = graph
        self._worker: Worker[tuple[list[Link], Array]] = Worker(_LAG if repeatable else None)
        self._pose_graph = PoseGraph()
        self._searched = max(len(graph), 1)  # Loaded keyframes bring their links with them.

    def update(self) -> None:
        """Apply finished work to the graph, and start on new keyframes."""
        self._apply(self._worker.poll())
        if not self._worker.busy and self._searched < len(self._graph):
            snapshot, first = self._graph.copy(), self._searched
            self._searched = len(snapshot)
            self._worker.start(lambda: self._refine(snapshot, first))

    def finish(self) -> None:
        self._apply(self._worker.wait())
        self.update()
        self._apply(self._worker.wait())

    def _refine(self, graph: KeyframeGraph, first: int) -> tuple[list[Link], Array]:
        links = [link for newer in range(first, len(graph)) for link in find_links(graph, newer)]
        return links, self._pose_graph.optimise(graph.poses, graph.links + links)

    def _apply(self, result: tuple[list[Link], Array] | None) -> None:
        if result is None:
            return
        links, poses = result
        for link in links:
            self._graph.link(link)
        # Keyframes made in the meantime move with the last one that was refined.
        shift = poses[-1] @ se3.inverse(self._graph.poses[len(poses) - 1])
        later = [se3.renormalised(shift @ pose) for pose in self._graph.poses[len(poses) :]]
        self._graph.poses = np.array([*poses, *later])


class PoseGraph:
    """An incremental solver that is told of each pose and link once. The first pose is fixed."""

    def __init__(self) -> None:
        parameters = gtsam.ISAM2Params()
        parameters.setRelinearizeThreshold(0.01)
        parameters.relinearizeSkip = 1
        parameters.setFactorization("QR")  # Links differ in weight by ten orders of magnitude.
        self._solver = gtsam.ISAM2(parameters)
        self._poses = 0
        self._links: set[int] = set()

    def optimise(self, poses: Array, links: list[Link]) -> Array:
        factors, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
        if self._poses == 0:
            fixed = gtsam.noiseModel.Isotropic.Sigma(6, 1e-6)
            factors.add(gtsam.PriorFactorPose3(0, gtsam.Pose3(poses[0]), fixed))
        for index in range(self._poses, len(poses)):
            values.insert(index, gtsam.Pose3(poses[index]))
        self._poses = len(poses)
        for link in links:
            if id(link) not in self._links:
                self._links.add(id(link))
                information = link.information[_ROTATION_FIRST] + 1e-3 * np.eye(6)
                noise = gtsam.noiseModel.Gaussian.Information(information)
                measured = gtsam.Pose3(link.older_from_newer)
                factors.add(gtsam.BetweenFactorPose3(link.older, link.newer, measured, noise))
        self._solver.update(factors, values)
        for _ in range(4):
            self._solver.update()
        rows = gtsam.utilities.extractPose3(self._solver.calculateEstimate())
        refined = np.tile(np.eye(4), (len(rows), 1, 1))
        refined[:, :3, :3], refined[:, :3, 3] = rows[:, :9].reshape(-1, 3, 3), rows[:, 9:]
        return refined
