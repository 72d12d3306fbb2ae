"""Named arrays in one buffer: a length, a JSON table of contents, then the aligned data."""

import json
import math
import struct
from collections.abc import Mapping

import numpy as np

from dynamic_slam_ros.support.arrays import Array

_LENGTH = struct.Struct("<I")
_ALIGNMENT = 64
_TABLE_BYTES = 1024


def size_of(arrays: Mapping[str, Array]) -> int:
    return _TABLE_BYTES + sum(_aligned(array.nbytes) for array in arrays.values())


def pack(arrays: Mapping[str, Array], buffer: Array) -> None:
    table = json.dumps(
        [(name, array.dtype.str, array.shape) for name, array in arrays.items()]
    ).encode()
    if _LENGTH.size + len(table) > _TABLE_BYTES:
        raise ValueError("too many arrays for one slot")
    buffer[: _LENGTH.size + len(table)] = np.frombuffer(_LENGTH.pack(len(table)) + table, np.uint8)
    for name, view in unpack(buffer).items():
        view[...] = arrays[name]


def unpack(buffer: Array) -> dict[str, Array]:
    """Views into `buffer`. Raises ValueError unless the table describes plain numbers inside it."""
    try:
        (length,) = _LENGTH.unpack_from(buffer.data)
        table = json.loads(
            buffer[_LENGTH.size : min(_LENGTH.size + length, _TABLE_BYTES)].tobytes()
        )
        arrays, start = {}, _TABLE_BYTES
        for name, element, shape in table:
            dtype = np.dtype(element)
            if dtype.kind not in "biuf" or min(shape, default=0) < 0:
                raise ValueError(f"{name} is not an array of numbers")
            size = math.prod(shape) * dtype.itemsize
            arrays[str(name)] = buffer[start : start + size].view(dtype).reshape(shape)
            start += _aligned(size)
    except (TypeError, struct.error) as error:
        raise ValueError("the table of contents is not valid") from error
    return arrays


def _aligned(size: int) -> int:
    return -(-size // _ALIGNMENT) * _ALIGNMENT
