"""All submaps: which of them a view falls into, and which stay in memory."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.mapping.parameters import SubmapParameters
from dynamic_slam_ros.mapping.submaps.submap import Submap, Tiling
from dynamic_slam_ros.mapping.volume import Measurement, PackedImage
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.values.results import Anchored

_log = logging.getLogger(__name__)
_RAY_STOPS = np.array([0.1, 0.4, 0.7, 1.0])[:, None, None]  # shares of a ray's length
_WIDEST_VIEW = 1.6  # distance to the corner of an image, over its depth


@dataclass(frozen=True)
class PosedView:
    """A frame to be fused, with its (4, 4) pose and the map that it belongs to."""

    measurement: Measurement
    anchor: Anchored
    pose: Array  # world_from_camera
    map_id: int
    max_depth: float  # m

    @cached_property
    def sparse_depth(self) -> Array:
        """Of the static surface in range, for the camera halved twice."""
        depth, belonging = (
            self.measurement.depth[1::4, 1::4],
            self.measurement.belonging[1::4, 1::4],
        )
        return depth * ((belonging > 0) & (depth <= self.max_depth))

    @cached_property
    def surface(self) -> Array:
        """Points (N, 3) of that surface, in the world."""
        camera = self.measurement.camera.halved().halved()
        return se3.transform(self.pose, camera.points(self.sparse_depth))

    @cached_property
    def rays(self) -> Array:
        """Points (N, 3) in the world, all through the space before the static scene."""
        depth = self.sparse_depth[::4, ::4]
        v, u = np.meshgrid(*(16 * np.arange(size) + 1 for size in depth.shape), indexing="ij")
        ends = self.measurement.camera.lift(u, v, np.where(depth > 0, depth, self.max_depth))
        return se3.transform(self.pose, (_RAY_STOPS * ends.reshape(-1, 3)).reshape(-1, 3))

    def has_surface_in(self, submap: Submap) -> bool:
        return bool(np.any(submap.depth_inside(self.surface) > -submap.tiling.block_size))

    def tie(self, submap: Submap) -> None:
        """Make the submap follow this view's keyframe too."""
        if self.anchor.keyframe not in submap.ties:
            world_from_keyframe = self.pose @ se3.inverse(self.anchor.keyframe_from_pose)
            submap.ties[self.anchor.keyframe] = se3.relative(submap.pose, world_from_keyframe)


