"""How an object has lately moved, and where that puts it now."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.objects.association import Association
from dynamic_slam_ros.objects.model import Model
from dynamic_slam_ros.objects.parameters import FOLLOWING
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.stamps import SECOND
from dynamic_slam_ros.values.results import Anchored

_WINDOW = FOLLOWING.velocity_window * SECOND


@dataclass(frozen=True)
class _Sample:
    stamp: int
    anchor: Anchored
    camera_from_object: Array
    gripper_from_object: Array | None


class MotionModel:
    """Constant velocity: in the world, against the camera, or none in the gripper."""

    def __init__(self) -> None:
        self.twist: Array = np.zeros(6)  # per second, in the object's frame
        self.is_moving = False
        self._samples: deque[_Sample] = deque()
        self._is_held = self._rides_along = False

    def observe(self, frame: Association, model: Model, pose: Array, tolerance: float) -> None:
        """`pose` is a `camera_from_object`. A shift of under `tolerance` metres is no motion."""
        samples, gripper = self._samples, frame.frame.robot.camera_from_gripper
        if samples and frame.stamp <= samples[-1].stamp:
            samples.clear()
        while len(samples) > 1 and frame.stamp - samples[0].stamp > _WINDOW:
            samples.popleft()
        in_gripper = None if gripper is None else se3.relative(gripper, pose)
        if samples:
            oldest, recent = samples[0], samples[max(len(samples) - 2, 0)]
            before = frame.in_camera(recent.anchor)
            self.twist = se3.between(before, pose) * SECOND / (frame.stamp - recent.stamp)
            in_image = model.shift(recent.camera_from_object, pose)
            self._rides_along = in_image < model.shift(before, pose)
            has_shifted = model.shift(frame.in_camera(oldest.anchor), pose) > tolerance
            is_too_soon_to_tell = frame.stamp - oldest.stamp < 0.6 * _WINDOW
            self.is_moving = has_shifted or (self.is_moving and is_too_soon_to_tell)
            self._is_held = (
                has_shifted
                and in_gripper is not None
                and oldest.gripper_from_object is not None
                and model.shift(oldest.gripper_from_object, in_gripper) < tolerance
            )
        samples.append(_Sample(frame.stamp, frame.anchored(pose), pose, in_gripper))

    def lose(self, frame: Association) -> None:
        """The last frames before it vanished showed little of it, so the longer trend is kept."""
        if len(self._samples) > 2:
            first, last = self._samples[0], self._samples[len(self._samples) * 2 // 3]
            step = se3.between(frame.in_camera(first.anchor), frame.in_camera(last.anchor))
            self.twist = step * SECOND / (last.stamp - first.stamp)

    def guesses(self, frame: Association, anchor: Anchored) -> list[Array]:
        """`camera_from_object` at this frame, the likeliest first. `anchor` is its last pose."""
        unmoved = frame.in_camera(anchor)
        if not self._samples:
            return [unmoved]
        last, gripper = self._samples[-1], frame.frame.robot.camera_from_gripper
        if self._is_held and gripper is not None and last.gripper_from_object is not None:
            return [gripper @ last.gripper_from_object, unmoved]
        elapsed = abs(frame.stamp - last.stamp)
        seconds = min(elapsed / SECOND, FOLLOWING.longest_coast) * self.is_moving
        coasted = unmoved @ se3.exp(np.concatenate([np.zeros(3), self.twist[3:] * seconds]))
        coasted[:3, 3] += unmoved[:3, :3] @ self.twist[:3] * min(seconds, FOLLOWING.longest_travel)
        guesses = [coasted, unmoved]
        if elapsed < _WINDOW:
            # What is carried with the camera moves smoothly in the image, but not in the world.
            first = self._samples[max(len(self._samples) - 3, 0)]
            step = se3.between(first.camera_from_object, last.camera_from_object)
            share = elapsed / max(last.stamp - first.stamp, 1) * self.is_moving
            riding = last.camera_from_object @ se3.exp(step * share)
            guesses.insert(0 if self._rides_along and self.is_moving else 1, riding)
        return guesses
