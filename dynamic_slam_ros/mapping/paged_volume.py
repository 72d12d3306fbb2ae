"""A volume whose far parts wait on disk."""

import logging
from collections.abc import Iterator

import numpy as np

from dynamic_slam_ros.geometry.mesh import Mesh
from dynamic_slam_ros.mapping.blocks import BLOCK_BYTES, SIDE
from dynamic_slam_ros.mapping.volume import Volume
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.spool import Spooled

_log = logging.getLogger(__name__)
_PAGE = 8  # blocks along each edge
_PIECE = 2048  # blocks that are packed at once
_WIDEST_VIEW = 1.5  # distance to the corner of an image, over its depth
_FULL, _KEPT = 0.9, 0.7  # shares of the limit; the next frame must still fit under it

PageKey = tuple[int, ...]


class PagedVolume(Volume):
    def __init__(self, voxel_size: float, max_depth: float, memory_limit: int) -> None:
        """`memory_limit` is in bytes. What the camera can see stays in memory regardless."""
        super().__init__(voxel_size, max_depth)
        self._most_blocks = memory_limit // BLOCK_BYTES
        self._pages: dict[PageKey, list[Spooled]] = {}
        self._has_warned = False

    @property
    def pages_on_disk(self) -> int:
        return len(self._pages)

    def visit(self, position: Array) -> None:
        """Bring in what can be seen from `position`, and make room by putting the furthest away."""
        reach = _WIDEST_VIEW * self.max_depth
        keys = np.reshape(list(self._pages), (-1, 3))
        for key in keys[self._distances(keys, position) < reach].tolist():
            for piece in self._pages.pop(tuple(key)):
                self.blocks.unpack(piece.read())
        if self.blocks.count <= _FULL * self._most_blocks:
            return
        distances = self._distances(self.blocks.coordinates[: self.blocks.count] // _PAGE, position)
        kept = np.sort(distances)[int(_KEPT * self._most_blocks)]
        far = np.flatnonzero(distances >= max(kept, reach))
        if len(far):
            self.store(self.blocks.pack(far))
            self.blocks.remove(far)
        if self.blocks.count > self._most_blocks and not self._has_warned:
            self._has_warned = True
            _log.warning(
                "The map round the camera exceeds mapping.memory_limit. Raise it, "
                "or mapping.voxel_size."
            )

    def store(self, packed: Array) -> None:
        """Put packed blocks on disk until they are visited."""
        keys, page_of = np.unique(packed["coordinates"] // _PAGE, axis=0, return_inverse=True)
        for index, key in enumerate(keys.tolist()):
            self._pages.setdefault(tuple(key), []).append(Spooled(packed[page_of.ravel() == index]))

    def pieces(self) -> Iterator[Array]:
        """All blocks, packed, a few at a time."""
        for start in range(0, self.blocks.count, _PIECE):
            yield self.blocks.pack(np.arange(start, min(start + _PIECE, self.blocks.count)))
        for page in self._pages.values():
            yield from (piece.read() for piece in page)

    def whole_mesh(self) -> Mesh:
        if not self._pages:
            return self.mesh()
        # Slab by slab, each with a rim of its neighbours' blocks, so that no seam shows.
        slabs: dict[int, list[Spooled]] = {}
        for piece in self.pieces():
            x = piece["coordinates"][:, 0]
            for slab in range((x.min() - 1) // _PAGE, (x.max() + 1) // _PAGE + 1):
                inside = (x >= slab * _PAGE - 1) & (x <= (slab + 1) * _PAGE)
                slabs.setdefault(slab, []).append(Spooled(piece[inside]))
        parts = []
        for slab, pieces in sorted(slabs.items()):
            volume = Volume(self.voxel_size, self.max_depth)
            volume.views = self.views
            for stored in pieces:
                volume.blocks.unpack(stored.read())
            own = volume.blocks.coordinates[: volume.blocks.count, 0] // _PAGE == slab
            parts.append(volume.mesh(np.flatnonzero(own)))
        return Mesh.joined(parts)

    def _distances(self, keys: Array, position: Array) -> Array:
        """From `position` to the nearest point of each page."""
        size = _PAGE * SIDE * self.voxel_size
        return np.linalg.norm(
            np.maximum(np.abs((keys + 0.5) * size - position) - size / 2, 0), axis=1
        )
