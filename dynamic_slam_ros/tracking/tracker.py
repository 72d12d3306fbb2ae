"""The camera tracker: a pose and static scores for each frame, and the keyframes behind them."""

from collections.abc import Collection

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.tracking.back_end.back_end import BackEnd
from dynamic_slam_ros.tracking.back_end.keyframes import KeyframeGraph
from dynamic_slam_ros.tracking.back_end.relocaliser import relocalise
from dynamic_slam_ros.tracking.frame_alignment import Fix, Locator
from dynamic_slam_ros.tracking.front_end.foreground import ForegroundCheck
from dynamic_slam_ros.tracking.front_end.map_origin import first_pose
from dynamic_slam_ros.tracking.front_end.mask_propagation import MaskCarrier
from dynamic_slam_ros.tracking.front_end.motion_model import MotionModel, squared_mahalanobis
from dynamic_slam_ros.tracking.front_end.observation import Observation, Prepared, observe
from dynamic_slam_ros.tracking.front_end.parameters import FrontEndParameters
from dynamic_slam_ros.tracking.front_end.rolling_shutter import Shutter, restore_moving
from dynamic_slam_ros.tracking.front_end.scene_memory import PosedDepth, SceneMemory
from dynamic_slam_ros.tracking.front_end.seeding import Landmarks, Seed, SeedSearch
from dynamic_slam_ros.tracking.keyframe_selection import Keyframing, static_share
from dynamic_slam_ros.tracking.methods import METHODS
from dynamic_slam_ros.tracking.settings import TrackingSettings
from dynamic_slam_ros.tracking.states import Status
from dynamic_slam_ros.values.frame import Frame
from dynamic_slam_ros.values.results import Instances, ModelView, TrackedFrame, TrackingState
from dynamic_slam_ros.values.sensor_model import SensorModel
from dynamic_slam_ros.vision.alignment import PoseBelief

_SEARCH_SLACK = 0.3  # metres
_HINT_RADIUS = 1.5  # metres
_CLEAR_FEATURES, _CLEAR_SHARE = 50, 0.08  # a view in which mapping could begin
_RELOCALISED = 100 * np.eye(6)  # information of a pose that is only a place to start from


