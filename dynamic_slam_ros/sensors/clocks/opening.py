"""Lets a recording's first frames, which fix the map, profit from an offset found after them."""

from collections import deque
from collections.abc import Callable, Iterator

from dynamic_slam_ros.sensors.clocks.depth_clock import DepthClock
from dynamic_slam_ros.sensors.clocks.reporting import ODOMETRY_OFFSET
from dynamic_slam_ros.sensors.parameters import DepthClockParameters
from dynamic_slam_ros.sensors.tally import Tally
from dynamic_slam_ros.support.errors import InputError
from dynamic_slam_ros.support.stamps import SECOND
from dynamic_slam_ros.values.frame import Frame

_OPENING = DepthClockParameters().opening * SECOND
_MOST_HELD = 60  # frames, of 2 MB each


def with_opening_paired_anew(
    read: Callable[[DepthClock], Iterator[Frame]], tally: Tally
) -> Iterator[Frame]:
    """The frames of `read`, which starts again if the opening shows depth's stamps to be off."""
    counts, clock = tally.counts.copy(), DepthClock()
    frames, held = read(clock), deque[Frame]()
    try:
        for frame in frames:
            held.append(frame)
            is_over = len(held) == _MOST_HELD or abs(frame.stamp - held[0].stamp) > _OPENING
            if is_over or clock.is_confirmed:
                break
    except InputError:
        yield from held
        raise
    if clock.offset:
        held.clear()
        tally.counts.clear()
        tally.counts.update(counts)
        tally.clock_offsets.pop(ODOMETRY_OFFSET, None)  # It is looked for anew.
        frames = read(DepthClock(clock.offset))
    while held:
        yield held.popleft()
    yield from frames
