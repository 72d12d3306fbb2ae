"""The camera tracker: a pose and static scores for each frame, and the keyframes behind them."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.alignment import PoseBelief
from dynamic_slam_ros.geometry.frame import Frame
from dynamic_slam_ros.geometry.results import (
    Anchored,
    Instances,
    ModelView,
    TrackedFrame,
    TrackingState,
)
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.stamps import SECOND
from dynamic_slam_ros.tracking.back_end import BackEnd
from dynamic_slam_ros.tracking.foreground import Foreground, foreground_depth
from dynamic_slam_ros.tracking.keyframes import Keyframe, KeyframeGraph, Link
from dynamic_slam_ros.tracking.locating import Fix, locate
from dynamic_slam_ros.tracking.map_origin import first_pose
from dynamic_slam_ros.tracking.masks import MaskCarrier
from dynamic_slam_ros.tracking.methods import create_method
from dynamic_slam_ros.tracking.motion_model import MotionModel
from dynamic_slam_ros.tracking.observation import Observation, Prepared, observe
from dynamic_slam_ros.tracking.recovery import relocalise
from dynamic_slam_ros.tracking.scene_memory import PosedDepth, SceneMemory
from dynamic_slam_ros.tracking.seeding import Landmarks, Seed, find_seed
from dynamic_slam_ros.tracking.settings import TrackingSettings
from dynamic_slam_ros.tracking.shutter import Shutter

_REFERENCES = 2  # keyframes that a frame is aligned to

# Shares of the image that must be static and fit a keyframe.
_AGREEING_WITH_SEED, _AGREEING_WITHOUT_SEED = 0.015, 0.08
_MOST_DEVIATION = 0.02  # metres; a less certain pose is degraded
_SUSPICION = 1.0  # seconds
_HINT_RADIUS = 1.5  # metres
_BRIDGED = 0.3  # seconds of blocked view that the prior alone may span
_LEAST_STATIC = 0.04  # share of the image that a keyframe needs
_RESTART_AFTER, _RESTART_WITH_ODOMETRY_AFTER = 3.0, 0.5  # seconds of seeing only unknown places

_LEAST_COVERED = 0.65
_MOST_PARALLAX = 0.15  # distance from the nearest keyframe over the depth of its scene
_KEYFRAME_INTERVAL = SECOND // 10  # at least
_TRACKING_LINK_WORTH = 0.1  # the back end measures the same pair better


class CameraTracker:
    def __init__(
        self,
        settings: TrackingSettings,
        never_mapped: Collection[str] = (),
        graph: KeyframeGraph | None = None,
        repeatable: bool = True,
    ) -> None:
        """With a saved `graph` it starts lost. Unless `repeatable`, it never waits for its back end."""
        self.graph = graph or KeyframeGraph()
        self.shutter = Shutter()
        self.motion = MotionModel(settings.use_odometry)
        self._settings = settings
        self._never_mapped = never_mapped
        self._method = create_method(settings.method)
        self._back_end = BackEnd(self.graph, repeatable)
        self._memory = SceneMemory()
        self._masks = MaskCarrier()
        self._active = [len(self.graph) - 1] if self.graph else []  # the most useful first
        self._state = TrackingState.LOST
        self._blind_seconds = 0.0  # since vision last fixed the pose
        self._stranded_seconds = 0.0  # of those, with a clear view
        self._search_radius = math.inf  # metres round the believed pose, while lost
        self._suspicion = 0.0  # seconds for which the foreground is still left out
        self._base_hint: Array | None = None
        self._frames = 0

    def track(
        self,
        prepared: Prepared,
        model_view: ModelView | None = None,
        instances: Instances | None = None,
    ) -> TrackedFrame:
        """`model_view` and `instances` are whatever has arrived; neither need be of this frame."""
        self._frames += 1
        self._follow_back_end()
        if self._base_hint is not None and self.graph:
            robot = prepared.frame.robot
            mount = (
                se3.BODY_FROM_OPTICAL if robot.base_from_camera is None else robot.base_from_camera
            )
            self.assume_pose(self._base_hint @ mount, _HINT_RADIUS)
        prediction = self.motion.predict(prepared.frame.stamp, prepared.frame.robot)
        if not self.graph:
            return self._begin(prepared, instances)

        foreground = self._foreground(prepared.frame)
        prediction, seed = self._seed(prepared, prediction, foreground.depth)
        velocity = self.motion.velocity_to(seed.belief.pose) if seed else self.motion.velocity
        observation = self._observe(prepared, velocity)
        instances = self._masks.carry(observation, instances)
        fix = locate(
            self._method,
            observation,
            [self.graph.reference(index) for index in self._active],
            self._memory,
            prediction,
            seed,
            self._posed(model_view),
            self._excluded(instances),
            foreground,
        )
        self._suspicion = (
            _SUSPICION if fix.foreground_moves else self._suspicion - self.motion.interval
        )
        usable = (
            fix.static * (observation.frame.depth > foreground.depth)
            if self._suspicion > 0
            else fix.static
        )
        is_keyframe = self._accept(
            prepared, observation, replace(fix, static=usable), prediction, seed
        )
        self._memory.remember(observation, self.motion.pose, fix.static, fix.still_seconds)
        return self._result(observation.frame, fix.static, is_keyframe, instances)

    def hint(self, world_from_base: Array) -> None:
        """Take a user's rough pose of the robot, as from RViz, at the next frame."""
        self._base_hint = world_from_base

    def assume_pose(self, world_from_camera: Array, radius: float) -> None:
        """Search for the camera within `radius` metres of this pose."""
        self.motion.reset(world_from_camera, np.eye(6) * (radius / 3) ** 2)
        self._state, self._search_radius = TrackingState.LOST, radius
        self._blind_seconds = self._stranded_seconds = 0.0
        self._memory, self._base_hint = SceneMemory(), None
        if self.graph:
            self._active = self.graph.most_useful(
                range(len(self.graph)), world_from_camera, _REFERENCES
            )

    def finish(self) -> None:
        """Let the back end catch up, so that `graph.poses` are final."""
        before = self.graph.poses
        if self._refines:
            self._back_end.finish()
        self._move_with_keyframes(before)

    @property
    def _refines(self) -> bool:
        return self._settings.loop_closure and not self._settings.localize_only

    def _follow_back_end(self) -> None:
        before = self.graph.poses
        if self._refines:
            self._back_end.update()
        self._move_with_keyframes(before)

    def _move_with_keyframes(self, before: Array) -> None:
        if self.graph.poses is not before:
            shift = self.graph.poses[self._active[0]] @ se3.inverse(before[self._active[0]])
            self.motion.pose = shift @ self.motion.pose
            self._memory.shift(shift)

    def _begin(self, prepared: Prepared, instances: Instances | None) -> TrackedFrame:
        observation = observe(prepared.frame, prepared.features)
        instances = self._masks.carry(observation, instances)
        static = np.ones_like(prepared.frame.depth)
        if (excluded := self._excluded(instances)) is not None:
            static[excluded] = 0
        usable = _static_share(observation, static) >= _LEAST_STATIC
        if usable:
            self.motion.reset(first_pose(prepared.frame), np.zeros((6, 6)))
            self._active = [self.graph.add(Keyframe.of(observation, static), self.motion.pose)]
            self._memory.remember(
                observation, self.motion.pose, static, np.zeros(observation.clusters.count)
            )
            self._state, self._search_radius = TrackingState.TRACKING, 0.0
        return self._result(observation.frame, static, usable, instances)

    def _foreground(self, frame: Frame) -> Foreground:
        if not self.motion.has_odometry:
            return Foreground()
        return Foreground(foreground_depth(frame.depth), self._suspicion > 0)

    def _seed(
        self, prepared: Prepared, prediction: PoseBelief, foreground: float
    ) -> tuple[PoseBelief, Seed | None]:
        """Choose keyframes and match features. Relocalising replaces the prediction."""
        camera, graph = prepared.frame.camera, self.graph
        features = self.shutter.straighten_features(prepared.features, camera, self.motion.velocity)
        is_lost = self._state == TrackingState.LOST
        if is_lost and (
            found := relocalise(graph, features, prediction.pose, self._search_radius, self._frames)
        ):
            self._active, prediction = [found[0]], PoseBelief(found[1], 100 * np.eye(6))
        elif is_lost and math.isinf(self._search_radius):
            return prediction, None
        candidates = graph.around(self._active)
        self._active = graph.most_useful(candidates, prediction.pose, _REFERENCES)
        sources = [Landmarks(graph.keyframes[i].features, graph.poses[i]) for i in self._active]
        previous = self._memory.previous
        if previous is not None and not is_lost:
            known = previous.observation.features
            sources.append(
                Landmarks(known, previous.reference.body_from_camera, known.at(previous.static))
            )
        return prediction, find_seed(
            camera, features, self._memory.trust(features), sources, prediction, foreground
        )

    def _observe(self, prepared: Prepared, velocity: Array) -> Observation:
        if self._state == TrackingState.LOST:
            velocity = self.motion.velocity  # The jump back into the map is no motion.
        features = self.shutter.straighten_features(
            prepared.features, prepared.frame.camera, velocity
        )
        return observe(self.shutter.straighten(prepared.frame, velocity), features)

    def _posed(self, view: ModelView | None) -> PosedDepth | None:
        if view is None or view.anchor.keyframe >= len(self.graph):
            return None
        return PosedDepth(view.camera, view.depth, view.anchor.in_world(self.graph.poses))

    def _excluded(self, instances: Instances | None) -> Array | None:
        return None if instances is None else instances.of_classes(self._never_mapped)

    def _accept(
        self,
        prepared: Prepared,
        observation: Observation,
        fix: Fix,
        prediction: PoseBelief,
        seed: Seed | None,
    ) -> bool:
        """Decide the state and the pose. True if the frame became a keyframe."""
        was_lost = self._state == TrackingState.LOST
        if was_lost:
            is_fixed = (
                seed is not None and seed.inliers >= 20 and fix.agreeing >= 2 * _AGREEING_WITH_SEED
            )
        else:
            is_fixed = fix.agreeing >= (_AGREEING_WITH_SEED if seed else _AGREEING_WITHOUT_SEED)
            # Fast motion can outrun the keyframes while the last frame still holds the pose.
            is_fixed |= seed is not None and seed.inliers >= 40
        if not is_fixed:
            return self._go_blind(observation, fix, prediction)

        is_sure = np.trace(fix.belief.covariance[:3, :3]) < _MOST_DEVIATION**2
        self._state = TrackingState.TRACKING if is_sure else TrackingState.DEGRADED
        self._blind_seconds = self._stranded_seconds = self._search_radius = 0.0
        if was_lost:
            self.motion.reset(fix.belief.pose, fix.belief.covariance)
            return False
        self.motion.correct(fix.belief, bool(is_sure), fix.cautious)
        static_features = prepared.features.subset(prepared.features.at(fix.static) > 0.5)
        self.shutter.learn(
            prepared.frame.stamp, static_features, prepared.frame.camera, self.motion.pose
        )
        return self._needs_keyframe(observation, fix) and self._add_keyframe(
            observation, fix, fix.belief.information
        )

    def _go_blind(self, observation: Observation, fix: Fix, prediction: PoseBelief) -> bool:
        motion = self.motion
        self._blind_seconds += motion.interval
        is_blocked = len(observation.samples[1]) > 0
        if self._state != TrackingState.LOST and is_blocked and self._blind_seconds < _BRIDGED:
            self._state = TrackingState.DEGRADED
            motion.correct(prediction, trusted=False)
            return False
        self._state = TrackingState.LOST
        motion.coast()
        speed = 0.15 if motion.has_odometry else 2.0  # m/s at which the believed pose goes wrong
        self._search_radius = max(self._search_radius, 0.5) + speed * motion.interval

        # In a place that it does not know, waiting to relocalise would mean waiting for ever.
        static = fix.static if motion.has_odometry else np.ones_like(fix.static)
        is_clear = len(observation.features) > 50 and _static_share(observation, static) > 0.15
        self._stranded_seconds = self._stranded_seconds + motion.interval if is_clear else 0.0
        patience = _RESTART_WITH_ODOMETRY_AFTER if motion.has_odometry else _RESTART_AFTER
        if self._stranded_seconds < patience or math.isinf(self._search_radius):
            return False
        doubt = np.eye(6) / (self._search_radius / 3) ** 2
        if not self._add_keyframe(observation, replace(fix, static=static), doubt):
            return False
        self._state, self._search_radius = TrackingState.DEGRADED, 0.0
        self._blind_seconds = self._stranded_seconds = 0.0
        motion.reset(motion.pose, np.zeros((6, 6)))
        return True

    def _needs_keyframe(self, observation: Observation, fix: Fix) -> bool:
        graph = self.graph
        if abs(observation.frame.stamp - graph.keyframes[-1].stamp) < _KEYFRAME_INTERVAL:
            return False
        parallax = min(
            math.dist(graph.poses[i][:3, 3], fix.belief.pose[:3, 3])
            / graph.keyframes[i].scene_depth
            for i in self._active
        )
        return fix.covered < _LEAST_COVERED or parallax > _MOST_PARALLAX

    def _add_keyframe(self, observation: Observation, fix: Fix, information: Array) -> bool:
        if self._settings.localize_only or _static_share(observation, fix.static) < _LEAST_STATIC:
            return False
        parent, pose = self._active[0], self.motion.pose
        index = self.graph.add(Keyframe.of(observation, fix.static), pose)
        relative = se3.inverse(self.graph.poses[parent]) @ pose
        self.graph.link(Link(parent, index, relative, _TRACKING_LINK_WORTH * information))
        self._active = [index, parent]
        return True

    def _result(
        self, frame: Frame, static: Array, is_keyframe: bool, instances: Instances | None
    ) -> TrackedFrame:
        pose, anchor = self.motion.pose, None
        if not math.isinf(self._search_radius) and self.graph:
            anchor = Anchored(
                self._active[0], se3.inverse(self.graph.poses[self._active[0]]) @ pose
            )
        return TrackedFrame(
            frame,
            self._state,
            pose,
            self.motion.covariance,
            static,
            anchor,
            self.graph.poses,
            is_keyframe,
            instances,
        )


def _static_share(observation: Observation, static: Array) -> float:
    return np.count_nonzero((static > 0.5) & (observation.frame.depth > 0)) / static.size