class CameraTracker:
    def __init__(
        self,
        settings: TrackingSettings,
        never_mapped: Collection[str] = (),
        graph: KeyframeGraph | None = None,
        repeatable: bool = True,
    ) -> None:
        """With a saved `graph` it starts lost. It waits for its back end only if `repeatable`."""
        self.graph = graph or KeyframeGraph()
        p = self._p = FrontEndParameters()
        self.shutter = Shutter(p.shutter)
        self.motion = MotionModel(settings.use_odometry)
        self._maps = not settings.localize_only
        self._never_mapped = never_mapped
        self._back_end = (
            BackEnd(self.graph, repeatable) if self._maps and settings.loop_closure else None
        )
        self._keyframes = Keyframing(self.graph)
        self._status = Status()
        self._memory = SceneMemory(p.memory)
        self._foreground = ForegroundCheck(p.foreground)
        self._method = METHODS[settings.method](settings)
        self._locator = Locator(self._method, self._memory, self._foreground)
        self._masks = MaskCarrier()
        self._base_hint: Array | None = None

    def track(
        self,
        prepared: Prepared,
        model_view: ModelView | None = None,
        instances: Instances | None = None,
    ) -> TrackedFrame:
        """`model_view` and `instances` are whatever has arrived; neither need be of this frame."""
        frame = prepared.frame
        self._follow_back_end()
        self._take_hint(frame)
        prediction = self.motion.predict(frame.stamp, frame.robot)
        self._foreground.find(frame.depth, self.motion)
        prediction, seed = self._seed(prepared, prediction) if self.graph else (prediction, None)
        start = self._guess(frame, prediction, seed) or seed

        observation = self._observe(prepared, start)
        instances = self._masks.carry(observation, instances)
        excluded = None if instances is None else instances.of_classes(self._never_mapped)
        if not self.graph:
            fix, is_keyframe = self._begin(observation, excluded)
        else:
            fix = self._locator.locate(
                observation,
                self._keyframes.references(),
                prediction,
                start,
                self._posed(model_view),
                excluded,
                self._status.is_lost,
            )
            if self._status.accepts(fix, seed):
                is_keyframe = self._take_fix(prepared, observation, fix)
            else:
                fix = fix.without_evidence()
                is_keyframe = self._go_blind(observation, fix, prediction)

        pose = self.motion.pose
        self._memory.remember(observation, pose, fix.static, fix.still_seconds)
        return TrackedFrame(
            restore_moving(observation.frame, frame, fix.static),
            self._status.state,
            pose,
            self.motion.covariance,
            fix.static,
            self._keyframes.anchor(pose) if self._status.is_in_map else None,
            self.graph.poses,
            is_keyframe,
            instances,
            full_frame=prepared.full_frame,
        )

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
            self._status = Status(radius, is_trusted)
            self._memory.forget()
            self._keyframes.choose(world_from_camera, anywhere=True)

    def finish(self) -> None:
        """Let the back end catch up, so that `graph.poses` are final."""
        self._follow_back_end(finish=True)

    def _follow_back_end(self, finish: bool = False) -> None:
        before = self.graph.poses
        if self._back_end is not None:
            (self._back_end.finish if finish else self._back_end.update)()
        if self.graph.poses is not before:
            nearest = self._keyframes.active[0]
            shift = self.graph.poses[nearest] @ se3.inverse(before[nearest])
            self.motion.pose = se3.renormalised(shift @ self.motion.pose)
            self._memory.shift(shift)

    def _take_hint(self, frame: Frame) -> None:
        if self._base_hint is not None:
            mount = frame.robot.base_from_camera
            self.assume_pose(
                self._base_hint @ (se3.BODY_FROM_OPTICAL if mount is None else mount), _HINT_RADIUS
            )
            self._base_hint = None

    def _seed(self, prepared: Prepared, prediction: PoseBelief) -> tuple[PoseBelief, Seed | None]:
        """Choose keyframes and match features. Relocalising replaces the prediction."""
        camera, graph, status = prepared.frame.camera, self.graph, self._status
        features = self.shutter.straighten_features(prepared.features, camera, self.motion.velocity)
        trust = self._memory.trust(features)
        if status.is_lost:
            # Odometry has kept the labels true, so a carried thing cannot pass for its old place.
            usable = features.subset(trust > 0.5) if self.motion.has_odometry else features
            if found := relocalise(
                graph, usable, prediction.pose, status.search_radius, prepared.frame.stamp
            ):
                self._keyframes.active, prediction = [found[0]], PoseBelief(found[1], _RELOCALISED)
            elif not status.is_in_map:
                return prediction, None
        self._keyframes.choose(prediction.pose)
        matched = self._keyframes.active[: 1 if status.state == TrackingState.TRACKING else None]
        sources = [
            Landmarks(graph.keyframes[index].features, graph.poses[index]) for index in matched
        ]
        if (previous := self._memory.previous) is not None and not status.is_lost:
            known = previous.observation.features
            sources.append(
                Landmarks(known, previous.reference.body_from_camera, known.at(previous.static))
            )
        seed = SeedSearch(
            camera,
            features,
            trust,
            sources,
            prediction,
            self._foreground.depth,
            SensorModel(),
            self._p.seed,
        ).find()
        if (
            seed
            and status.is_lost
            and se3.separation(self.motion.pose, seed.belief.pose)[0]
            > status.search_radius + _SEARCH_SLACK
        ):
            return prediction, None  # a place that only looks the same
        return prediction, seed

    def _guess(self, frame: Frame, prediction: PoseBelief, seed: Seed | None) -> Seed | None:
        """The method's own, in place of a weak seed. Unlike features, it vouches for nothing."""
        previous = self._memory.previous
        if previous is None or self._status.is_lost or (seed and seed.is_sure):
            return None
        belief = self._method.guess(frame, previous, prediction)
        return Seed(belief, 0, squared_mahalanobis(prediction, belief), None) if belief else None

    def _observe(self, prepared: Prepared, seed: Seed | None) -> Observation:
        velocity = self.motion.velocity
        if seed and not self._status.is_lost:  # The jump back into the map is no motion.
            velocity = self.motion.velocity_to(seed.belief.pose)
        features = self.shutter.straighten_features(
            prepared.features, prepared.frame.camera, velocity
        )
        return observe(
            self.shutter.straighten(prepared.frame, velocity), features, is_seeded=seed is not None
        )

    def _posed(self, view: ModelView | None) -> PosedDepth | None:
        if view is None or view.anchor.keyframe >= len(self.graph):
            return None
        return PosedDepth(view.camera, view.depth, view.anchor.in_world(self.graph.poses))

    def _begin(self, observation: Observation, excluded: Array | None) -> tuple[Fix, bool]:
        fix = Fix.assumed(observation, first_pose(observation.frame), excluded)
        is_keyframe = self._keyframes.add(
            observation, fix.static, fix.belief.pose, fix.belief.information
        )
        if is_keyframe:
            self._keyframes.doubt_newest()
            self.motion.reset(fix.belief.pose, fix.belief.covariance)
            self._status.found(fix.belief.covariance)
        return fix, is_keyframe

    def _take_fix(self, prepared: Prepared, observation: Observation, fix: Fix) -> bool:
        """True if the frame became a keyframe."""
        was_lost, belief, frame = self._status.is_lost, fix.belief, prepared.frame
        self._status.found(belief.covariance)
        if was_lost:
            self.motion.reset(belief.pose, belief.covariance)
            return False
        self.motion.correct(belief, self._status.state == TrackingState.TRACKING, fix.cautious)
        static_features = prepared.features.subset(prepared.features.at(fix.static) > 0.5)
        self.shutter.learn(frame.stamp, static_features, frame.camera, belief.pose)
        self._keyframes.revise_doubted(observation, fix.static, belief.pose)
        if not self._maps or not self._keyframes.is_due(frame.stamp, belief.pose, fix.covered):
            return False
        static = self._foreground.left_out(fix.static, observation.frame.depth)
        return self._keyframes.add(observation, static, belief.pose, belief.information)

    def _go_blind(self, observation: Observation, fix: Fix, prediction: PoseBelief) -> bool:
        """Go on by the prior. True if mapping begins again from here."""
        motion, status = self.motion, self._status
        static = self._foreground.left_out(fix.static, observation.frame.depth)
        is_clear = (
            len(observation.features) > _CLEAR_FEATURES
            and static_share(observation, static) > _CLEAR_SHARE
        )
        status.missed(
            motion.interval, len(observation.samples[1]) > 0, is_clear, motion.has_odometry
        )
        if status.is_lost:
            motion.dead_reckon()
        else:
            motion.correct(prediction, trusted=False)
        if not self._maps or not status.is_stranded(motion.has_odometry):
            return False
        doubt = motion.covariance if motion.has_odometry else np.eye(6) * status.search_radius**2
        if not self._keyframes.add(observation, static, motion.pose, np.linalg.inv(doubt)):
            return False
        self._keyframes.doubt_newest()
        status.found(doubt)
        motion.reset(motion.pose, np.zeros((6, 6)))
        return True
