"""The whole map at a size that a viewer can take, kept up submap by submap."""

from dataclasses import dataclass

import numpy as np

from dynamic_slam_ros.geometry.mesh import Mesh
from dynamic_slam_ros.mapping.submaps.submap import Submap

_SLACK = 1.3  # times its share, from where a submap's part is thinned again
_NO_FACES = np.zeros((0, 3), np.int32)


@dataclass
class _Part:
    version: int
    mesh: Mesh
    cloud: Mesh  # without faces


class Overview:
    """Each submap gets a share of the faces and the points, by its size."""

    def __init__(self, most_faces: int, most_points: int) -> None:
        self._most_faces, self._most_points = most_faces, most_points
        self._parts: dict[int, _Part] = {}

    def outdated(self, submaps: list[Submap]) -> list[Submap]:
        return [
            submap
            for submap in submaps
            if submap.id not in self._parts or self._parts[submap.id].version != submap.version
        ]

    def refresh(self, submap: Submap, submaps: list[Submap]) -> None:
        """Mesh one of the `submaps` anew."""
        mesh = submap.mesh()
        part = _Part(submap.version, mesh, Mesh(mesh.vertices, _NO_FACES, mesh.colors))
        self._parts[submap.id] = part
        self._thin(part, len(submap.coordinates) / _blocks_in(submaps), slack=1.0)

    def mesh(self, submaps: list[Submap]) -> Mesh:
        """In the world, with the submaps where they are now, and as they were last refreshed."""
        return Mesh.joined([part.mesh.moved(submap.pose) for submap, part in self._of(submaps)])

    def cloud(self, submaps: list[Submap]) -> Mesh:
        """Likewise, without faces."""
        return Mesh.joined([part.cloud.moved(submap.pose) for submap, part in self._of(submaps)])

    def _of(self, submaps: list[Submap]) -> list[tuple[Submap, _Part]]:
        pairs = [(submap, self._parts[submap.id]) for submap in submaps if submap.id in self._parts]
        self._parts, blocks = {submap.id: part for submap, part in pairs}, _blocks_in(submaps)
        for submap, part in pairs:
            self._thin(part, len(submap.coordinates) / blocks, _SLACK)
        return pairs

    def _thin(self, part: _Part, share: float, slack: float) -> None:
        faces, points = (max(round(share * n), 20) for n in (self._most_faces, self._most_points))
        if len(part.mesh.faces) > slack * faces:
            part.mesh = part.mesh.simplified(faces)
        if (count := len(part.cloud.vertices)) > slack * points:
            some = np.linspace(0, count - 1, points).astype(int)
            part.cloud = Mesh(part.cloud.vertices[some], _NO_FACES, part.cloud.colors[some])


def _blocks_in(submaps: list[Submap]) -> int:
    return max(sum(len(submap.coordinates) for submap in submaps), 1)
