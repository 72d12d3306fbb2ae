"""Chooses the keyframes to track against, and decides when there must be a new one."""

import math

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.stamps import SECOND
from dynamic_slam_ros.tracking.back_end.keyframes import Keyframe, KeyframeGraph, Link
from dynamic_slam_ros.tracking.front_end.observation import Observation
from dynamic_slam_ros.values.results import Anchored
from dynamic_slam_ros.vision.alignment import Reference
from dynamic_slam_ros.vision.regions import dilated
from dynamic_slam_ros.vision.warping import correspond, gather

_ACTIVE = 2
_LEAST_COVERED = 0.6  # share of the static samples that the best keyframe must show
_MOST_PARALLAX = 0.15  # distance from the nearest keyframe over the depth of its scene
_INTERVAL = SECOND // 10  # at least, or half that when the view is running away
_LEAST_STATIC = 0.04  # share of the image
_TRACKING_LINK_WORTH = 0.1  # The back end measures the same pair better.
_HINDSIGHT = (3, 6, 12)  # frames after a doubted keyframe at which it is revised


class Keyframing:
    def __init__(self, graph: KeyframeGraph) -> None:
        self.graph = graph
        self.active = [len(graph) - 1] if graph else []  # the most useful first
        self._doubted, self._doubted_for = 0, math.inf

    def choose(self, world_from_camera: Array, anywhere: bool = False) -> None:
        """Among the linked ones: any other may have drifted, and waits for the back end."""
        candidates = range(len(self.graph)) if anywhere else self.graph.around(self.active)
        self.active = self.graph.most_useful(candidates, world_from_camera, _ACTIVE)

    def references(self) -> list[Reference]:
        return [self.graph.reference(index) for index in self.active]

    def anchor(self, world_from_camera: Array) -> Anchored:
        return Anchored(
            self.active[0], se3.relative(self.graph.poses[self.active[0]], world_from_camera)
        )

    def is_due(self, stamp: int, world_from_camera: Array, covered: float) -> bool:
        graph = self.graph
        if abs(stamp - graph.keyframes[-1].stamp) < _INTERVAL * (1 if covered > 0.5 else 0.5):
            return False
        position = world_from_camera[:3, 3]
        parallax = min(
            math.dist(graph.poses[i][:3, 3], position) / graph.keyframes[i].scene_depth
            for i in self.active
        )
        return covered < _LEAST_COVERED or parallax > _MOST_PARALLAX

    def add(self, observation: Observation, static: Array, pose: Array, information: Array) -> bool:
        """False if too little of the frame is static."""
        if static_share(observation, static) < _LEAST_STATIC:
            return False
        index = self.graph.add(Keyframe.of(observation, static), pose)
        if self.active:
            anchor = self.anchor(pose)
            self.graph.link(
                Link(
                    anchor.keyframe,
                    index,
                    anchor.keyframe_from_pose,
                    _TRACKING_LINK_WORTH * information,
                )
            )
        self.active = [index, *self.active[:1]]
        return True

    def doubt_newest(self) -> None:
        """One frame shows no motion, so a keyframe that starts a map takes too much for static."""
        self._doubted, self._doubted_for = len(self.graph) - 1, 0

    def revise_doubted(
        self, observation: Observation, static: Array, world_from_camera: Array
    ) -> None:
        """Take out of that keyframe what has moved since."""
        self._doubted_for += 1
        if self._doubted_for not in _HINDSIGHT:
            return
        first, frame = self.graph.keyframes[self._doubted], observation.frame
        depth = first.depth.read().astype(np.float32)
        index, expected = correspond(
            first.camera,
            depth,
            frame.camera,
            se3.inverse(world_from_camera) @ self.graph.poses[self._doubted],
        )
        now = gather(frame.depth, index)
        is_moving = gather(dilated(static < 0.5, 4), index) & (now > 0.8 * expected)
        kept = first.static.read() & ~dilated(is_moving | (now > 1.2 * expected), 2)
        if np.count_nonzero(kept) > _LEAST_STATIC * kept.size:
            self.graph.keyframes[self._doubted] = Keyframe(
                first.stamp, first.camera, first.gray.read(), depth, kept
            )


def static_share(observation: Observation, static: Array) -> float:
    return np.count_nonzero((static > 0.5) & (observation.frame.depth > 0)) / static.size