class SubmapCollection:
    """Submaps tile space when they are made. Corrections of the keyframes then move them apart."""

    def __init__(self, tiling: Tiling, memory_limit: int) -> None:
        """`memory_limit` is in bytes. What the camera can see stays in memory regardless."""
        self.tiling = tiling
        self.by_id: dict[int, Submap] = {}  # the oldest first
        self.retiring: dict[int, Submap] = {}  # still shown, until what replaces them is whole
        self.next_id = 0
        self.views = 0.0  # fused so far
        self._params = SubmapParameters()
        self._memory_limit, self._most_bytes = memory_limit, self._params.voxel_share * memory_limit
        self._in_memory: dict[int, Submap] = {}  # the longest unused first
        self._has_warned = False

    def __iter__(self) -> Iterator[Submap]:
        return iter([*self.by_id.values(), *self.retiring.values()])

    @property
    def bytes_in_memory(self) -> int:
        return sum(submap.bytes_in_memory for submap in self._in_memory.values())

    def create(self, pose: Array, map_id: int) -> Submap:
        submap = self.by_id[self.next_id] = Submap(self.next_id, self.tiling, pose, map_id)
        self.next_id += 1
        return submap

    def remove(self, submap: Submap) -> None:
        for submaps in (self.by_id, self.retiring, self._in_memory):
            submaps.pop(submap.id, None)

    def near(self, position: Array, reach: float, map_id: int) -> list[Submap]:
        """Those of the map that may come within `reach` metres of `position`, the oldest first."""
        submaps = [submap for submap in self.by_id.values() if submap.map_id == map_id]
        poses = np.reshape([submap.pose for submap in submaps], (-1, 4, 4))
        centres = poses[:, :3] @ np.append(np.full(3, self.tiling.middle), 1)
        distances = np.linalg.norm(centres - position, axis=1)
        return [submaps[i] for i in np.flatnonzero(distances < reach + 3**0.5 * self.tiling.middle)]

    def in_view(self, view: PosedView) -> list[Submap]:
        return [
            submap
            for submap in self.near(view.pose[:3, 3], _WIDEST_VIEW * view.max_depth, view.map_id)
            if np.any(submap.depth_inside(view.rays) > 0) or view.has_surface_in(submap)
        ]

    def fuse(self, view: PosedView, targets: list[Submap], views: float = 1.0) -> list[Submap]:
        """Fuse into `targets`, and into new submaps where they do not reach.

        Gives those in which the view has a surface, and ties them to its keyframe. Call `use` next.
        """
        tiling, measurement = self.tiling, view.measurement
        targets = targets + self._cover(view, targets)
        image = PackedImage.of(measurement, tiling.voxel_size, tiling.max_depth, spans_slant=True)
        self.views += views
        seen = []
        for index, submap in enumerate(targets):
            volume, pose = submap.volume_to_change(), se3.relative(submap.pose, view.pose)
            if view.has_surface_in(submap):
                missing = volume.missing_blocks(image, pose, (0, tiling.blocks))
                volume.blocks.add(self._unclaimed(submap, missing, targets[:index]))
                view.tie(submap)
                seen.append(submap)
            volume.integrate(image, pose, views)
            volume.views = self.views
        return seen

    def use(self, submaps: Iterable[Submap]) -> None:
        """Note that these are needed, and make room by putting the longest unused on disk."""
        needed = {submap.id: submap for submap in submaps}
        unused = {key: submap for key, submap in self._in_memory.items() if key not in needed}
        self._in_memory = unused | needed
        for submap in unused.values():
            if self.bytes_in_memory <= self._most_bytes:
                return
            self._in_memory.pop(submap.id).page_out()
        if self.bytes_in_memory > self._memory_limit and not self._has_warned:
            self._has_warned = True
            _log.warning(
                "The map round the camera needs more than mapping.memory_limit allows. Raise it, "
                "or mapping.voxel_size."
            )

    def _cover(self, view: PosedView, targets: list[Submap]) -> list[Submap]:
        """New submaps for the surface that lies in none, each in line with its neighbour."""
        tiling, points = self.tiling, view.surface
        for submap in targets:
            points = points[submap.depth_inside(points) < 0]
        retiring = [submap for submap in self.retiring.values() if submap.map_id == view.map_id]
        created: list[Submap] = []
        while len(points):
            neighbours = [*retiring, *targets, *created]
            nearest = max(neighbours, key=lambda old: old.depth_inside(points[:1])[0], default=None)
            grid = nearest.pose if nearest else tiling.centred_on(view.pose[:3, 3])
            cells = np.rint(
                (se3.transform(se3.inverse(grid), points) - tiling.middle) / tiling.edge
            )
            pose = grid @ se3.from_xyz_rpy(*(cells[0] * tiling.edge))
            points = points[np.any(cells != cells[0], axis=1)]
            # A crack between neighbours that have moved apart is bridged by their shared layer.
            if not any(self._coincide(pose, old.pose) for old in (*targets, *created)):
                created.append(self.create(pose, view.map_id))
        return created

    def _coincide(self, pose: Array, other: Array) -> bool:
        corners = np.array([np.zeros(3), *np.eye(3)]) * self.tiling.edge
        offsets = se3.transform(pose, corners) - se3.transform(other, corners)
        return bool(np.abs(offsets).max() < self.tiling.block_size)

    def _unclaimed(self, submap: Submap, coordinates: Array, elders: list[Submap]) -> Array:
        block_size = self.tiling.block_size
        for elder in elders if len(coordinates) else ():
            centres = se3.transform(submap.pose, (coordinates + 0.5) * block_size)
            is_free = elder.depth_inside(centres) < self._params.yielding_depth * block_size
            coordinates = coordinates[is_free]
        return coordinates
