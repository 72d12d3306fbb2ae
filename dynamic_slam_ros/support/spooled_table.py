"""A table that grows all day, and so keeps all but its latest rows on disk."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dynamic_slam_ros.support.arrays import Array, Export, Stored
from dynamic_slam_ros.support.spool import Spooled

_CHUNK = 1024  # rows
_LEAST_SAMPLE = 250


class SpooledTable:
    """Rows of one NumPy record type, in the order in which they were appended."""

    def __init__(self, dtype: np.dtype[Any]) -> None:
        self._dtype = dtype
        self._clear()

    def __len__(self) -> int:
        return self._count

    def append(self, row: Any) -> None:
        self._latest[self._count % _CHUNK] = row
        if self._count % self._stride == 0:
            self._sample[self._count // self._stride] = row
        self._count += 1
        if self._count % _CHUNK == 0:
            self._chunks.append(Spooled(self._latest.copy()))
        if self._count == self._stride * len(self._sample):
            self._sample[:_LEAST_SAMPLE] = self._sample[::2].copy()
            self._stride *= 2

    def rows(self) -> Array:
        return self.last(self._count)

    def last(self, count: int) -> Array:
        chunks = self._chunks[max(self._count - count, 0) // _CHUNK :]
        rows = np.concatenate([*(chunk.read() for chunk in chunks), self._unspooled()])
        return rows[max(len(rows) - count, 0) :]

    def sample(self) -> Array:
        """A few hundred rows at most, evenly spread, and the last."""
        spread = self._sample[: -(-self._count // self._stride)]
        return np.concatenate([spread, self.last(int((self._count - 1) % self._stride > 0))])

    def rewrite(self, change: Callable[[Array], Array]) -> None:
        rows = change(self.rows())
        self._clear()
        self._extend(rows)

    def export(self, name: str) -> Export:
        yield f"{name}/count", np.array(len(self._chunks) + 1)
        yield from ((f"{name}/{index}", chunk) for index, chunk in enumerate(self._chunks))
        yield f"{name}/{len(self._chunks)}", self._unspooled().copy()

    def restore(self, stored: Stored, name: str) -> None:
        self._clear()
        for index in range(int(stored[f"{name}/count"])):
            self._extend(stored[f"{name}/{index}"])

    def _clear(self) -> None:
        self._chunks: list[Spooled] = []
        self._latest = np.zeros(_CHUNK, self._dtype)
        self._sample, self._stride = np.zeros(2 * _LEAST_SAMPLE, self._dtype), 1
        self._count = 0

    def _extend(self, rows: Array) -> None:
        for row in rows:
            self.append(row)

    def _unspooled(self) -> Array:
        return self._latest[: self._count % _CHUNK]
