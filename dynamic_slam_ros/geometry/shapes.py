"""Closed meshes of simple solids, centred on the origin."""

import numpy as np

from dynamic_slam_ros.geometry.mesh import Mesh
from dynamic_slam_ros.support.arrays import Array

_BOX_QUADS = [(0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)]


def box(x: float, y: float, z: float) -> Mesh:
    corners = (np.array(list(np.ndindex(2, 2, 2))) - 0.5) * (x, y, z)
    return Mesh.plain(corners, _triangles(np.array(_BOX_QUADS)))


def cylinder(radius: float, length: float) -> Mesh:
    """Along z."""
    return revolved(np.array([(0, -1), (1, -1), (1, 1), (0, 1)]) * (radius, length / 2))


def sphere(radius: float) -> Mesh:
    angles = np.linspace(0, np.pi, 11)
    return revolved(radius * np.stack([np.sin(angles), -np.cos(angles)], axis=1))


def revolved(profile: Array, segments: int = 24) -> Mesh:
    """A profile of (radius, z), from the axis at the bottom to the axis, turned about z."""
    turn = np.linspace(0, 2 * np.pi, segments, endpoint=False)
    radius, z = profile[:, :1], profile[:, 1:]
    vertices = np.stack([radius * np.cos(turn), radius * np.sin(turn), z + 0 * turn], axis=-1)
    index = np.arange(len(profile) * segments).reshape(-1, segments)
    following = np.roll(index, -1, axis=1)
    quads = np.stack([index[:-1], following[:-1], following[1:], index[1:]], axis=-1)
    return Mesh.plain(vertices.reshape(-1, 3), _triangles(quads.reshape(-1, 4)))


def _triangles(quads: Array) -> Array:
    return quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
