"""Everything that is known of one object."""

import math
from collections import Counter, deque
from dataclasses import dataclass, field

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.geometry.grid import Grid
from dynamic_slam_ros.objects.views import View
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.jit import brief_kernel
from dynamic_slam_ros.support.stamps import SECOND
from dynamic_slam_ros.values.frame import RobotState
from dynamic_slam_ros.values.results import (
    UNKNOWN_CLASS,
    Anchored,
    Detection,
    ObjectState,
    TrackedFrame,
)
from dynamic_slam_ros.vision.depth_view import DepthView

_CORNERS = np.array(list(np.ndindex(2, 2, 2))) * 3 + np.arange(3)  # flat indices into a box
_MOST_VIEWS = 30
_VELOCITY_WINDOW = SECOND // 2
_LONGEST_COAST = 5.0  # seconds for which a hidden object is taken to keep turning
_MOVING_SHIFT = 0.012  # metres, of its corners within the velocity window, per metre of range
_HELD_SLIP = 0.01  # metres that a held object may seem to slip in the gripper within that window


@dataclass(frozen=True)
class _Sighting:
    stamp: int
    world_from_object: Array
    camera_from_object: Array
    gripper_from_object: Array | None


@dataclass
class RigidObject:
    """Its frame sits at the centre of its first view, with the map's axes at that time."""

    views: list[View]
    box: Array
    anchor: Anchored  # its pose when last seen
    first_anchor: Anchored
    born: int
    seen: int  # stamp
    colors: Array  # histogram
    onset: Anchored | None = None  # where it was first noticed, maybe as a candidate that failed
    id: int = 0  # 0 while on probation
    twist: Array = field(default_factory=lambda: np.zeros(6))
    moving: bool = False
    has_moved: bool = False
    visible: bool = True
    class_scores: Counter[str] = field(default_factory=Counter)
    detections: int = 0
    misses: int = 0  # masks in which it was in view and not detected
    search_seconds: float = 0.0  # for which something like it has been in view while it was lost
    vindicated: int = 0  # stamp at which a doubt about its pose last proved needless
    shape: Grid | None = None  # signed distances of its category's prior, fitted to its views
    fitted_views: int = 0
    recent_depth_views: list[tuple[int, DepthView]] = field(
        default_factory=list
    )  # with their stamps
    _sightings: deque[_Sighting] = field(default_factory=deque)
    _is_held: bool = False
    _rides_along: bool = False  # with the camera

    @property
    def corners(self) -> Array:
        return self.box.take(_CORNERS)

    @property
    def radius(self) -> float:
        return float(np.linalg.norm(self.box[1] - self.box[0])) / 2

    @property
    def class_name(self) -> str:
        return self.class_scores.most_common(1)[0][0] if self.class_scores else UNKNOWN_CLASS

    def predict(self, tracked: TrackedFrame) -> Array:
        """`world_from_object` at this frame: in the gripper, or at constant velocity."""
        gripper = tracked.frame.robot.camera_from_gripper
        if (
            self._is_held
            and gripper is not None
            and self._sightings[-1].gripper_from_object is not None
        ):
            return tracked.world_from_camera @ gripper @ self._sightings[-1].gripper_from_object
        pose = self.anchor.in_world(tracked.keyframe_poses)
        seconds = min(abs(tracked.frame.stamp - self.seen) / SECOND, _LONGEST_COAST) * self.moving
        predicted = pose @ se3.exp(np.concatenate([np.zeros(3), self.twist[3:] * seconds]))
        # Travel changes sooner than spin does, so it is trusted for less long.
        predicted[:3, 3] += pose[:3, :3] @ self.twist[:3] * min(seconds, 0.7)
        return predicted

    def guesses(self, tracked: TrackedFrame) -> list[Array]:
        """`camera_from_object` at this frame, the likeliest first.

        What is carried along with the camera moves smoothly in the image but jerkily in the world.
        """
        guesses = [se3.inverse(tracked.world_from_camera) @ self.predict(tracked)]
        recent = list(self._sightings)[-3:]
        elapsed = tracked.frame.stamp - self.seen
        if recent and 0 < elapsed < _VELOCITY_WINDOW and not self._is_held:
            first, last = recent[0], recent[-1]
            step = se3.between(first.camera_from_object, last.camera_from_object)
            riding = last.camera_from_object @ se3.exp(
                step * elapsed / max(last.stamp - first.stamp, 1)
            )
            if self.shift(riding, guesses[0]) > 0.003:
                guesses.insert(0 if self._rides_along else 1, riding)
        return guesses

    def observe(self, tracked: TrackedFrame, world_from_object: Array) -> None:
        stamp, sightings = tracked.frame.stamp, self._sightings
        while sightings and not 0 < stamp - sightings[0].stamp <= _VELOCITY_WINDOW:
            sightings.popleft()
        camera_from_object = se3.relative(tracked.world_from_camera, world_from_object)
        now = _Sighting(
            stamp,
            world_from_object,
            camera_from_object,
            _in_gripper(tracked.frame.robot, camera_from_object),
        )
        if sightings:
            oldest, recent = sightings[0], sightings[max(len(sightings) - 3, 0)]
            self.twist = _velocity(recent, now)
            in_image = self.shift(recent.camera_from_object, camera_from_object)
            self._rides_along = in_image < self.shift(recent.world_from_object, world_from_object)
            shift = self.shift(oldest.world_from_object, world_from_object)
            is_moving = shift > _MOVING_SHIFT * max(float(camera_from_object[2, 3]), 1.0)
            self.moving = is_moving or (
                self.moving and stamp - oldest.stamp < 0.8 * _VELOCITY_WINDOW
            )
            self._is_held = (
                is_moving
                and oldest.gripper_from_object is not None
                and now.gripper_from_object is not None
                and self.shift(oldest.gripper_from_object, now.gripper_from_object) < _HELD_SLIP
            )
        sightings.append(now)
        self.anchor, self.seen, self.visible, self.search_seconds = (
            anchored(tracked, world_from_object),
            stamp,
            True,
            0.0,
        )
        self.has_moved |= self.moving and self.travel(tracked) > 0.04

    def remember(self, stamp: int, view: View) -> None:
        if (
            not self.recent_depth_views
            or abs(stamp - self.recent_depth_views[-1][0]) > _VELOCITY_WINDOW
        ):
            self.recent_depth_views = [*self.recent_depth_views[-1:], (stamp, view.depth_view)]

    def lose(self) -> None:
        """The last frames before it vanished showed little of it, so the longer trend is kept."""
        if self.visible and len(self._sightings) > 2:
            self.twist = _velocity(
                self._sightings[0], self._sightings[len(self._sightings) * 2 // 3]
            )
        self.visible = False

    def travel(self, tracked: TrackedFrame) -> float:
        poses = tracked.keyframe_poses
        return self.shift(self.first_anchor.in_world(poses), self.anchor.in_world(poses))

    def shift(self, before: Array, after: Array) -> float:
        """Mean distance that its corners go from one pose to the other."""
        return _mean_length(after - before, self.corners)

    def nearest_views(
        self, object_from_camera: Array, count: int, camera: Camera | None = None
    ) -> list[View]:
        """By direction; given the `camera`, also by how much of each view it can see."""
        costs = [view.angle_to(object_from_camera) for view in self.views]
        order = sorted(range(len(costs)), key=costs.__getitem__)[: 3 * count]
        if camera is not None and len(order) > count:
            camera_from_object = se3.inverse(object_from_camera)
            shown = {
                i: self.views[i].area
                * camera.share_in_view(camera_from_object, self.views[i].points)
                for i in order
            }
            most = max(shown.values()) + 1e-9
            order.sort(key=lambda i: costs[i] - 0.5 * shown[i] / most)
        return [self.views[i] for i in order[:count]]

    def add_view(self, view: View) -> None:
        if len(self.views) >= _MOST_VIEWS:  # The first one defines the frame, and stays.
            twin = min(self.views[1:], key=lambda other: other.angle_to(view.object_from_camera))
            self.views = [other for other in self.views if other is not twin]
        self.views.append(view)
        low, high = np.percentile(view.points, (1, 99), axis=0)
        self.box = np.array([np.minimum(self.box[0], low), np.maximum(self.box[1], high)])

    def detect(self, detection: Detection) -> None:
        self.class_scores[detection.class_name] += detection.score  # type: ignore[assignment]
        self.detections += 1

    def state(self, keyframe_poses: Array) -> ObjectState:
        # Averaged, since a product of a network's scores grows overconfident.
        confidence = self.class_scores[self.class_name] / max(self.detections, 1)
        return ObjectState(
            self.id,
            self.class_name,
            confidence,
            self.anchor.in_world(keyframe_poses),
            self.twist * (self.moving and self.visible),
            self.box,
            self.moving and self.visible,
            self.visible,
            self.has_moved,
            (self.onset or self.first_anchor).in_world(keyframe_poses),
        )


def anchored(tracked: TrackedFrame, world_from_object: Array) -> Anchored:
    assert tracked.anchor is not None
    keyframe = tracked.anchor.keyframe
    return Anchored(
        keyframe,
        se3.renormalised(se3.relative(tracked.keyframe_poses[keyframe], world_from_object)),
    )


@brief_kernel
def _mean_length(change: Array, points: Array) -> float:
    total = 0.0
    for i in range(len(points)):
        x, y, z = se3.move(change, points[i, 0], points[i, 1], points[i, 2])
        total += math.sqrt(x * x + y * y + z * z)
    return total / len(points)


def _in_gripper(robot: RobotState, camera_from_object: Array) -> Array | None:
    gripper = robot.camera_from_gripper
    return None if gripper is None else se3.relative(gripper, camera_from_object)


def _velocity(before: _Sighting, after: _Sighting) -> Array:
    return (
        se3.between(before.world_from_object, after.world_from_object)
        * SECOND
        / (after.stamp - before.stamp)
    )
