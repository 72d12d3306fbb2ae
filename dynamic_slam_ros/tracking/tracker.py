"""The camera tracker: a pose and static scores for each frame, and the keyframes behind them."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.tracking.back_end.back_end import BackEnd
from dynamic_slam_ros.tracking.back_end.keyframes import KeyframeGraph
from dynamic_slam_ros.tracking.back_end.links import LinkKind
from dynamic_slam_ros.tracking.floor.leveller import Leveller
from dynamic_slam_ros.tracking.frame_alignment import Evidence, Fix, FrameAligner
from dynamic_slam_ros.tracking.frame_seeding import FrameSeeder
from dynamic_slam_ros.tracking.front_end.foreground import ForegroundCheck
from dynamic_slam_ros.tracking.front_end.mask_propagation import MaskCarrier
from dynamic_slam_ros.tracking.front_end.motion_model import MotionModel
from dynamic_slam_ros.tracking.front_end.observation import (
    Observation,
    Prepared,
    observe,
    repeats_color,
)
from dynamic_slam_ros.tracking.front_end.rolling_shutter import Shutter, restore_moving
from dynamic_slam_ros.tracking.front_end.scene_memory import PosedDepth, SceneMemory
from dynamic_slam_ros.tracking.front_end.seeding import Seed, start_and_prior
from dynamic_slam_ros.tracking.front_end.sensor_learning import SensorLearner
from dynamic_slam_ros.tracking.keyframe_selection import KeyframeSelector, static_share
from dynamic_slam_ros.tracking.methods import METHODS
from dynamic_slam_ros.tracking.parameters import TrackerParameters
from dynamic_slam_ros.tracking.settings import TrackingSettings
from dynamic_slam_ros.tracking.states import StateMachine
from dynamic_slam_ros.values.frame import Frame
from dynamic_slam_ros.values.results import Instances, ModelView, TrackedFrame, TrackingState
from dynamic_slam_ros.values.sensor_model import SensorModel
from dynamic_slam_ros.vision.alignment import PoseBelief


class CameraTracker:
    """Takes frames in order, and gives each a pose in the map, its covariance and static scores.

    With a saved `graph` it starts lost. It waits for its back end only if `repeatable`.
    """

    def __init__(
        self,
        settings: TrackingSettings,
        never_mapped: Collection[str] = (),
        graph: KeyframeGraph | None = None,
        repeatable: bool = True,
        parameters: TrackerParameters | None = None,
    ) -> None:
        self._parameters = parameters = parameters or TrackerParameters()
        self._maps, self._never_mapped = not settings.localize_only, never_mapped
        self.graph = graph or KeyframeGraph()
        self._learner = SensorLearner(parameters.front_end.learning)
        self.shutter = Shutter(parameters.front_end.shutter)
        self.motion = MotionModel(settings.use_odometry, parameters.front_end.motion)
        self._back_end = BackEnd(
            self.graph,
            parameters.back_end,
            repeatable,
            closes_loops=self._maps and settings.loop_closure,
        )
        self._keyframes = KeyframeSelector(self.graph, parameters)
        self._states = StateMachine(parameters.states)
        self._memory = SceneMemory(parameters.front_end.memory)
        self._foreground = ForegroundCheck(parameters.front_end.foreground)
        self._masks = MaskCarrier()
        self._leveller = Leveller(self.graph)
        method = METHODS[settings.method](settings)
        self._seeder = FrameSeeder(
            method=method,
            keyframes=self._keyframes,
            memory=self._memory,
            states=self._states,
            motion=self.motion,
            parameters=parameters,
        )
        self._aligner = FrameAligner(method, self._memory, self._foreground, parameters)
        self._base_hint: Array | None = None
        self._last: tuple[Prepared, TrackedFrame] | None = None

    @property
    def sensor(self) -> SensorModel:
        return self._learner.model

    def track(
        self,
        prepared: Prepared,
        model_view: ModelView | None = None,
        instances: Instances | None = None,
    ) -> TrackedFrame:
        """The steps of `docs/methods.md`.

        `model_view` and `instances` are whatever has arrived; neither need be of this frame.
        """
        prepared = self._with_true_mount(prepared)
        if (repeat := self._as_repeat(prepared)) is not None:
            return repeat
        self._follow_back_end()
        self._take_hint(prepared.frame)

        prediction = self._predict(prepared.frame)
        prediction, seed = self._seed(prepared, prediction)
        observation = self._straighten(prepared, prediction, seed)
        instances = self._masks.carry(observation, instances)
        excluded = None if instances is None else instances.of_classes(self._never_mapped)
        keyframe_count = len(self.graph)
        if self.graph:
            evidence = Evidence(
                observation=observation,
                prediction=prediction,
                seed=seed,
                model=self._posed(model_view),
                excluded=excluded,
            )
            fix = self._align(evidence)
            fix = self._decide(evidence, fix)
            self._learn(prepared, observation, fix)
        else:
            fix = self._begin(observation, excluded)

        self._memory.remember(observation, self.motion.pose, fix.static, fix.still_seconds)
        self._level(observation, fix)
        tracked = self._result(
            prepared, observation, fix, instances, is_keyframe=len(self.graph) > keyframe_count
        )
        self._last = prepared, tracked
        return tracked

    def hint(self, world_from_base: Array) -> None:
        """Take a user's rough pose of the robot, as from RViz, at the next frame."""
        self._base_hint = world_from_base

    def assume_pose(
        self, world_from_camera: Array, radius: float, is_trusted: bool = False
    ) -> None:
        """Search for the camera within `radius` metres of this pose.

        If it `is_trusted`, mapping goes on from it as soon as the place proves to be a new one.
        """
        if self.graph:
            self.motion.reset(world_from_camera, np.eye(6) * (radius / 3) ** 2)
            self._states.search_near(radius, is_trusted)
            self._memory.forget()
            self._keyframes.choose(world_from_camera, anywhere=True)

    def finish(self) -> None:
        """Let the back end catch up, so that `graph.poses` are final."""
        self._follow_back_end(finish=True)

    def _with_true_mount(self, prepared: Prepared) -> Prepared:
        frame = self._leveller.remounted(prepared.frame, self.sensor)
        self.motion.remount(self._leveller.mount.told_from_true)
        return replace(prepared, frame=frame)

    def _as_repeat(self, prepared: Prepared) -> TrackedFrame | None:
        """The last result, extrapolated, if this frame has no colour image of its own."""
        limit = self._parameters.states.longest_repeat
        if self._last is None or not repeats_color(prepared, self._last[0], limit):
            return None
        frame, tracked = prepared.frame, self._last[1]
        if tracked.anchor is None:
            return None
        pose = self.motion.extrapolated(frame.stamp, frame.robot)
        return replace(
            tracked,
            frame=frame,
            full_frame=prepared.full_frame,
            world_from_camera=pose,
            anchor=self._keyframes.anchor(pose),
            keyframe_poses=self.graph.poses,
            is_keyframe=False,
        )

    def _follow_back_end(self, finish: bool = False) -> None:
        graph, poses, maps = self.graph, self.graph.poses, self.graph.maps
        (self._back_end.finish if finish else self._back_end.update)(self.sensor)
        if graph.poses is not poses:
            nearest, before = self._keyframes.active[0], self.motion.pose
            self._follow_keyframe(poses)
            self._states.corrected(se3.separation(before, self.motion.pose)[0])
            if 0 <= graph.maps[nearest] != maps[nearest]:
                self._states.joined_map()

    def _follow_keyframe(self, poses_before: Array) -> None:
        nearest = self._keyframes.active[0]
        shift = self.graph.poses[nearest] @ se3.inverse(poses_before[nearest])
        self.motion.pose = se3.renormalised(shift @ self.motion.pose)
        self._memory.shift(shift)

    def _take_hint(self, frame: Frame) -> None:
        if self._base_hint is not None:
            mount = frame.robot.base_from_camera
            pose = self._base_hint @ (se3.BODY_FROM_OPTICAL if mount is None else mount)
            self.assume_pose(pose, self._parameters.states.hint_radius)
            self._base_hint = None

    def _predict(self, frame: Frame) -> PoseBelief:
        prediction = self.motion.predict(frame.stamp, frame.robot)
        self._foreground.find(frame.depth, self.motion)
        return prediction

    def _seed(self, prepared: Prepared, prediction: PoseBelief) -> tuple[PoseBelief, Seed | None]:
        if not self.graph:
            return prediction, None
        frame = prepared.frame
        features = self.shutter.straighten_features(
            prepared.features, frame.camera, self.motion.velocity
        )
        return self._seeder.seed(frame, features, prediction, self._foreground.depth, self.sensor)

    def _straighten(
        self, prepared: Prepared, prediction: PoseBelief, seed: Seed | None
    ) -> Observation:
        velocity = self.motion.velocity
        if seed and not self._states.is_lost:  # The jump back into the map is no motion.
            velocity = self.motion.velocity_to(start_and_prior(prediction, seed)[0])
        features = self.shutter.straighten_features(
            prepared.features, prepared.frame.camera, velocity
        )
        frame = self.shutter.straighten(prepared.frame, velocity)
        return observe(frame, features, is_seeded=seed is not None, sensor=self.sensor)

    def _align(self, evidence: Evidence) -> Fix:
        return self._aligner.align(evidence, self._keyframes.references(), self._states.is_lost)

    def _posed(self, view: ModelView | None) -> PosedDepth | None:
        graph = self.graph
        if view is None or view.anchor.keyframe >= len(graph):
            return None
        if graph.maps[view.anchor.keyframe] != graph.maps[self._keyframes.active[0]]:
            return None
        return PosedDepth(view.camera, view.depth, view.anchor.in_world(graph.poses))

    def _begin(self, observation: Observation, excluded: Array | None) -> Fix:
        """The first frame that shows enough defines the map."""
        fix = Fix.assumed(
            observation, self._leveller.first_pose(observation.frame, self.sensor), excluded
        )
        if self._keyframes.add(observation, fix.static, fix.belief.pose, LinkKind.TRACKED):
            self.motion.reset(fix.belief.pose, fix.belief.covariance)
            self._states.began_map(is_first=True)
            self._foreground.begin_map()
        return fix

    def _decide(self, evidence: Evidence, fix: Fix) -> Fix:
        """Take the alignment or go on without it; make a keyframe or begin a map if it is time."""
        inliers = evidence.seed.inliers if evidence.seed else 0
        if self._states.accepts(
            fix.agreeing, inliers, fix.belief.position_sigma, self.motion.has_odometry
        ):
            self._take(evidence, fix)
            return fix
        return self._dead_reckon(evidence, fix.without_evidence())

    def _take(self, evidence: Evidence, fix: Fix) -> None:
        motion, states, keyframes = self.motion, self._states, self._keyframes
        observation, belief, was_lost = evidence.observation, fix.belief, states.is_lost
        states.aligned(
            motion.interval, belief.position_sigma, keyframes.scene_depth, motion.has_odometry
        )
        if was_lost:
            keyframes.follow(None, belief.covariance, covered=1.0)
            motion.reset(belief.pose, belief.covariance)
            if self.graph.maps[keyframes.active[0]] != self.graph.maps[-1]:
                states.joined_map()
            return
        is_sure = states.state == TrackingState.TRACKING
        keyframes.follow(se3.relative(motion.pose, belief.pose), belief.covariance, fix.covered)
        motion.correct(belief, is_sure, fix.cautious)
        keyframes.revise_first(observation, fix.static, belief.pose)
        if self._maps and keyframes.is_due(
            observation.frame.stamp, belief.pose, fix.covered, states.is_tentative
        ):
            is_firm = (
                is_sure
                and evidence.seed is not None
                and fix.covered >= self._parameters.keyframes.thin_cover
            )
            kind = LinkKind.TRACKED if is_firm or motion.has_odometry else LinkKind.WEAKLY_TRACKED
            static = self._foreground.left_out(fix.static, observation.frame.depth)
            if keyframes.add(observation, static, belief.pose, kind) and not motion.has_odometry:
                states.made_keyframe(self.graph.newest_link_sigma)

    def _dead_reckon(self, evidence: Evidence, fix: Fix) -> Fix:
        motion, states, observation = self.motion, self._states, evidence.observation
        before = motion.pose
        is_clear = len(observation.features) > self._parameters.states.clear_features
        if motion.has_odometry:  # It has kept the static scores true.
            static = self._foreground.left_out(fix.static, observation.frame.depth)
            is_clear &= static_share(observation, static) > self._parameters.states.clear_share
        else:
            is_clear = is_clear and self._seeder.is_trackable(observation)
        states.missed(
            motion.interval,
            sigma=evidence.prediction.position_sigma,
            has_depth=len(observation.samples[1]) > 0,
            is_clear=is_clear,
            has_odometry=motion.has_odometry,
        )
        if states.is_lost:
            motion.dead_reckon()
        else:
            motion.correct(evidence.prediction, trusted=False)
        self._keyframes.follow(se3.relative(before, motion.pose), motion.covariance, covered=0.0)
        return self._begin_new_map(evidence, fix) if self._maps and states.has_timed_out else fix

    def _begin_new_map(self, evidence: Evidence, fix: Fix) -> Fix:
        motion, observation = self.motion, evidence.observation
        bridge = self._states.bridge(motion.has_odometry)
        if bridge == LinkKind.GUESS:
            self._keyframes.covariance = self._states.guess_covariance
        if motion.has_odometry:
            static = self._foreground.left_out(fix.static, observation.frame.depth)
        else:  # The scores were carried along wrong poses, and mean nothing.
            fix = Fix.assumed(observation, motion.pose, evidence.excluded)
            static = fix.static
            self._memory.forget()
        if self._keyframes.add(observation, static, motion.pose, bridge):
            self._states.began_map(is_first=False)
            self._foreground.begin_map()
            motion.reset(motion.pose, np.zeros((6, 6)))
        return fix

    def _learn(self, prepared: Prepared, observation: Observation, fix: Fix) -> None:
        frame, learner, pose = prepared.frame, self._learner, self.motion.pose
        self.motion.note_view(holds_every_direction=not fix.has_free_direction)
        learner.note_frame(prepared, self.motion.interval)
        if self._states.state != TrackingState.TRACKING:
            return
        static_features = prepared.features.subset(prepared.features.at(fix.static) > 0.5)
        self.shutter.learn(frame.stamp, static_features, frame.camera, pose)
        keyframe = self._keyframes.active[0]
        if learner.is_due(frame.stamp) and self.graph.keyframes[keyframe].stamp != frame.stamp:
            learner.measure(observation, fix.static, self.graph.reference(keyframe), pose)
            scale = self._parameters.back_end.error_scale
            self.graph.expected_error_scale = float(
                np.clip(scale.per_distortion * self.sensor.depth_distortion, *scale.limits)
            )
            learner.set(readout_time=self.shutter.readout, pose_error_scale=self.graph.error_scale)

    def _level(self, observation: Observation, fix: Fix) -> None:
        if self._states.state != TrackingState.TRACKING:
            return
        frame, anchor = observation.frame, self._keyframes.active[0]
        move = self._leveller.observe(frame, fix.static, self.motion.pose, anchor, self.sensor)
        if move is not None:
            poses = self.graph.poses
            self._back_end.move_map(move)
            self._follow_keyframe(poses)

    def _result(
        self,
        prepared: Prepared,
        observation: Observation,
        fix: Fix,
        instances: Instances | None,
        is_keyframe: bool,
    ) -> TrackedFrame:
        graph, states, pose = self.graph, self._states, self.motion.pose
        anchor = self._keyframes.anchor(pose) if states.is_in_map else None
        state, local = TrackingState.LOST, self.motion.covariance
        covariance = states.guess_covariance
        if anchor is not None:
            state = states.published_state(
                is_placed=graph.is_related_to_origin(anchor.keyframe),
                is_map_loaded=graph.loaded_count > 0,
            )
            local = local + self.sensor.systematic_covariance(
                anchor.keyframe_from_pose, self._keyframes.scene_depth
            )
            if not fix.has_free_direction:
                local = local * graph.error_scale**2
            inherited = se3.carry_covariance(
                se3.inverse(anchor.keyframe_from_pose), graph.covariances[anchor.keyframe]
            )
            covariance = inherited + local + states.carried_covariance
        return TrackedFrame(
            frame=restore_moving(observation.frame, prepared.frame, fix.static),
            state=state,
            world_from_camera=pose,
            covariance=covariance,
            static=fix.static,
            anchor=anchor,
            keyframe_poses=graph.poses,
            is_keyframe=is_keyframe,
            instances=instances,
            sensor=self.sensor,
            keyframe_maps=graph.maps,
            covariance_to_anchor=local,
            full_frame=prepared.full_frame,
            levelling=self._leveller.levelling,
            is_tracked_locally=states.state == TrackingState.TRACKING,
        )
