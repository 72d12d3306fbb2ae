"""Whether the camera is tracked, and how far off it may be when it is not."""

import math

import numpy as np

from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.tracking.frame_alignment import Fix
from dynamic_slam_ros.tracking.front_end.seeding import Seed
from dynamic_slam_ros.values.results import TrackingState

# Shares of the image that must be static and fit a reference.
_AGREEING_WITH_SEED, _AGREEING_TO_RECOVER, _AGREEING_WITHOUT_SEED = 0.015, 0.03, 0.06
_INLIERS_TO_RECOVER = 20
_MOST_DEVIATION = 0.02  # metres; a less certain pose is degraded
_BRIDGED = 0.3  # seconds of blocked view that the prior alone may span

# Without odometry and with it:
_STRAYING_SPEED = (2.0, 0.15)  # m/s at which the believed pose goes wrong
_PATIENCE = (3.0, 0.15)  # seconds of seeing only unknown places before mapping goes on there


class Status:
    def __init__(self, search_radius: float = math.inf, is_trusted: bool = False) -> None:
        """It begins lost, within `search_radius` metres of a pose that `is_trusted` or a guess."""
        self.state = TrackingState.LOST
        self.search_radius = search_radius
        self._is_trusted = is_trusted
        self._blind_seconds = 0.0  # since vision last fixed the pose
        self._stranded_seconds = 0.0  # of those, with a clear view

    @property
    def is_lost(self) -> bool:
        return self.state == TrackingState.LOST

    @property
    def is_in_map(self) -> bool:
        """False while the camera could be anywhere."""
        return math.isfinite(self.search_radius)

    def accepts(self, fix: Fix, seed: Seed | None) -> bool:
        if self.is_lost:
            return (
                seed is not None
                and seed.inliers >= _INLIERS_TO_RECOVER
                and fix.agreeing >= _AGREEING_TO_RECOVER
            )
        return fix.agreeing >= (_AGREEING_WITH_SEED if seed else _AGREEING_WITHOUT_SEED)

    def found(self, covariance: Array) -> None:
        self._is_trusted = True
        is_sure = np.trace(covariance[:3, :3]) < _MOST_DEVIATION**2
        self.state = TrackingState.TRACKING if is_sure else TrackingState.DEGRADED
        self.search_radius = self._blind_seconds = self._stranded_seconds = 0.0

    def missed(self, seconds: float, has_depth: bool, is_clear: bool, has_odometry: bool) -> None:
        self._blind_seconds += seconds
        self._stranded_seconds = self._stranded_seconds + seconds if is_clear else 0.0
        self.search_radius = max(self.search_radius, 0.3) + _STRAYING_SPEED[has_odometry] * seconds
        is_bridged = not self.is_lost and has_depth and self._blind_seconds < _BRIDGED
        self.state = TrackingState.DEGRADED if is_bridged else TrackingState.LOST

    def is_stranded(self, has_odometry: bool) -> bool:
        """In a place that it does not know, waiting to relocalise would mean waiting for ever."""
        return (
            self.is_in_map and self._stranded_seconds > _PATIENCE[has_odometry and self._is_trusted]
        )
