"""Draws textured parts as a perfect camera would see them."""

import math
from dataclasses import dataclass

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.geometry.mesh import Mesh
from dynamic_slam_ros.geometry.rasteriser import rasterise
from dynamic_slam_ros.simulation.scene import Part, Thing
from dynamic_slam_ros.simulation.textures import LEVELS, SIZE, texture_bank
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.jit import kernel

_LIGHT = np.array([0.35, 0.25, 0.9])  # towards it, in the world


@dataclass(frozen=True)
class Rendering:
    color: Array  # (H, W, 3) uint8
    depth: Array  # (H, W) float32
    things: Array  # (H, W) uint8: 0 for scenery, else 1 + the index of the thing


class Renderer:
    def __init__(self, scenery: list[Part], things: list[Thing], texture_seed: int = 0) -> None:
        self._parts = scenery + [part for thing in things for part in thing.parts]
        self._bank = texture_bank(texture_seed)
        mesh = Mesh.joined([part.mesh for part in self._parts])
        self._vertices, self._faces = mesh.vertices, mesh.faces
        indices = np.arange(len(self._parts))
        self._part_of_vertex = np.repeat(indices, [len(part.mesh.vertices) for part in self._parts])
        self._part_of_face = np.repeat(indices, [len(part.mesh.faces) for part in self._parts])
        owners = [0] * len(scenery) + [i for i, thing in enumerate(things, 1) for _ in thing.parts]
        self._thing_of_face = np.append(np.array(owners, np.uint8)[self._part_of_face], np.uint8(0))

        a, b, c = (mesh.vertices[mesh.faces[:, corner]] for corner in range(3))
        normals = np.cross(b - a, c - a)
        self._normals = normals / (np.linalg.norm(normals, axis=1, keepdims=True) + 1e-20)
        materials = [part.material for part in self._parts]
        table = np.array(
            [
                (m.texture % len(self._bank), m.contrast, *m.tint, m.texels_per_metre, *m.offset)
                for m in materials
            ]
        )
        self._looks = table[self._part_of_face]
        # Each face takes its texture along the two axes that it is least inclined to.
        axis = np.abs(self._normals).argmax(axis=1)
        self._texel_from_part = np.zeros((len(axis), 2, 4))
        side = 2 * axis + (self._normals[np.arange(len(axis)), axis] > 0)
        for row in range(2):
            self._texel_from_part[np.arange(len(axis)), row, (axis + 1 + row) % 3] = self._looks[
                :, 5
            ]
            self._texel_from_part[:, row, 3] = self._looks[:, 6 + row] + side * (97 + 76 * row)

    def render(self, camera: Camera, world_from_camera: Array, seconds: float) -> Rendering:
        world_from_parts = np.array([part.motion(seconds) for part in self._parts])
        camera_from_parts = se3.inverse(world_from_camera) @ world_from_parts
        poses = camera_from_parts[self._part_of_vertex]
        vertices = np.einsum("nij,nj->ni", poses[:, :3, :3], self._vertices) + poses[:, :3, 3]
        depth, shown = rasterise(camera, vertices, self._faces)

        texel_from_camera = (
            self._texel_from_part @ np.linalg.inv(camera_from_parts)[self._part_of_face]
        )
        towards_light = (_LIGHT @ world_from_parts[:, :3, :3])[self._part_of_face]
        brightness = 0.8 + 0.25 * np.einsum("ni,ni->n", self._normals, towards_light)
        color = _shade(
            depth=depth,
            shown=shown,
            intrinsics=camera.intrinsics,
            texel_from_camera=texel_from_camera.astype("f4"),
            looks=self._looks.astype("f4"),
            brightness=brightness.astype("f4"),
            bank=self._bank,
        )
        return Rendering(color, depth, self._thing_of_face.take(shown))


@kernel
def _shade(
    depth: Array,
    shown: Array,
    intrinsics: Array,
    texel_from_camera: Array,
    looks: Array,
    brightness: Array,
    bank: Array,
) -> Array:
    color = np.zeros((*depth.shape, 3), np.uint8)
    for v in range(depth.shape[0]):
        for u in range(depth.shape[1]):
            face, z = shown[v, u], depth[v, u]
            if face < 0:
                continue
            x, y = (u - intrinsics[2]) / intrinsics[0] * z, (v - intrinsics[3]) / intrinsics[1] * z
            footprint = int(1.4 * z * looks[face, 5] / intrinsics[0])  # texels under the pixel
            level = 0
            while footprint >> (level + 1) and level < LEVELS - 1:
                level += 1
            size, first_row = SIZE >> level, 2 * (SIZE - (SIZE >> level))
            m = texel_from_camera[face]
            s = (m[0, 0] * x + m[0, 1] * y + m[0, 2] * z + m[0, 3]) * size / SIZE
            t = (m[1, 0] * x + m[1, 1] * y + m[1, 2] * z + m[1, 3]) * size / SIZE
            column, row = math.floor(s), math.floor(t)
            across, down = s - column, t - row
            left, right = column & (size - 1), (column + 1) & (size - 1)
            top, bottom = first_row + (row & (size - 1)), first_row + ((row + 1) & (size - 1))
            texture = int(looks[face, 0])
            for channel in range(3):
                upper = (
                    bank[texture, top, left, channel] * (1 - across)
                    + bank[texture, top, right, channel] * across
                )
                lower = (
                    bank[texture, bottom, left, channel] * (1 - across)
                    + bank[texture, bottom, right, channel] * across
                )
                value = 160 + looks[face, 1] * (upper + down * (lower - upper) - 150)
                color[v, u, channel] = min(
                    max(value * looks[face, 2 + channel] * brightness[face], 0.0), 255.0
                )
    return color
