"""Named arrays in one buffer: a length, a JSON table of contents, then the aligned data."""

import json
import math
import struct
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from dynamic_slam_ros.support.arrays import Array

_LENGTH = struct.Struct("<I")
_ALIGNMENT = 64
_TABLE_BYTES = 1024


def size_of(arrays: Mapping[str, Array]) -> int:
    return _TABLE_BYTES + sum(_aligned(array.nbytes) for array in arrays.values())


def pack(arrays: Mapping[str, Array], buffer: Array) -> None:
    table = _table(tuple((name, array.dtype.str, array.shape) for name, array in arrays.items()))
    if _LENGTH.size + len(table) > _TABLE_BYTES:
        raise ValueError("too many arrays for one slot")
    buffer.data[: _LENGTH.size + len(table)] = _LENGTH.pack(len(table)) + table
    for name, view in unpack(buffer).items():
        view[...] = arrays[name]


def unpack(buffer: Array) -> dict[str, Array]:
    """Views into `buffer`. Raises ValueError unless the table describes plain numbers inside it."""
    try:
        (length,) = _LENGTH.unpack_from(buffer.data)
        table = bytes(buffer.data[_LENGTH.size : min(_LENGTH.size + length, _TABLE_BYTES)])
        return {
            name: np.ndarray(shape, dtype, buffer, start)
            for name, dtype, shape, start in _places(table)
        }
    except (TypeError, OverflowError, struct.error) as error:
        raise ValueError("the table of contents is not valid") from error


@lru_cache(maxsize=16)
def _table(entries: tuple[tuple[str, str, tuple[int, ...]], ...]) -> bytes:
    return json.dumps(entries).encode()


@lru_cache(maxsize=16)
def _places(table: bytes) -> list[tuple[str, np.dtype, list[int], int]]:
    """Name, type, shape and offset of each array."""
    places, start = [], _TABLE_BYTES
    for name, element, shape in json.loads(table):
        dtype = np.dtype(element)
        if dtype.kind not in "biuf" or min(shape, default=0) < 0:
            raise ValueError(f"{name} is not an array of numbers")
        places.append((str(name), dtype, shape, start))
        start += _aligned(math.prod(shape) * dtype.itemsize)
    return places


def _aligned(size: int) -> int:
    return -(-size // _ALIGNMENT) * _ALIGNMENT
