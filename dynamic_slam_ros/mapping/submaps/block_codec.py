"""Voxel blocks in about a fortieth of their size, for the disk.

Only the shell of voxels on either side of the surface keeps its distance, weight and colour. The
rest of the band keeps its side and its viability. So the mesh has the same faces afterwards, with
vertices within a twentieth of a voxel, and packing it once more changes nothing.
"""

import numpy as np
import zstandard

from dynamic_slam_ros.mapping.blocks import (
    DISTANCE,
    RED,
    SIDE,
    VIABILITY,
    VOXELS,
    WEIGHT,
    Blocks,
    find,
)
from dynamic_slam_ros.mapping.integration import MOST_VIABILITY
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.jit import kernel

# A voxel's state is 0 if it is empty, else 2 * its grade, plus 1 if it is behind the surface.
_TENTATIVE, _CONFIRMED, _CERTAIN = 1, 2, 3
_DISTANCE_STEPS = 20.0  # times the square root of the distance in voxels
_WEIGHT_BIAS = 8  # Weights are powers of two.
_COLOR_STEP = 3
_PLANES = 5  # distance, weight, green, and red and blue less green
_BAND_DISTANCE, _BAND_WEIGHT = 2.0, 0.05  # voxels and views; the next view outweighs them


def encode_blocks(blocks: Blocks, voxel_size: float, least_viability: float) -> Array:
    """Bytes (N,), without the coordinates."""
    states = _states(blocks.voxels[: blocks.count], least_viability)
    shell, count = _shell(blocks.table, blocks.coordinates, states)
    planes = _quantise(blocks.voxels, shell, count, voxel_size)
    packer, parts = zstandard.ZstdCompressor(level=3).compressobj(), []
    for plane in (states[:, ::2] | states[:, 1::2] << 4, *planes):
        # A block for each, so that each has its own code table.
        parts += [packer.compress(plane.tobytes()), packer.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK)]
    return np.frombuffer(b"".join([*parts, packer.flush()]), np.uint8)


def decode_blocks(
    coordinates: Array, encoded: Array, voxel_size: float, least_viability: float
) -> Blocks:
    """Raises `ValueError` if the bytes are not those of blocks at `coordinates` (N, 3)."""
    try:
        unpacked = zstandard.ZstdDecompressor().decompressobj().decompress(encoded.tobytes())
    except zstandard.ZstdError as error:
        raise ValueError("The voxels are damaged.") from error
    pairs, rest = np.split(np.frombuffer(unpacked, np.uint8), [len(coordinates) * VOXELS // 2])
    blocks = Blocks.at(coordinates)
    states = np.stack([pairs & 7, pairs >> 4 & 7], axis=1).reshape(blocks.count, VOXELS)
    shell, count = _shell(blocks.table, blocks.coordinates, states)
    planes = rest.reshape(_PLANES, count).copy()
    _restore(states, shell, planes, voxel_size, least_viability, blocks.voxels)
    return blocks


@kernel
def _states(voxels: Array, least_viability: float) -> Array:
    states = np.empty((len(voxels), VOXELS), np.uint8)
    least, certain = np.float32(least_viability), np.float32(0.7) * MOST_VIABILITY
    for block in range(len(voxels)):
        for i in range(VOXELS):
            viability = voxels[block, VIABILITY, i]
            grade = 1 + (viability >= least) + (viability >= certain)
            states[block, i] = 2 * grade + (voxels[block, DISTANCE, i] < 0) if viability > 0 else 0
    return states


@kernel
def _shell(table: Array, coordinates: Array, states: Array) -> tuple[Array, int]:
    """Which voxels have a neighbour on the other side of the surface, and how many do."""
    shell = np.zeros(states.shape, np.bool_)
    for block in range(len(states)):
        x, y, z = coordinates[block, 0], coordinates[block, 1], coordinates[block, 2]
        for axis in range(3):
            beyond = find(table, coordinates, x + (axis == 0), y + (axis == 1), z + (axis == 2))
            stride = SIDE**axis
            for i in range(VOXELS):
                here = states[block, i]
                if here == 0:
                    continue
                is_last = (i >> 3 * axis) & 7 == 7
                other, j = (beyond, i - 7 * stride) if is_last else (block, i + stride)
                if other >= 0 and states[other, j] != 0 and (states[other, j] ^ here) & 1:
                    shell[block, i] = shell[other, j] = True
    return shell, int(shell.sum())


@kernel
def _quantise(voxels: Array, shell: Array, count: int, voxel_size: float) -> Array:
    """Weight and colour are given as changes from the voxel before, modulo 256."""
    planes = np.empty((_PLANES, count), np.uint8)
    now, before = np.zeros(_PLANES, np.int64), np.zeros(_PLANES, np.int64)
    done = 0
    for block in range(len(shell)):
        for i in range(VOXELS):
            if not shell[block, i]:
                continue
            root = np.sqrt(abs(voxels[block, DISTANCE, i]) / voxel_size)
            planes[0, done] = min(int(_DISTANCE_STEPS * root), 255)
            weight = max(voxels[block, WEIGHT, i], 2.0**-_WEIGHT_BIAS)
            now[1] = int(np.log2(weight) + _WEIGHT_BIAS + 0.5)
            now[2] = int(voxels[block, RED + 1, i] / _COLOR_STEP + 0.5)
            now[3] = int(voxels[block, RED, i] / _COLOR_STEP + 0.5) - now[2]
            now[4] = int(voxels[block, RED + 2, i] / _COLOR_STEP + 0.5) - now[2]
            for plane in range(1, _PLANES):
                planes[plane, done] = (now[plane] - before[plane]) & 255
                before[plane] = now[plane]
            done += 1
    return planes


@kernel
def _restore(
    states: Array,
    shell: Array,
    planes: Array,
    voxel_size: float,
    least_viability: float,
    voxels: Array,
) -> None:
    viabilities = np.zeros(4, np.float32)
    viabilities[_TENTATIVE], viabilities[_CONFIRMED] = least_viability / 2, 2 * least_viability
    viabilities[_CERTAIN] = MOST_VIABILITY
    now, done = np.zeros(_PLANES, np.int64), 0
    for block in range(len(states)):
        for i in range(VOXELS):
            state = states[block, i]
            distance, weight = _BAND_DISTANCE, _BAND_WEIGHT if state else 0.0
            if shell[block, i]:
                for plane in range(1, _PLANES):
                    now[plane] = (now[plane] + planes[plane, done]) & 255
                distance = ((planes[0, done] + 0.5) / _DISTANCE_STEPS) ** 2
                weight = 2.0 ** (min(now[1], 24) - _WEIGHT_BIAS)
                done += 1
            voxels[block, DISTANCE, i] = (-distance if state & 1 else distance) * voxel_size
            voxels[block, WEIGHT, i] = weight
            voxels[block, VIABILITY, i] = viabilities[state >> 1]
            voxels[block, RED, i] = min(((now[2] + now[3]) & 255) * _COLOR_STEP, 255)
            voxels[block, RED + 1, i] = min(now[2] * _COLOR_STEP, 255)
            voxels[block, RED + 2, i] = min(((now[2] + now[4]) & 255) * _COLOR_STEP, 255)
