"""Counts what went wrong with the input, and warns without flooding."""

import logging
from collections import Counter

_log = logging.getLogger(__name__)
_WARNINGS_PER_KIND = 3


class Tally:
    """Counts of faults by kind, and the clock offsets, for `summary.json`."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.clock_offsets: dict[str, float] = {}  # seconds, by their names in `summary.json`
        self._said: set[str] = set()

    def count(self, kind: str, warning: str = "") -> None:
        self.counts[kind] += 1
        if warning and self.counts[kind] <= _WARNINGS_PER_KIND:
            is_last = self.counts[kind] == _WARNINGS_PER_KIND
            _log.warning("%s%s", warning, " Further ones are only counted." if is_last else "")

    def warn(self, warning: str) -> None:
        _log.warning("%s", warning)

    def warn_once(self, warning: str) -> None:
        if warning not in self._said:
            self._said.add(warning)
            self.warn(warning)
