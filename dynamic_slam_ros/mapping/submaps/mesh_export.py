"""The meshes of the output folder, of which no more than a submap's is ever in memory."""

from collections.abc import Iterator

from dynamic_slam_ros.geometry.mesh import Mesh, ply_header
from dynamic_slam_ros.mapping.static_map import StaticMap
from dynamic_slam_ros.mapping.submaps.submap import Submap
from dynamic_slam_ros.support.spool import Spooled

MAIN_MESH = "map.ply"
_PREVIEW_FACES = 250_000


class MeshExport:
    """The surface of some submaps in the world. Iterating gives the pieces of its PLY file."""

    def __init__(self, submaps: list[Submap]) -> None:
        self.vertex_count = self._face_count = 0
        self._vertices: list[Spooled] = []
        self._faces: list[Spooled] = []
        previews, blocks = [], max(sum(len(submap.coordinates) for submap in submaps), 1)
        for submap in submaps:
            mesh = submap.mesh().moved(submap.pose)
            self._vertices.append(Spooled(mesh.ply_vertices()))
            self._faces.append(Spooled(mesh.ply_faces(first_vertex=self.vertex_count)))
            self.vertex_count += len(mesh.vertices)
            self._face_count += len(mesh.faces)
            previews.append(
                mesh.simplified(20 + _PREVIEW_FACES * len(submap.coordinates) // blocks)
            )
        self.preview = Mesh.joined(previews)  # for pictures

    def __iter__(self) -> Iterator[bytes]:
        yield ply_header(self.vertex_count, self._face_count)
        yield from (piece.read().tobytes() for piece in (*self._vertices, *self._faces))


def export_meshes(static: StaticMap) -> dict[str, MeshExport]:
    """By file name. The placed maps are one mesh, and each map that is not placed is another."""
    groups: dict[str, list[Submap]] = {MAIN_MESH: []}
    for submap in static.submaps:
        name = MAIN_MESH if submap.map_id >= 0 else f"maps/{-submap.map_id}.ply"
        groups.setdefault(name, []).append(submap)
    return {name: MeshExport(submaps) for name, submaps in groups.items()}
