"""The outside of a mesh, found by looking at it, so the mesh need not be closed or clean."""

import numpy as np
from scipy.spatial import cKDTree

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.geometry.mesh import Mesh
from dynamic_slam_ros.geometry.rasteriser import rasterise
from dynamic_slam_ros.support.arrays import Array
from training.clips import looking_at
from training.command import Rng

_VIEWS = 24
_VOTERS = 6


class Solid:
    def __init__(self, mesh: Mesh, rng: Rng, pixels: int = 96) -> None:
        self.box = mesh.box
        centre, radius = self.box.mean(axis=0), np.linalg.norm(self.box[1] - self.box[0]) / 2
        camera = Camera(pixels, pixels, 1.9 * pixels, 1.9 * pixels, pixels / 2, pixels / 2)
        a, b, c = (mesh.vertices[mesh.faces[:, corner]].astype(float) for corner in range(3))
        normals = np.cross(b - a, c - a)
        normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-30
        self.directions = _spread_directions(rng)  # towards each camera
        self.views, outward = [], []  # the points that each sees
        for direction in self.directions:
            pose = looking_at(centre + 4 * radius * direction, centre)
            depth, faces = rasterise(
                camera, se3.transform(se3.inverse(pose), mesh.vertices), mesh.faces
            )
            self.views.append(se3.transform(pose, camera.points(depth)))
            seen = normals[faces[depth > 0]]
            outward.append(
                seen * np.sign(np.sum(seen * (pose[:3, 3] - self.views[-1]), axis=1))[:, None]
            )
        self.surface, self._normals = np.concatenate(self.views), np.concatenate(outward)
        self._tree = cKDTree(self.surface, leafsize=32, balanced_tree=False, compact_nodes=False)
        self._spacing = 2 * radius / pixels

    def distances(self, points: Array) -> Array:
        """Signed: negative inside."""
        apart, nearest = self._tree.query(points, _VOTERS, eps=0.1)
        heights = np.sum((points[:, None] - self.surface[nearest]) * self._normals[nearest], axis=2)
        far = np.copysign(apart[:, 0], heights.sum(axis=1))
        return np.where(apart[:, 0] < self._spacing / 2, heights[:, 0], far)


def _spread_directions(rng: Rng) -> Array:
    z = (np.arange(_VIEWS) + rng.uniform(0.2, 0.8)) * 2 / _VIEWS - 1
    bearing = rng.uniform(0, 7) + np.pi * (3 - np.sqrt(5)) * np.arange(_VIEWS)
    level = np.sqrt(1 - z * z)
    return np.stack([level * np.cos(bearing), level * np.sin(bearing), z], axis=1)
