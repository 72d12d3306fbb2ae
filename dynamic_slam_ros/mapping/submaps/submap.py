"""A cube of the static map, which moves as one with the keyframes that saw it."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.mesh import Mesh
from dynamic_slam_ros.mapping import meshing
from dynamic_slam_ros.mapping.blocks import BLOCK_BYTES, SIDE
from dynamic_slam_ros.mapping.parameters import SubmapParameters
from dynamic_slam_ros.mapping.submaps.block_codec import decode_blocks, encode_blocks
from dynamic_slam_ros.mapping.volume import Volume, least_viability
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.jit import brief_kernel
from dynamic_slam_ros.support.spool import Spooled

# Points of a typical view, in the camera's frame. They turn an error of pose into metres.
_VIEW_POINTS = np.array(
    [[1.0, 0.5, 2.0, 1], [-1.0, 0.5, 2.0, 1], [0.0, -0.7, 2.0, 1], [0, 0, 1, 1]]
)
UNIT_CORNERS = np.array(list(product((0.0, 1.0), repeat=3)))


@dataclass(frozen=True)
class Tiling:
    """The size of all submaps of a map.

    A submap holds blocks 0 to `blocks` inclusive along each axis, and owns the space between the
    middles of the first and the last. So neighbours share a layer of blocks, and show no seam.
    """

    voxel_size: float  # m
    blocks: int
    max_depth: float  # m

    @staticmethod
    def of(voxel_size: float, max_depth: float) -> "Tiling":
        params = SubmapParameters()
        blocks = np.clip(round(params.edge / (SIDE * voxel_size)), *params.block_limits)
        return Tiling(voxel_size, int(blocks), max_depth)

    @property
    def block_size(self) -> float:
        return SIDE * self.voxel_size

    @property
    def edge(self) -> float:
        return self.blocks * self.block_size

    @property
    def middle(self) -> float:
        """Each coordinate of a submap's centre, in its own frame."""
        return (self.edge + self.block_size) / 2

    def centred_on(self, position: Array) -> Array:
        """A `world_from_submap` whose blocks line up with the world's axes."""
        corner = np.rint((position - self.middle) / self.block_size) * self.block_size
        return se3.from_xyz_rpy(*corner)


@dataclass(frozen=True)
class Packed:
    """The N blocks of a submap, compressed and on disk."""

    coordinates: Array  # (N, 3) uint8, of the blocks
    voxels: Spooled  # as `encode_blocks` gives them
    views: float


