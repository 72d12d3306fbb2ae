"""Keeps arrays on disk instead of in memory."""

import logging
import os
import tempfile
import threading
from collections import defaultdict
from functools import cache
from itertools import count

import numpy as np

from dynamic_slam_ros.support.arrays import Array

_log = logging.getLogger(__name__)
_serial_numbers = count()


class _Spool:
    """One nameless temporary file, which vanishes with the process however that ends."""

    def __init__(self) -> None:
        self.file = tempfile.TemporaryFile(prefix="dynamic_slam_")  # noqa: SIM115
        self.free: defaultdict[int, list[int]] = defaultdict(list)  # offsets by slot size
        self._end = 0
        self._lock = threading.Lock()

    def reserve(self, slot: int) -> int:
        with self._lock:
            if self.free[slot]:
                return self.free[slot].pop()
            self._end += slot
            return self._end - slot


@cache
def _spool() -> _Spool:
    return _Spool()


@cache
def _warn_of_full_disk() -> None:
    _log.warning(
        "The temporary folder is full, so the map stays in memory. Free space or set TMPDIR."
    )


class Spooled:
    """An array that is read back when asked for."""

    def __init__(self, array: Array) -> None:
        self.version = next(_serial_numbers)  # It never changes, so a save need write it only once.
        self._shape, self._dtype = array.shape, array.dtype
        self._slot = 1 << array.nbytes.bit_length()  # The unused rest is a hole in the file.
        self._kept: Array | None = None
        self._offset: int | None = None
        try:
            self._spool = _spool()
            self._offset = self._spool.reserve(self._slot)
            if os.pwrite(self._spool.file.fileno(), array.tobytes(), self._offset) < array.nbytes:
                raise OSError("short write")
        except OSError:
            _warn_of_full_disk()
            self._kept = array

    def read(self) -> Array:
        if self._kept is not None:
            return self._kept
        array = np.empty(self._shape, self._dtype)
        os.preadv(
            self._spool.file.fileno(), [array.reshape(-1).view(np.uint8).data], self._offset or 0
        )
        return array

    def __del__(self) -> None:
        if self._offset is not None:
            self._spool.free[self._slot].append(self._offset)
