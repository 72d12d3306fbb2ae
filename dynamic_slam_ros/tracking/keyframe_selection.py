"""Chooses the keyframes to track against, and makes new ones with their links."""

import math

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.stamps import SECOND
from dynamic_slam_ros.tracking.back_end.keyframes import FloorPlane, Keyframe, KeyframeGraph
from dynamic_slam_ros.tracking.back_end.links import Link, LinkKind
from dynamic_slam_ros.tracking.front_end.observation import Observation
from dynamic_slam_ros.tracking.parameters import TrackerParameters
from dynamic_slam_ros.values.results import Anchored
from dynamic_slam_ros.vision.alignment import Reference
from dynamic_slam_ros.vision.regions import dilated
from dynamic_slam_ros.vision.warping import correspond, gather


class KeyframeSelector:
    """`active` holds the indices of the keyframes in use, the most useful first."""

    def __init__(self, graph: KeyframeGraph, parameters: TrackerParameters) -> None:
        self.graph = graph
        self.active = [int(np.flatnonzero(graph.maps >= 0)[-1])] if graph else []
        self._parameters = parameters.keyframes
        self._same_visit = parameters.back_end.recognition.same_visit
        # The camera's own motion since the newest keyframe, free of any loop's correction. None
        # if it has been lost since.
        self._newest_from_camera: Array | None = None
        self._path_length = 0.0  # metres of that motion
        self.covariance: Array = np.zeros((6, 6))  # of the camera against the active keyframes
        self._is_anchored = False  # The active keyframes covered the last frame.
        self._first_of_map = 0
        self._revisions: list[int] = []  # the stamps at which that keyframe is yet to be revised

    @property
    def scene_depth(self) -> float:
        return self.graph.keyframes[self.active[0]].scene_depth

    @property
    def _may_have_slid(self) -> bool:
        metres, radians = se3.largest_sigmas(self.covariance)
        return math.hypot(metres / self.scene_depth, radians) > self._parameters.slide

    def choose(self, world_from_camera: Array, anywhere: bool = False) -> None:
        """Among the linked ones: any other may have drifted, and waits for the back end."""
        graph = self.graph
        candidates = np.flatnonzero(graph.maps >= 0) if anywhere else graph.around(self.active)
        self.active = graph.most_useful(candidates, world_from_camera, self._parameters.active)

    def references(self) -> list[Reference]:
        return [self.graph.reference(index) for index in self.active]

    def anchor(self, world_from_camera: Array) -> Anchored:
        return Anchored(
            self.active[0], se3.relative(self.graph.poses[self.active[0]], world_from_camera)
        )

    def follow(self, step: Array | None, covariance: Array, covered: float) -> None:
        """Note a frame: its (4, 4) motion since the last one if known, and its uncertainty.

        A frame that the keyframes hardly cover was aligned to the one before, so it is no surer.
        """
        self._is_anchored = covered >= self._parameters.thin_cover
        if self._is_anchored or covariance.trace() > self.covariance.trace():
            self.covariance = covariance
        if step is None or self._newest_from_camera is None:
            self._newest_from_camera = None
        else:
            self._newest_from_camera = self._newest_from_camera @ step
            self._path_length += math.hypot(*step[:3, 3])

    def is_due(
        self, stamp: int, world_from_camera: Array, covered: float, is_tentative: bool
    ) -> bool:
        graph, parameters = self.graph, self._parameters
        elapsed = abs(stamp - graph.keyframes[-1].stamp) / SECOND
        if elapsed < parameters.interval * (1 if covered > 0.5 else 0.5):
            return False
        position = world_from_camera[:3, 3]
        parallax = min(
            math.dist(graph.poses[i][:3, 3], position) / graph.keyframes[i].scene_depth
            for i in self.active
        )
        # No two laps are alike, so by the same limits every lap would add a few more.
        is_revisit = (
            abs(stamp - graph.keyframes[self.active[0]].stamp) > SECOND * parameters.revisit_age
        )
        return (
            covered
            < (parameters.least_covered_on_revisit if is_revisit else parameters.least_covered)
            or parallax
            > (parameters.most_parallax_on_revisit if is_revisit else parameters.most_parallax)
            or (is_tentative and elapsed > parameters.tentative_interval)
        )

    def add(
        self,
        observation: Observation,
        static: Array,
        pose: Array,
        kind: LinkKind,
        floor: FloorPlane | None = None,
    ) -> bool:
        """Link it to the best active keyframe by `kind`. False if too little of it is static."""
        if static_share(observation, static) < self._parameters.least_static:
            return False
        keyframe, index = Keyframe.of(observation, static, floor), len(self.graph)
        if kind == LinkKind.WEAKLY_TRACKED and self._may_have_slid:
            kind = LinkKind.SLID
        links = self._links(observation, pose, kind) if self.active else []
        self.graph.add(keyframe, pose, *links[:1])
        for link in links[1:]:
            self.graph.link(link)
        if links and (links[0].is_visual or kind == LinkKind.SLID):
            self.active = [index, *self.active[:1]]
        else:
            self.active, self._first_of_map = [index], index
            self._revisions = [
                keyframe.stamp + round(SECOND * after) for after in self._parameters.revisions
            ]
        self._newest_from_camera, self._path_length = np.eye(4), 0.0
        self.covariance = np.zeros((6, 6))
        return True

    def revise_first(
        self, observation: Observation, static: Array, world_from_camera: Array
    ) -> None:
        """Take what has moved since out of a map's first keyframe: one frame shows no motion."""
        frame = observation.frame
        if not self._revisions or frame.stamp < self._revisions[0]:
            return
        del self._revisions[0]
        first = self.graph.keyframes[self._first_of_map]
        depth = first.depth.read().astype(np.float32)
        camera_from_first = se3.relative(world_from_camera, self.graph.poses[self._first_of_map])
        index, expected = correspond(first.camera, depth, frame.camera, camera_from_first)
        now = gather(frame.depth, index)
        is_moving = gather(dilated(static < 0.5, 4), index) & (now > 0.8 * expected)
        kept = first.static.read() & ~dilated(is_moving | (now > 1.2 * expected), 2)
        if np.count_nonzero(kept) > self._parameters.least_static * kept.size:
            self.graph.keyframes[self._first_of_map] = Keyframe(
                first.stamp, first.camera, first.gray.read(), depth, kept, first.floor
            )

    def _links(self, observation: Observation, pose: Array, kind: LinkKind) -> list[Link]:
        """Of a new keyframe: to its anchor, by the way that the camera came, or both."""
        anchor, index, sensor = self.anchor(pose), len(self.graph), observation.sensor
        has_odometry = observation.frame.robot.odom_from_camera is not None
        worth = self._parameters.tracking_link_worth if kind == LinkKind.TRACKED else 1.0

        def link(older: int, motion: Array, kind: LinkKind, drift: float = 0.0) -> Link:
            covariance = self.covariance / worth + sensor.systematic_covariance(
                motion, self.scene_depth
            )
            covariance += np.diag(np.repeat([drift, drift / self.scene_depth], 3) ** 2)
            return Link(older, index, motion, se3.inverted(covariance, 0.0), kind, has_odometry)

        if self._newest_from_camera is None or (
            self._is_anchored and index - anchor.keyframe <= self._same_visit
        ):
            return [link(anchor.keyframe, anchor.keyframe_from_pose, kind)]
        motion, drift = (
            se3.renormalised(self._newest_from_camera),
            sensor.calibration_error * self._path_length,
        )
        if not self._is_anchored:  # The pose does not rest on the anchor's image.
            return [link(index - 1, motion, kind, drift)]
        # Tracking in an old part of the map rests on a loop. Should that be withdrawn, the way
        # that the camera really came must still be in the graph.
        return [
            link(
                anchor.keyframe,
                anchor.keyframe_from_pose,
                LinkKind.LOOP if kind == LinkKind.TRACKED else kind,
            ),
            link(
                index - 1,
                motion,
                LinkKind.SLID if kind == LinkKind.SLID else LinkKind.WEAKLY_TRACKED,
                drift,
            ),
        ]


def static_share(observation: Observation, static: Array) -> float:
    return np.count_nonzero((static > 0.5) & (observation.frame.depth > 0)) / static.size
