"""Closes loops, joins maps and refines the keyframe poses, on a thread of its own."""

from dataclasses import dataclass

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.worker import Worker
from dynamic_slam_ros.tracking.back_end.error_scale import error_scale
from dynamic_slam_ros.tracking.back_end.keyframes import KeyframeGraph
from dynamic_slam_ros.tracking.back_end.link_paths import LinkTable
from dynamic_slam_ros.tracking.back_end.links import Link
from dynamic_slam_ros.tracking.back_end.loop_closer import LoopCloser
from dynamic_slam_ros.tracking.back_end.loop_voting import LoopVoting
from dynamic_slam_ros.tracking.back_end.parameters import BackEndParameters
from dynamic_slam_ros.tracking.back_end.pose_graph_optimizer import PoseGraphOptimizer
from dynamic_slam_ros.values.sensor_model import SensorModel


@dataclass(frozen=True)
class _Refinement:
    graph: KeyframeGraph  # the snapshot, as the back end left it
    links_before: list[Link]
    has_new_maps: bool


class GraphRefiner:
    """The back end's work on a graph that no other thread uses."""

    def __init__(self, parameters: BackEndParameters) -> None:
        self._parameters, self.table = parameters, LinkTable()
        self._voting = LoopVoting(self.table, parameters.voting)
        self.optimizer = PoseGraphOptimizer(parameters.huber_width)
        self._known: set[Link] = set()

    def take_up(self, graph: KeyframeGraph) -> None:
        """Note the links that the tracker has made since the last call."""
        for link in graph.links:
            if link not in self._known:
                self._known.add(link)
                self.table.set_active(link, True)

    def consider(self, graph: KeyframeGraph, recognitions: list[Link]) -> bool:
        """Vote on one keyframe's recognitions and optimise. True if the maps may have changed."""
        self.take_up(graph)
        verdict = self._voting.judge(recognitions, graph.poses, graph.error_scale)
        for link in verdict.accepted:
            graph.link(link)
        joins = any(graph.maps[link.older] != graph.maps[link.newer] for link in verdict.accepted)
        if joins or verdict.withdrawn:
            graph.withdraw(verdict.withdrawn)
            graph.update_maps()
            # A part may have to move by metres, which is too far for Gauss-Newton to find.
            graph.poses = (
                graph.poses[graph.origin] @ self.table.paths_from(graph.origin, len(graph)).poses
            )
            self.optimizer.restart()
        graph.poses = self.optimizer.optimise(graph, is_far_off=verdict.is_contested)
        if outweighed := self._voting.withdraw_unsatisfied(graph.poses):
            graph.withdraw(outweighed)
            graph.update_maps()
            self.optimizer.restart()
            graph.poses = self.optimizer.optimise(graph, is_far_off=True)
        self.update_covariances(graph)
        return joins or bool(verdict.withdrawn or outweighed)

    def update_covariances(self, graph: KeyframeGraph) -> None:
        self.take_up(graph)
        graph.measured_error_scale = error_scale(graph, self._parameters.error_scale)
        paths = self.table.paths_from(graph.origin, len(graph), graph.error_scale)
        graph.covariances = paths.own_covariances


class BackEnd:
    """Works on snapshots of `graph`, and applies the results when the tracker calls."""

    def __init__(
        self,
        graph: KeyframeGraph,
        parameters: BackEndParameters,
        repeatable: bool,
        closes_loops: bool,
    ) -> None:
        self._graph, self._parameters, self._closes_loops = graph, parameters, closes_loops
        self._worker: Worker[_Refinement] = Worker(parameters.lag if repeatable else None)
        self._refiner = GraphRefiner(parameters)
        self._searched = max(len(graph), 1)  # Loaded keyframes bring their links with them.
        if graph:
            self._refiner.update_covariances(graph)

    def update(self, sensor: SensorModel) -> None:
        """Apply finished work to the graph, and start on new keyframes."""
        self._apply(self._worker.poll())
        if self._closes_loops and not self._worker.busy and self._searched < len(self._graph):
            snapshot, first = self._graph.copy(), self._searched
            self._searched = len(snapshot)
            self._worker.start(lambda: self._refine(snapshot, first, sensor))

    def finish(self, sensor: SensorModel) -> None:
        self._apply(self._worker.wait())
        self.update(sensor)
        self._apply(self._worker.wait())

    def move_map(self, new_from_old: Array) -> None:
        """Into another map frame, in which the floors that were measured so far do not hold."""
        self._apply(self._worker.wait())
        self._graph.poses = np.array(
            [se3.renormalised(new_from_old @ p) for p in self._graph.poses]
        )
        for keyframe in self._graph.keyframes:
            keyframe.floor = None
        self._refiner.optimizer.restart()

    def _refine(self, graph: KeyframeGraph, first: int, sensor: SensorModel) -> _Refinement:
        links_before, has_new_maps = [*graph.links], False
        closer = LoopCloser(graph, sensor, self._parameters.recognition)
        for newer in range(first, len(graph)):
            self._refiner.take_up(graph)
            paths = self._refiner.table.paths_from(newer, len(graph), graph.error_scale)
            has_new_maps |= self._refiner.consider(graph, closer.find_links(newer, paths))
        return _Refinement(graph, links_before, has_new_maps)

    def _apply(self, result: _Refinement | None) -> None:
        if result is None:
            return
        graph, refined = self._graph, result.graph
        before, after = set(result.links_before), set(refined.links)
        if withdrawn := before - after:
            graph.withdraw(list(withdrawn))
        for link in refined.links:
            if link not in before:
                graph.link(link)
        graph.measured_error_scale = refined.measured_error_scale
        graph.take_estimates(refined.poses, refined.covariances)
        if result.has_new_maps or np.any(graph.maps < 0):
            graph.update_maps()
