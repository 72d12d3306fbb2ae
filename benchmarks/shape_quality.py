"""How close an estimated shape is to the true one."""

import numpy as np
import trimesh
from scipy.spatial import cKDTree

from dynamic_slam_ros.geometry.grid import Grid
from dynamic_slam_ros.geometry.mesh import Mesh
from training.solid import Solid

_SAMPLES = 30_000


class TrueShape:
    def __init__(self, mesh: Mesh) -> None:
        rng = np.random.default_rng(0)
        solid, size = Solid(mesh, rng, pixels=160), np.ptp(mesh.box, axis=0)
        # One point a cell, or what many views see would count for more.
        cells = np.floor((solid.surface - mesh.box[0]) / size.max() * 150).astype(np.int64)
        self._surface = solid.surface[
            np.unique(cells @ (1, 1 << 10, 1 << 20), return_index=True)[1]
        ]
        self._tree = cKDTree(self._surface, balanced_tree=False)
        self._probes = rng.uniform(mesh.box[0] - size / 10, mesh.box[1] + size / 10, (8000, 3))
        self._inside = solid.distances(self._probes) < 0

    def iou(self, distances: Grid) -> float:
        inside = distances.at(self._probes) < 0
        return np.count_nonzero(inside & self._inside) / np.count_nonzero(inside | self._inside)

    def errors_mm(self, mesh: Mesh) -> tuple[float, float]:
        """The Chamfer distance, which is the mean of both directions; and that from the truth."""
        estimate = trimesh.Trimesh(mesh.vertices, mesh.faces, process=False)
        samples = np.asarray(trimesh.sample.sample_surface(estimate, _SAMPLES, seed=0)[0])
        accuracy = self._tree.query(samples[::6])[0].mean()
        some = self._surface[:: 1 + len(self._surface) // 3000]
        completeness = cKDTree(samples, balanced_tree=False).query(some)[0].mean()
        return 500 * (accuracy + completeness), 1000 * completeness
