"""Looks the pixels of one depth image up in an image taken from another pose."""

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.jit import brief_kernel


def correspond(
    camera: Camera, depth: Array, other: Camera, other_from_camera: Array
) -> tuple[Array, Array]:
    """Per pixel: its flat index in the other image (-1 for none), and its depth from there."""
    pose = other_from_camera.astype(np.float32)
    return _correspond(depth, camera.intrinsics, other.intrinsics, other.width, other.height, pose)


@brief_kernel
def gather(image: Array, index: Array) -> Array:
    """The values of `image` at the indices that `correspond` gives; 0 where there is none."""
    flat, values = image.ravel(), np.zeros(index.shape, image.dtype)
    for v in range(index.shape[0]):
        for u in range(index.shape[1]):
            if index[v, u] >= 0:
                values[v, u] = flat[np.uint32(index[v, u])]
    return values


@brief_kernel
def _correspond(
    depth: Array, own: Array, other: Array, width: int, height: int, pose: Array
) -> tuple[Array, Array]:
    index, moved = np.empty(depth.shape, np.int32), np.empty(depth.shape, np.float32)
    half = np.float32(0.5)
    fx, fy, cx, cy = other[0], other[1], other[2] + half, other[3] + half
    for v in range(depth.shape[0]):
        down = (np.float32(v) - own[3]) / own[1]
        for u in range(depth.shape[1]):
            z = depth[v, u]
            x, y, moved_z = se3.move(pose, (np.float32(u) - own[2]) / own[0] * z, down * z, z)
            column, row = x / moved_z * fx + cx, y / moved_z * fy + cy
            inside = (column >= 0) & (column < width) & (row >= 0) & (row < height)
            seen = inside & (z > 0) & (moved_z > 0)
            index[v, u] = np.int32(row) * np.int32(width) + np.int32(column) if seen else -1
            moved[v, u] = moved_z
    return index, moved
