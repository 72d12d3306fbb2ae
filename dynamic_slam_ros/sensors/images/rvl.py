"""The run-length, variable-length depth code of `compressedDepth rvl` (Wilson, 2017)."""

import numpy as np

from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.errors import DamagedImage
from dynamic_slam_ros.support.jit import kernel

_MOST_PIXELS = 1 << 25


def decode_rvl(data: Array) -> Array:
    """uint16 (H, W) from bytes: width, height, then 32-bit words of nibbles."""
    words = np.frombuffer(data[: len(data) // 4 * 4].tobytes(), "<u4").astype(np.int64)
    if len(words) < 3 or not 0 < int(words[0]) * int(words[1]) <= _MOST_PIXELS:
        raise DamagedImage("the RVL header is not valid")
    depth = np.zeros((words[1], words[0]), np.uint16)
    if not _expand(_numbers(words[2:]), depth.ravel()):
        raise DamagedImage("the RVL data does not match the size of its image")
    return depth


@kernel
def _numbers(words: Array) -> Array:
    """Each nibble holds three bits, least significant first, and a flag that more follow."""
    numbers = np.empty(8 * len(words), np.int64)
    count, value, shift = 0, 0, 0
    for word in words:
        for position in range(28, -1, -4):
            value |= ((word >> position) & 7) << min(shift, 40)
            shift += 3
            if not (word >> position) & 8:
                numbers[count] = value
                count, value, shift = count + 1, 0, 0
    return numbers[:count]


@kernel
def _expand(numbers: Array, pixels: Array) -> bool:
    """Runs of: a count of zeros, a count of values, and those values as zigzag differences."""
    read, written, previous = 0, 0, 0
    while written < len(pixels):
        if read + 2 > len(numbers):
            return False
        written, run = written + numbers[read], numbers[read + 1]
        read += 2
        if written + run > len(pixels) or read + run > len(numbers):
            return False
        for number in numbers[read : read + run]:
            previous += (number >> 1) ^ -(number & 1)
            pixels[written] = previous & 0xFFFF
            written += 1
        read += run
    return True
