"""The camera tracker's states, and every transition between them.

| From | Event | To |
|---|---|---|
| any | `aligned`, with a small sigma | TRACKING |
| any | `aligned`, with a large sigma: a direction is free | DEGRADED |
| TRACKING, DEGRADED | `missed`, for a moment | DEGRADED: dead reckoning |
| any | `missed` for longer, with no depth, or with too large a sigma | LOST: relocalising |
| LOST | `began_map`, once `has_timed_out` | TRACKING, in a tentative map |
| TRACKING, DEGRADED | `corrected`, by a loop | the same |
| any | `search_near`, for a hint or a restart | LOST |

These states are relative to the keyframes in view. What users are told, `published_state`, is
worse where those keyframes are not known to be in the right place: in a map that is not joined,
and for a while after the pose may have slid or has jumped.
"""

import math

import numpy as np

from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.tracking.back_end.links import LinkKind
from dynamic_slam_ros.tracking.parameters import StateParameters
from dynamic_slam_ros.values.results import TrackingState


class StateMachine:
    """It begins lost, and could be anywhere."""

    def __init__(self, parameters: StateParameters) -> None:
        self._parameters = parameters
        self.state = TrackingState.LOST
        self.search_radius = math.inf  # metres round the believed pose; 0 while it is aligned
        self._outside_source: LinkKind | None = LinkKind.GUESS  # of a pose that vision never fixed
        self._blind_seconds = 0.0  # since vision last fixed the pose
        self._unknown_place_seconds = 0.0  # of those, with a clear view
        self._tentative_seconds = 0.0  # that remain
        self._unsettled_seconds = 0.0  # that remain
        self._recent_variance = 0.0  # m² that the links of the last moments have added
        self._carried_seconds = 0.0  # of blindness that no recognition has accounted for

    @property
    def is_lost(self) -> bool:
        return self.state == TrackingState.LOST

    @property
    def is_in_map(self) -> bool:
        """False while the camera could be anywhere."""
        return math.isfinite(self.search_radius)

    @property
    def is_tentative(self) -> bool:
        """The map is new, and a recognition may yet show that it lies somewhere else."""
        return self._tentative_seconds > 0

    @property
    def has_timed_out(self) -> bool:
        """In a place that it does not know, waiting to relocalise would mean waiting for ever."""
        parameters = self._parameters
        is_from_outside = self._outside_source in (LinkKind.GUESS, LinkKind.HINT)
        timeout = (
            parameters.relocalisation_timeout_from_outside
            if is_from_outside
            else parameters.relocalisation_timeout
        )
        return self.is_lost and self._unknown_place_seconds > timeout

    @property
    def carried_covariance(self) -> Array:
        """(6, 6) for motion that nothing measured: a blind robot may have been picked up."""
        return np.diag((np.repeat(self._parameters.carried_speed, 3) * self._carried_seconds) ** 2)

    @property
    def guess_covariance(self) -> Array:
        """(6, 6) of the last known pose, when nothing has followed the camera since."""
        sigma = min(self.search_radius, self._parameters.unknown_position) / 2
        return np.diag(np.repeat([sigma, min(sigma, math.pi / 2)], 3) ** 2)

    def published_state(self, is_placed: bool, is_map_loaded: bool) -> TrackingState:
        """`is_placed`: the camera's map has a known place relative to the origin."""
        if not is_placed and is_map_loaded:
            return TrackingState.LOST
        if not is_placed or self.is_tentative or self._unsettled_seconds > 0:
            return max(self.state, TrackingState.DEGRADED)
        return self.state

    def accepts(self, agreeing: float, inliers: int, sigma: float, has_odometry: bool) -> bool:
        """Whether an alignment counts. See `StateParameters` for the arguments."""
        parameters = self._parameters
        if self.is_lost:
            return (
                inliers >= parameters.inliers_to_recover
                and agreeing >= parameters.agreeing_to_recover
            )
        least = parameters.agreeing_with_seed if inliers else parameters.agreeing_without_seed
        return agreeing >= least and (has_odometry or sigma < parameters.lost_sigma)

    def bridge(self, has_odometry: bool) -> LinkKind:
        """What ties a map that begins now to the last one."""
        return self._outside_source or (LinkKind.ODOMETRY if has_odometry else LinkKind.GUESS)

    def aligned(
        self, seconds: float, sigma: float, scene_depth: float, has_odometry: bool = False
    ) -> None:
        """`seconds` since the last frame; `sigma` and `scene_depth` in metres."""
        parameters = self._parameters
        limit = max(parameters.tracking_sigma, parameters.tracking_sigma_per_metre * scene_depth)
        self._tentative_seconds -= seconds
        self._unsettled_seconds -= seconds
        self._recent_variance *= math.exp(-seconds / parameters.settling_time)
        if self.is_lost:  # A known place has been recognised.
            self._unsettled_seconds = 0.0
        self._note_slide(sigma / limit, has_odometry)
        if not self.is_tentative:
            self._carried_seconds = 0.0
        self._found(TrackingState.TRACKING if sigma < limit else TrackingState.DEGRADED)

    def missed(
        self, seconds: float, *, sigma: float, has_depth: bool, is_clear: bool, has_odometry: bool
    ) -> None:
        """`sigma` is the prediction's. A view `is_clear` if a map could begin in it."""
        parameters = self._parameters
        self._blind_seconds += seconds
        self._carried_seconds += seconds
        self._unknown_place_seconds = self._unknown_place_seconds + seconds if is_clear else 0.0
        speed = (
            parameters.straying_speed_with_odometry if has_odometry else parameters.straying_speed
        )
        self.search_radius = (
            max(self.search_radius, parameters.least_search_radius) + speed * seconds
        )
        if not self.is_lost and has_depth:
            self._note_slide(sigma / parameters.tracking_sigma, has_odometry)
        can_reckon = (
            not self.is_lost
            and has_depth
            and self._blind_seconds < parameters.dead_reckoning_time
            and (has_odometry or sigma < parameters.lost_sigma)
        )
        self.state = TrackingState.DEGRADED if can_reckon else TrackingState.LOST

    def began_map(self, is_first: bool) -> None:
        self._tentative_seconds = 0.0 if is_first else self._parameters.confirmation_time
        self._found(TrackingState.TRACKING)

    def joined_map(self) -> None:
        """The back end has recognised where the camera's map lies."""
        self._tentative_seconds = self._carried_seconds = 0.0

    def made_keyframe(self, sigma: float) -> None:
        """Without odometry. Several unsure links in a row add up to a slide; `sigma` is metres."""
        self._recent_variance += sigma**2
        if self._recent_variance > self._parameters.chain_sigma**2:
            self._unsettled_seconds = self._parameters.settling_time

    def corrected(self, distance: float) -> None:
        """A loop has moved the camera's pose by this many metres."""
        if distance > self._parameters.jump:
            self._unsettled_seconds = self._parameters.settling_time

    def search_near(self, radius: float, is_trusted: bool) -> None:
        """Of a pose from outside: odometry's if it `is_trusted`, or else a user's."""
        self.state, self.search_radius = TrackingState.LOST, radius
        self._outside_source = LinkKind.ODOMETRY if is_trusted else LinkKind.HINT
        self._unknown_place_seconds = self._tentative_seconds = self._carried_seconds = 0.0

    def _note_slide(self, excess: float, has_odometry: bool) -> None:
        """Keyframes that were made from so unsure a pose pass its error on."""
        if excess > self._parameters.slide and not has_odometry:
            self._unsettled_seconds = self._parameters.settling_time

    def _found(self, state: TrackingState) -> None:
        self.state, self._outside_source = state, None
        self.search_radius = self._blind_seconds = self._unknown_place_seconds = 0.0