class Submap:
    """Its voxels are in memory, packed on disk, or both. Lengths are in metres."""

    def __init__(self, identity: int, tiling: Tiling, pose: Array, map_id: int) -> None:
        self.id = identity  # Where submaps overlap, the space is that of the lowest.
        self.tiling = tiling
        self.pose = pose  # world_from_submap
        self.map_id = map_id
        self.ties: dict[int, Array] = {}  # by keyframe, the submap_from_keyframe that was fused
        self.frames: dict[int, Array] = {}  # by kept frame, its submap_from_camera likewise
        self.version = 0  # rises with each change of the voxels
        self._volume: Volume | None = Volume(tiling.voxel_size, tiling.max_depth)
        self._packed: Packed | None = None
        self._samples: Spooled | None = None

    @property
    def centre(self) -> Array:
        return se3.transform(self.pose, np.full(3, self.tiling.middle))

    @property
    def coordinates(self) -> Array:
        """(N, 3), of its blocks."""
        if self._volume is None:
            return self.packed().coordinates
        return self._volume.blocks.coordinates[: self._volume.blocks.count]

    @property
    def bytes_in_memory(self) -> int:
        return 0 if self._volume is None else self._volume.blocks.count * BLOCK_BYTES

    def corners(self) -> Array:
        """(8, 3) in the world, of the box round its blocks."""
        coordinates = self.coordinates if len(self.coordinates) else np.zeros((1, 3))
        columns = np.ascontiguousarray(coordinates.T)  # NumPy is slow to reduce short rows.
        low, high = columns.min(axis=1), columns.max(axis=1) + 1.0
        return se3.transform(
            self.pose, (low + UNIT_CORNERS * (high - low)) * self.tiling.block_size
        )

    def depth_inside(self, points: Array) -> Array:
        """How far points (N, 3) of the world lie inside its cube; negative if outside."""
        points = np.ascontiguousarray(points, np.float64)
        return self.tiling.edge / 2 - _offsets(points, se3.inverse(self.pose), self.tiling.middle)

    def volume(self) -> Volume:
        """To read. It stays in memory until `page_out`."""
        if self._volume is None:
            self._volume = self._unpacked()
        return self._volume

    def volume_to_change(self) -> Volume:
        volume = self.volume()
        self._packed = self._samples = None
        self.version += 1
        return volume

    def packed(self) -> Packed:
        if self._packed is None:
            volume = self.volume()
            voxels = encode_blocks(volume.blocks, volume.voxel_size, volume.least_viability)
            self._packed = Packed(self.coordinates.astype(np.uint8), Spooled(voxels), volume.views)
        return self._packed

    @property
    def is_packed(self) -> bool:
        return self._packed is not None

    def restore(self, packed: Packed) -> None:
        self._volume, self._packed = None, packed

    def page_out(self) -> None:
        self.restore(self.packed())

    def mesh(self) -> Mesh:
        """In its own frame, of the space that it owns."""
        owned = SIDE // 2, self.tiling.blocks * SIDE + SIDE // 2
        return (self._volume or self._unpacked()).mesh(owned)

    def samples(self) -> Array:
        """Of its surface, as `meshing.surface_samples` gives them."""
        if self._samples is not None:
            return self._samples.read()
        volume = self._volume or self._unpacked()
        blocks = volume.blocks
        samples = meshing.surface_samples(
            blocks.table, blocks.coordinates, blocks.voxels[: blocks.count], volume.least_viability
        )
        self._samples = Spooled(samples)
        return samples

    def follow(self, keyframe_poses: Array, keyframe_maps: Array) -> None:
        """Take the pose that fits its keyframes best, and their map."""
        keyframes = np.fromiter(self.ties, int)
        maps, counts = np.unique(keyframe_maps[keyframes], return_counts=True)
        self.map_id = int(maps[counts.argmax()])
        own, now = self._tie_points(keyframe_poses)
        weights = np.repeat(keyframe_maps[keyframes] == self.map_id, len(_VIEW_POINTS)) * 1.0
        self.pose = se3.fit(own, now, weights)
        errors = np.linalg.norm(se3.transform(self.pose, own) - now, axis=1)
        # Once more, so that a few keyframes that have jumped do not pull it along.
        self.pose = se3.fit(own, now, weights / (errors + self.tiling.voxel_size) ** 2)

    def misplacements(self, keyframe_poses: Array, keyframe_maps: Array) -> Array:
        """For each of its keyframes, how far what that saw is from where it now belongs."""
        own, now = self._tie_points(keyframe_poses)
        errors = np.linalg.norm(se3.transform(self.pose, own) - now, axis=1)
        is_own_map = keyframe_maps[list(self.ties)] == self.map_id
        return np.where(is_own_map, errors.reshape(len(self.ties), -1).mean(axis=1), 1e9)

    def _tie_points(self, keyframe_poses: Array) -> tuple[Array, Array]:
        own, now = np.array(list(self.ties.values())), keyframe_poses[list(self.ties)]
        return view_points(own).reshape(-1, 3), view_points(now).reshape(-1, 3)

    def _unpacked(self) -> Volume:
        packed, volume = self.packed(), Volume(self.tiling.voxel_size, self.tiling.max_depth)
        volume.views = packed.views
        volume.blocks = decode_blocks(
            packed.coordinates,
            packed.voxels.read(),
            volume.voxel_size,
            least_viability(packed.views),
        )
        return volume


def view_points(poses: Array) -> Array:
    """(..., 4, 3): what cameras at `poses` (..., 4, 4) typically see."""
    return (poses[..., :3, :] @ _VIEW_POINTS.T).swapaxes(-1, -2)


@brief_kernel
def _offsets(points: Array, submap_from_world: Array, middle: float) -> Array:
    """From the centre, along the axis on which it is greatest."""
    offsets = np.empty(len(points))
    for i in range(len(points)):
        x, y, z = se3.move(submap_from_world, points[i, 0], points[i, 1], points[i, 2])
        offsets[i] = max(abs(x - middle), abs(y - middle), abs(z - middle))
    return offsets
