"""Which frames reach map fusion."""

from dynamic_slam_ros.support.stamps import SECOND
from dynamic_slam_ros.values.results import TrackedFrame

_INTERVAL = SECOND * 0.09  # Frames closer together add next to nothing.


class FusionPace:
    """Picks the frames that are worth fusing."""

    def __init__(self) -> None:
        self._last = 0

    def is_due(self, tracked: TrackedFrame) -> bool:
        is_due = tracked.is_keyframe or abs(tracked.frame.stamp - self._last) >= _INTERVAL
        if is_due and tracked.is_placed:
            self._last = tracked.frame.stamp
        return is_due and tracked.is_placed
