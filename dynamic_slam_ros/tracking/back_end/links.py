"""The edges of the pose graph."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.support.arrays import Array


class LinkKind(IntEnum):
    """What a link rests on. The map file stores these numbers."""

    TRACKED = 0  # Vision held every direction on the way, or wheels and vision agreed.
    WEAKLY_TRACKED = 1  # For a moment, only the assumption of constant velocity held the pose.
    LOOP = 2  # A place was recognised.
    ODOMETRY = 3  # Vision was lost. The robot may also have been carried.
    HINT = 4  # A user said roughly where the camera is.
    GUESS = 5  # Nothing but the last known pose.
    # Like a weak link, but so unsure that surfaces from its two sides must not be fused together
    SLID = 6


@dataclass(frozen=True, eq=False)
class Link:
    """A measured pose of one keyframe in an earlier one."""

    older: int
    newer: int
    older_from_newer: Array  # (4, 4)
    information: Array  # (6, 6), over twists in the newer keyframe's frame
    kind: LinkKind = LinkKind.TRACKED
    has_odometry: bool = False  # A robot's own odometry was there to check it.

    @property
    def is_visual(self) -> bool:
        """Whether it puts both keyframes into one map."""
        return self.kind <= LinkKind.LOOP

    @property
    def rests_on_images(self) -> bool:
        """Its real error is `SensorModel.pose_error_scale` times its nominal sigma."""
        return self.kind in (LinkKind.TRACKED, LinkKind.LOOP)

    @cached_property
    def covariance(self) -> Array:
        return se3.inverted(np.ascontiguousarray(self.information), 1e-6)
