"""Finds the keyframes that look like an image, among thousands, with no trained vocabulary.

Each descriptor is filed under several 16-bit pieces of itself (multi-index hashing). Two views of
one corner differ in few bits, so they often share a piece; only those that do are compared.
"""

from typing import NamedTuple

import numpy as np

from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.jit import kernel
from dynamic_slam_ros.support.simd import count_bits
from dynamic_slam_ros.vision.features import Features

_FILED, _QUERIED = 200, 200  # the strongest features of an image
_TABLES = 12
_MOST_DIFFERENT_BITS = 50
_MOST_ENTRIES = 300  # under one key; a more common key says nothing of the place, and is ignored
_NEVER = np.iinfo(np.int32).max


class _Tables(NamedTuple):
    descriptors: Array  # (capacity, 4) uint64
    keyframes: Array  # (capacity,) int32
    newest: Array  # (tables, 65536) int32: per key its last entry, or -1
    earlier: Array  # (capacity, tables) int32: the entry before this one under the same key
    sizes: Array  # (tables, 65536) int16: entries per key
    full_at: Array  # (tables, 65536) int32: the keyframe with which a key became too common


class PlaceIndex:
    """One thread may `add` while others `query`: entries are only ever appended."""

    def __init__(self) -> None:
        self._size = 0
        self._tables = _Tables(
            descriptors=np.zeros((_FILED, 4), np.uint64),
            keyframes=np.zeros(_FILED, np.int32),
            newest=np.full((_TABLES, 1 << 16), -1, np.int32),
            earlier=np.zeros((_FILED, _TABLES), np.int32),
            sizes=np.zeros((_TABLES, 1 << 16), np.int16),
            full_at=np.full((_TABLES, 1 << 16), _NEVER, np.int32),
        )

    def add(self, keyframe: int, features: Features) -> None:
        """Keyframes must come in the order of their indices."""
        descriptors, old = features.descriptors[:_FILED], self._tables
        if self._size + len(descriptors) > len(old.keyframes):
            self._tables = old._replace(
                descriptors=_doubled(old.descriptors),
                keyframes=_doubled(old.keyframes),
                newest=old.newest.copy(),
                earlier=_doubled(old.earlier),
            )
        _file(self._tables, descriptors, keyframe, self._size)
        self._size += len(descriptors)

    def query(self, features: Features, candidates: Array, count: int) -> list[int]:
        """The `count` most alike of the keyframes that the mask `candidates` allows, best first."""
        scores = (
            _scores(self._tables, features.descriptors[:_QUERIED], len(candidates)) * candidates
        )
        best = np.argsort(-scores, kind="stable")[:count]
        return best[scores[best] > 0].tolist()


def _doubled(array: Array) -> Array:
    larger = np.zeros((2 * len(array), *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger


@kernel
def _key(descriptor: Array, table: int) -> np.uint64:
    return (descriptor[table % 4] >> np.uint64(16 * (table // 4))) & np.uint64(0xFFFF)


@kernel
def _file(tables: _Tables, new: Array, keyframe: int, start: int) -> None:
    descriptors, keyframes, newest, earlier, sizes, full_at = tables
    for i in range(len(new)):
        entry = start + i
        keyframes[entry] = keyframe
        for word in range(4):
            descriptors[entry, word] = new[i, word]
        for table in range(_TABLES):
            key = _key(new[i], table)
            if sizes[table, key] == _MOST_ENTRIES:
                full_at[table, key] = min(full_at[table, key], keyframe)
                continue
            sizes[table, key] += 1
            earlier[entry, table] = newest[table, key]
            newest[table, key] = entry


@kernel
def _scores(tables: _Tables, query: Array, count: int) -> Array:
    """Each feature shares one vote among the first `count` keyframes, by how well they match it."""
    descriptors, keyframes, newest, earlier, _, full_at = tables
    scores, likeness = np.zeros(count), np.zeros(count)
    matched, entries = np.empty(count, np.int64), np.empty(_TABLES, np.int32)
    for descriptor in query:
        found = 0
        for table in range(_TABLES):
            key = _key(descriptor, table)
            entry = newest[table, key] if full_at[table, key] >= count else -1
            while entry >= 0 and keyframes[entry] >= count:
                entry = earlier[entry, table]
            entries[table] = entry
        # The tables take turns, so that their waits for memory overlap.
        for _ in range(_MOST_ENTRIES):
            for table in range(_TABLES):
                entry = entries[table]
                if entry < 0:
                    continue
                entries[table], bits = earlier[entry, table], 0
                for word in range(4):
                    bits += count_bits(descriptors[entry, word] ^ descriptor[word])
                if bits < _MOST_DIFFERENT_BITS:
                    keyframe = keyframes[entry]
                    if likeness[keyframe] == 0:
                        matched[found] = keyframe
                        found += 1
                    likeness[keyframe] = max(
                        likeness[keyframe], (1 - bits / _MOST_DIFFERENT_BITS) ** 2
                    )
        total = 0.5  # so that a lone poor match is no whole vote
        for keyframe in matched[:found]:
            total += likeness[keyframe]
        for keyframe in matched[:found]:
            scores[keyframe] += likeness[keyframe] / total
            likeness[keyframe] = 0.0
    return scores
