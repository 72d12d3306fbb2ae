"""Corrects the pitch and roll of the camera's mount by the floor that the robot stands on."""

import logging
import math
from collections import deque
from dataclasses import replace

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.tracking.floor.parameters import MountParameters
from dynamic_slam_ros.tracking.floor.planes import Plane
from dynamic_slam_ros.values.frame import RobotState

_log = logging.getLogger(__name__)


class MountCorrection:
    """The median of the measurements, so that a ramp ahead now and then does not count.

    It turns the camera about its own centre, and so holds also for a head that pans and tilts.
    """

    def __init__(self, params: MountParameters) -> None:
        self.told_from_true: Array = np.eye(4)  # the camera as TF has it, from the real one
        self.floor_height = 0.0  # m above the base
        self.roll_and_pitch = (0.0, 0.0)  # radians that must be added to TF's, in the base's axes
        self._params = params
        self._samples: deque[Array] = deque(maxlen=params.most_samples)
        self._said = np.zeros(2)

    def __len__(self) -> int:
        return len(self._samples)

    def applied_to(self, robot: RobotState) -> RobotState:
        def corrected(pose: Array | None) -> Array | None:
            return None if pose is None else pose @ self.told_from_true

        return replace(
            robot,
            odom_from_camera=corrected(robot.odom_from_camera),
            base_from_camera=corrected(robot.base_from_camera),
            root_from_camera=corrected(robot.root_from_camera),
        )

    def learn(self, planes: list[Plane], base_from_told: Array) -> Plane | None:
        """Gives the plane that the wheels are on, if it is among them."""
        low, high = self._params.floor_heights
        most_tilt, most_offset = self._params.under_wheels
        offsets = [base_from_told[2, 3] - plane.height for plane in planes]
        possible = [pair for pair in zip(planes, offsets, strict=True) if low < pair[1] < high]
        if not possible:
            return None
        # The largest, unless another is just where the floor is expected.
        plane, offset = min(
            possible, key=lambda pair: abs(pair[1] - self.floor_height) > most_offset
        )
        axis = np.cross(plane.up, base_from_told[2, :3])
        turn = axis / np.sinc(plane.tilt_from(base_from_told[2, :3]) / np.pi)
        self._samples.append(np.append(turn, offset))
        median = np.median(self._samples, axis=0)
        self.told_from_true, self.floor_height = (
            se3.exp(np.append(np.zeros(3), median[:3])),
            median[3],
        )
        roll, pitch, _ = (base_from_told[:3, :3] @ median[:3]).tolist()
        self.roll_and_pitch = roll, pitch
        self._say_if_changed()
        is_under_wheels = (
            plane.tilt_from((base_from_told @ self.told_from_true)[2, :3]) < most_tilt
            and abs(offset - self.floor_height) < most_offset
        )
        return plane if is_under_wheels else None

    def _say_if_changed(self) -> None:
        change = np.abs(self.roll_and_pitch - self._said).max()
        if len(self) >= self._params.first_samples and change > self._params.worth_saying:
            self._said = np.array(self.roll_and_pitch)
            _log.warning(
                "By the floor, the camera's mount has %+.1f° more roll and %+.1f° more pitch "
                "(positive is down) than TF says. The map is corrected; add them to the URDF.",
                *map(math.degrees, self.roll_and_pitch),
            )
