"""Renders the depth of a volume's surface."""

import math

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.mapping.blocks import DISTANCE, SIDE, VIABILITY, find
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.jit import kernel

_TILE = 4  # pixels that share the range of depth in which they look for the surface


@kernel
def depth_ranges(visible: Array, width: int, height: int, block_size: float) -> Array:
    """Per tile, the least and greatest depth of any block, from rows of `visible_blocks`."""
    ranges = np.zeros((height // _TILE + 1, width // _TILE + 1, 2), np.float32)
    ranges[:, :, 0] = 1e9
    for _, u, v, z, pixels in visible:
        for row in range(
            max(int(v - pixels) // _TILE, 0), min(int(v + pixels) // _TILE + 1, ranges.shape[0])
        ):
            for column in range(
                max(int(u - pixels) // _TILE, 0), min(int(u + pixels) // _TILE + 1, ranges.shape[1])
            ):
                ranges[row, column, 0] = min(ranges[row, column, 0], z - 0.87 * block_size)
                ranges[row, column, 1] = max(ranges[row, column, 1], z + 0.87 * block_size)
    return ranges


@kernel
def raycast(
    table: Array,
    coordinates: Array,
    voxels: Array,
    ranges: Array,
    intrinsics: Array,
    pose: Array,
    voxel_size: float,
    least_viability: float,
    depth: Array,
) -> None:
    """Fill `depth` from `pose`, a `volume_from_camera`, to about half a voxel.

    Where it has a value already, only a nearer surface takes its place.
    """
    per_metre = 1 / voxel_size
    for v in range(depth.shape[0]):
        for u in range(depth.shape[1]):
            across, down = (u - intrinsics[2]) / intrinsics[0], (v - intrinsics[3]) / intrinsics[1]
            z, far = max(ranges[v // _TILE, u // _TILE, 0], 0.1), ranges[v // _TILE, u // _TILE, 1]
            if depth[v, u] > 0:
                far = min(far, depth[v, u])
            outside, outside_z = 0.0, 0.0
            last, block = (1 << 40, 0, 0), -1
            while z < far:
                px, py, pz = se3.move(pose, across * z, down * z, z)
                ix = math.floor(px * per_metre)
                iy = math.floor(py * per_metre)
                iz = math.floor(pz * per_metre)
                if (ix >> 3, iy >> 3, iz >> 3) != last:
                    last = (ix >> 3, iy >> 3, iz >> 3)
                    block = find(table, coordinates, ix >> 3, iy >> 3, iz >> 3)
                voxel = (iz & 7) * 64 + (iy & 7) * SIDE + (ix & 7)
                if block < 0 or voxels[block, VIABILITY, voxel] < least_viability:
                    outside = 0.0
                    z += (4 if block < 0 else 2.5) * voxel_size
                    continue
                distance = voxels[block, DISTANCE, voxel]
                if distance <= 0:
                    if outside > 0:
                        depth[v, u] = outside_z + (z - outside_z) * outside / (outside - distance)
                    elif distance > -3 * voxel_size:
                        depth[v, u] = z + distance
                    break
                outside, outside_z = distance, z
                z += min(max(distance, voxel_size), 3 * voxel_size)
