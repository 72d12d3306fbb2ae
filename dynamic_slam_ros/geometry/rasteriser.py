"""Draws triangles into a depth image, with the index of the triangle that each pixel shows."""

import math

import numpy as np

from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.jit import kernel

_NEAREST = 0.02  # metres


def rasterise(camera: Camera, vertices: Array, faces: Array) -> tuple[Array, Array]:
    """Depth (0 for none) and face index (-1 for none) of `vertices` in the camera's frame."""
    inverse_depth, shown = np.zeros(camera.shape, np.float32), np.full(camera.shape, -1, np.int32)
    projective = np.ascontiguousarray(vertices @ camera.matrix.T)
    _draw(projective, np.ascontiguousarray(faces, np.int32), inverse_depth, shown)
    return np.divide(1, inverse_depth, out=inverse_depth, where=inverse_depth > 0), shown


@kernel
def _draw(vertices: Array, faces: Array, inverse_depth: Array, shown: Array) -> None:
    """Edge tests in homogeneous pixels (u z, v z, z), which need no clipping behind the camera."""
    height, width = inverse_depth.shape
    edges = np.empty((3, 3))
    for face in range(len(faces)):
        top, bottom, in_front = 1e9, -1e9, 0
        for i in range(3):
            a, b = vertices[faces[face, (i + 1) % 3]], vertices[faces[face, (i + 2) % 3]]
            edges[i, 0] = a[1] * b[2] - a[2] * b[1]
            edges[i, 1] = a[2] * b[0] - a[0] * b[2]
            edges[i, 2] = a[0] * b[1] - a[1] * b[0]
            if a[2] > _NEAREST:
                in_front += 1
                top, bottom = min(top, a[1] / a[2]), max(bottom, a[1] / a[2])
        first = vertices[faces[face, 0]]
        volume = edges[0, 0] * first[0] + edges[0, 1] * first[1] + edges[0, 2] * first[2]
        if in_front == 0 or abs(volume) < 1e-12:
            continue
        if in_front < 3:
            top, bottom = 0.0, float(height)
        for v in range(
            math.ceil(min(max(top, 0.0), height)),
            math.floor(max(min(bottom, height - 1.0), -1.0)) + 1,
        ):
            left, right, slope, offset = 0.0, width - 1.0, 0.0, 0.0
            for i in range(3):
                per_column, at_zero = edges[i, 0] / volume, (edges[i, 1] * v + edges[i, 2]) / volume
                slope, offset = slope + per_column, offset + at_zero
                if per_column > 0:
                    left = max(left, -at_zero / per_column - 1e-6)
                elif per_column < 0:
                    right = min(right, -at_zero / per_column + 1e-6)
                elif at_zero < -1e-9:
                    right = -1.0
            if left > right:
                continue
            for u in range(math.ceil(left), math.floor(right) + 1):
                value = slope * u + offset
                if inverse_depth[v, u] < value < 1 / _NEAREST:
                    inverse_depth[v, u], shown[v, u] = value, face
