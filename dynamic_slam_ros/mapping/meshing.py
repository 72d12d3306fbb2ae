"""Surface nets: a vertex in each cell that the surface crosses, a quad round each crossed edge."""

import numpy as np

from dynamic_slam_ros.mapping.blocks import DISTANCE, RED, SIDE, VIABILITY, VOXELS, find
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.jit import kernel

_PADDED = SIDE + 2  # a block with one voxel of its neighbours all round
MOST_PER_BLOCK = 6 * (SIDE + 1) ** 3  # vertices or faces
SAMPLE_STEPS = 32


@kernel
def mesh_blocks(
    table: Array,
    coordinates: Array,
    voxels: Array,
    blocks: Array,
    owned: tuple[int, int],
    least_viability: float,
    vertices: Array,
    cells: Array,
    faces: Array,
) -> tuple[int, int, int]:
    """Mesh `blocks` until the outputs are full; returns how many blocks, vertices and faces.

    `vertices` takes rows of position, in voxels, and colour. A vertex on the rim of a block is
    made again by its neighbour; `cells` takes a number by which to join the two. Only the edges
    that start at a voxel from `owned[0]` up to `owned[1]` get a face.
    """
    padded = np.empty((_PADDED, _PADDED, _PADDED, 4), np.float32)
    vertex_of = np.empty((_PADDED, _PADDED, _PADDED), np.int32)
    vertex_count, face_count = 0, 0
    for done, block in enumerate(blocks):
        if max(vertex_count, face_count) + MOST_PER_BLOCK > len(faces):
            return done, vertex_count, face_count
        _pad(table, coordinates, voxels, block, least_viability, padded)
        vertex_of[:] = -2  # not yet made
        for z in _owned_range(coordinates[block, 2], owned):
            for y in _owned_range(coordinates[block, 1], owned):
                for x in _owned_range(coordinates[block, 0], owned):
                    here = padded[x, y, z, 0]
                    for a, b, c in ((1, 0, 0), (0, 1, 0), (0, 0, 1)):
                        there = padded[x + a, y + b, z + c, 0]
                        if np.isnan(here + there) or (here < 0) == (there < 0):
                            continue
                        # The other two axes, in right-handed order, are (c, a, b) and (b, c, a).
                        ring = (
                            (x - c - b, y - a - c, z - b - a),
                            (x - b, y - c, z - a),
                            (x, y, z),
                            (x - c, y - a, z - b),
                        )
                        for cell in ring:
                            if vertex_of[cell] == -2:
                                vertex_of[cell] = vertex_count
                                _place(padded, cell, coordinates[block], vertices[vertex_count])
                                cells[vertex_count] = _number(cell, coordinates[block])
                                vertex_count += 1
                        for corner in range(1, 3):
                            faces[face_count, 0] = vertex_of[ring[0]]
                            faces[face_count, 1 if here < 0 else 2] = vertex_of[ring[corner]]
                            faces[face_count, 2 if here < 0 else 1] = vertex_of[ring[corner + 1]]
                            face_count += 1
    return len(blocks), vertex_count, face_count


