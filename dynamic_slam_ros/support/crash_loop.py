"""Tells a process that will never run from one that had an accident."""

import time
from collections import defaultdict, deque

from dynamic_slam_ros.support.errors import InputError

_CRASHES, _WITHIN = 3, 120.0  # seconds; enough for starts that compile their kernels
_REFUSED = 2  # the exit status for bad settings


class CrashLoopGuard:
    """Counts each process's recent crashes, to decide whether to start it again."""

    def __init__(self) -> None:
        self._crashes: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=_CRASHES))

    def note_exit(self, name: str, status: int) -> None:
        """Raises InputError if another start would be in vain."""
        if status == _REFUSED:
            raise InputError(f"{name} cannot run; its message above says why.")
        crashes = self._crashes[name]
        crashes.append(time.monotonic())
        if len(crashes) == _CRASHES and crashes[-1] - crashes[0] < _WITHIN:
            raise InputError(
                f"{name} keeps crashing: {_CRASHES} times in {crashes[-1] - crashes[0]:.0f} s, "
                f"last with status {status}. If it printed no cause, a library is broken: "
                "delete the virtual environment and set it up again."
            )
