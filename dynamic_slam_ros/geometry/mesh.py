"""Coloured triangle meshes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.extras import require


@dataclass(frozen=True)
class Mesh:
    """V vertices with a colour each, and F triangles."""

    vertices: Array  # (V, 3) float32, metres
    faces: Array  # (F, 3) int32, counter-clockwise seen from outside
    colors: Array  # (V, 3) uint8

    @staticmethod
    def plain(vertices: Array, faces: Array) -> "Mesh":
        grey = np.full((len(vertices), 3), 180, np.uint8)
        return Mesh(np.asarray(vertices, np.float32), np.asarray(faces, np.int32), grey)

    @staticmethod
    def joined(parts: list["Mesh"]) -> "Mesh":
        parts = [Mesh.plain(np.zeros((0, 3)), np.zeros((0, 3))), *parts]
        starts = np.cumsum([0] + [len(part.vertices) for part in parts[:-1]])
        return Mesh(
            np.concatenate([part.vertices for part in parts]),
            np.concatenate(
                [part.faces + int(start) for part, start in zip(parts, starts, strict=True)]
            ),
            np.concatenate([part.colors for part in parts]),
        )

    @property
    def box(self) -> Array:
        """(2, 3): the least and the greatest corner."""
        return np.array([self.vertices.min(axis=0), self.vertices.max(axis=0)])

    def moved(self, new_from_old: Array) -> "Mesh":
        vertices = se3.transform(new_from_old, self.vertices).astype(np.float32)
        return Mesh(vertices, self.faces, self.colors)

    def simplified(self, most_faces: int) -> "Mesh":
        """For display: the vertices in each cell of a grid become one."""
        if len(self.faces) <= most_faces:
            return self
        some = self.vertices[self.faces[:: 1 + len(self.faces) // 500]]
        edge = np.median(np.linalg.norm(some - np.roll(some, 1, axis=1), axis=2).min(axis=1))
        cells = (self.vertices / (1.2 * edge * np.sqrt(len(self.faces) / most_faces))).astype(
            np.int64
        )
        _, first, joined = np.unique(
            cells @ (1 << 42, 1 << 21, 1), return_index=True, return_inverse=True
        )
        faces = joined.astype(np.int32)[self.faces]
        return Mesh(
            self.vertices[first],
            faces[np.all(faces != np.roll(faces, 1, axis=1), axis=1)],
            self.colors[first],
        )

    def to_open3d(self) -> Any:
        """As an `open3d.geometry.TriangleMesh`, with colours and normals."""
        require("open3d", "open3d")
        import open3d

        vectors = open3d.utility.Vector3dVector
        mesh = open3d.geometry.TriangleMesh(
            vectors(self.vertices.astype(float)), open3d.utility.Vector3iVector(self.faces)
        )
        mesh.vertex_colors = vectors(self.colors / 255)
        return mesh.compute_vertex_normals()

    def to_ply(self) -> bytes:
        header = ply_header(len(self.vertices), len(self.faces))
        return header + self.ply_vertices().tobytes() + self.ply_faces().tobytes()

    def ply_vertices(self) -> Array:
        records = np.empty(len(self.vertices), [("position", "<f4", 3), ("color", "u1", 3)])
        records["position"], records["color"] = self.vertices, self.colors
        return records

    def ply_faces(self, first_vertex: int = 0) -> Array:
        records = np.empty(len(self.faces), [("corners", "u1"), ("indices", "<i4", 3)])
        records["corners"], records["indices"] = 3, self.faces + first_vertex
        return records


def ply_header(vertex_count: int, face_count: int) -> bytes:
    lines = [
        "ply",
        "format binary_little_endian 1.0",
        f"element vertex {vertex_count}",
        *(f"property float {axis}" for axis in "xyz"),
        *(f"property uchar {channel}" for channel in ("red", "green", "blue")),
        f"element face {face_count}",
        "property list uchar int vertex_indices",
        "end_header\n",
    ]
    return "\n".join(lines).encode()