@kernel
def surface_samples(
    table: Array, coordinates: Array, voxels: Array, least_viability: float
) -> Array:
    """(N, 4) uint16, a row for each edge that the surface crosses: much less work than a mesh.

    A row is the position, in `SAMPLE_STEPS` per voxel, and 2 * the edge's axis, plus 1 if the
    surface faces along it.
    """
    samples, count = np.empty((64 * len(voxels) + 3 * VOXELS, 4), np.uint16), 0
    least = np.float32(least_viability)
    for block in range(len(voxels)):
        if count + 3 * VOXELS > len(samples):
            samples = np.concatenate((samples, np.empty_like(samples)))
        x, y, z = coordinates[block, 0], coordinates[block, 1], coordinates[block, 2]
        beyond = (
            find(table, coordinates, x + 1, y + 0, z + 0),
            find(table, coordinates, x + 0, y + 1, z + 0),
            find(table, coordinates, x + 0, y + 0, z + 1),
        )
        for i in range(VOXELS):
            if voxels[block, VIABILITY, i] < least:
                continue
            here = voxels[block, DISTANCE, i]
            for axis in range(3):
                stride, is_last = 1 << 3 * axis, (i >> 3 * axis) & 7 == 7
                other, j = (beyond[axis], i - 7 * stride) if is_last else (block, i + stride)
                if other < 0 or (voxels[other, DISTANCE, j] < 0) == (here < 0):
                    continue
                if voxels[other, VIABILITY, j] >= least:
                    along = here / (here - voxels[other, DISTANCE, j])
                    for k in range(3):
                        voxel = coordinates[block, k] * SIDE + ((i >> 3 * k) & 7)
                        samples[count, k] = (voxel + 0.5 + along * (k == axis)) * SAMPLE_STEPS + 0.5
                    samples[count, 3] = 2 * axis + (here < 0)
                    count += 1
    return samples[:count]


@kernel
def _owned_range(block: int, owned: tuple[int, int]) -> range:
    """Along one axis of the padded block."""
    return range(1 + max(owned[0] - block * SIDE, 0), 1 + min(owned[1] - block * SIDE, SIDE))


@kernel
def _pad(
    table: Array,
    coordinates: Array,
    voxels: Array,
    block: int,
    least_viability: float,
    padded: Array,
) -> None:
    """Distance, or NaN where unknown, and colour."""
    around = np.empty((3, 3, 3), np.int64)
    bx, by, bz = coordinates[block, 0], coordinates[block, 1], coordinates[block, 2]
    for x, y, z in np.ndindex(3, 3, 3):
        around[x, y, z] = find(table, coordinates, bx + x - 1, by + y - 1, bz + z - 1)
    for z, y, x in np.ndindex(_PADDED, _PADDED, _PADDED):
        source = around[(x + 7) >> 3, (y + 7) >> 3, (z + 7) >> 3]
        voxel = ((z + 7) & 7) * 64 + ((y + 7) & 7) * SIDE + ((x + 7) & 7)
        if source < 0 or voxels[source, VIABILITY, voxel] < least_viability:
            padded[x, y, z, 0] = np.nan
        else:
            padded[x, y, z, 0] = voxels[source, DISTANCE, voxel]
            for channel in range(3):
                padded[x, y, z, 1 + channel] = voxels[source, RED + channel, voxel]


@kernel
def _place(padded: Array, cell: tuple[int, int, int], block: Array, vertex: Array) -> None:
    """The mean of the crossings on the cell's edges, of which there is at least one."""
    vertex[:] = 0
    crossings = 0
    for corner in range(8):
        x, y, z = cell[0] + (corner & 1), cell[1] + ((corner >> 1) & 1), cell[2] + (corner >> 2)
        for axis in range(3):
            if corner & (1 << axis):
                continue
            start, end = padded[x, y, z], padded[x + (axis == 0), y + (axis == 1), z + (axis == 2)]
            if np.isnan(start[0] + end[0]) or (start[0] < 0) == (end[0] < 0):
                continue
            along = start[0] / (start[0] - end[0])
            for i, position in enumerate((x, y, z)):
                vertex[i] += position + (along if i == axis else 0.0)
                vertex[3 + i] += start[1 + i] + along * (end[1 + i] - start[1 + i])
            crossings += 1
    for i in range(3):
        vertex[i] = vertex[i] / crossings + block[i] * SIDE - 0.5
        vertex[3 + i] /= crossings


@kernel
def _number(cell: tuple[int, int, int], block: Array) -> int:
    number = 0
    for axis in range(3):
        number = (number << 21) | ((block[axis] * SIDE + cell[axis]) & 0x1FFFFF)
    return number
