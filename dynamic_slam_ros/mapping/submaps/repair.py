"""Mends what moving the submaps cannot: one that is bent in itself, or lies on top of another."""

from collections.abc import Collection

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.mapping.parameters import RepairParameters
from dynamic_slam_ros.mapping.submaps.collection import PosedView, SubmapCollection
from dynamic_slam_ros.mapping.submaps.kept_frames import KeptFrames
from dynamic_slam_ros.mapping.submaps.submap import Submap
from dynamic_slam_ros.mapping.volume import Measurement
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.values.image_codec import decode_images
from dynamic_slam_ros.values.sensor_model import SensorModel


class Repair:
    """Such a submap retires, and its kept frames are fused again, a few at a time.

    Only the pixels that it still holds are, so what has been carved away does not come back.
    """

    def __init__(self, submaps: SubmapCollection, kept: KeptFrames) -> None:
        self.suspects: set[int] = set()  # submaps that have moved or grown since they were checked
        self.sensor = SensorModel()
        self._submaps, self._kept = submaps, kept
        self._params = RepairParameters()
        self._faulty: dict[int, Submap] = {}
        self._queue: list[int] = []  # kept frames, the newest first

    @property
    def has_work(self) -> bool:
        return bool(self.suspects or self._faulty or self._submaps.retiring)

    def step(self, poses: Array, maps: Array, trusted: Collection[int]) -> None:
        """A few milliseconds of work. `trusted` are the submaps that new frames are fused into."""
        if self._submaps.retiring:
            self._fuse_again(poses, maps)
        elif self.suspects:
            for identity in sorted(self.suspects, reverse=True)[: self._params.checks_per_step]:
                self.suspects.remove(identity)
                self._check(identity, poses, maps, trusted, self._params.bent_online)
        else:
            self._retire()

    def finish(self, poses: Array, maps: Array) -> None:
        """All of it, and to a finer limit."""
        while self._submaps.retiring:
            self._fuse_again(poses, maps)
        for identity in list(self._submaps.by_id):
            self._check(identity, poses, maps, (), self._params.bent_finally)
        self._retire()
        while self._submaps.retiring:
            self._fuse_again(poses, maps)
        self.suspects.clear()

    def _check(
        self, identity: int, poses: Array, maps: Array, trusted: Collection[int], voxels: float
    ) -> None:
        if (submap := self._submaps.by_id.get(identity)) is None:
            return
        errors = submap.misplacements(poses, maps) / submap.tiling.voxel_size
        if np.percentile(errors, 90) > voxels or errors.max() > self._params.torn * voxels:
            self._faulty[identity] = submap
        for other in self._submaps.near(submap.centre, submap.tiling.edge, submap.map_id):
            older, newer = sorted((submap, other), key=lambda each: each.id)
            # Until the loop is closed, the old and the new view of a place may be far apart.
            is_open_loop = newer.id in trusted and older.id not in trusted
            if other is not submap and not is_open_loop and self._duplicates(newer, older):
                self._faulty[newer.id] = newer

    def _duplicates(self, newer: Submap, older: Submap) -> bool:
        block_size = newer.tiling.block_size
        centres = se3.transform(newer.pose, (newer.coordinates + 0.5) * block_size)
        inside = older.depth_inside(centres) > self._params.overlap_depth * block_size
        return bool(np.count_nonzero(inside) > self._params.overlap_blocks)

    def _retire(self) -> None:
        """All at once, since surface may pass from one to another."""
        for identity, submap in self._faulty.items():
            if submap.frames and identity in self._submaps.by_id:
                self._submaps.retiring[identity] = self._submaps.by_id.pop(identity)
        self._faulty = {}

    def _fuse_again(self, poses: Array, maps: Array) -> None:
        retiring = list(self._submaps.retiring.values())
        if not self._queue:
            self._queue = sorted({frame for old in retiring for frame in old.frames}, reverse=True)
        for _ in range(min(self._params.frames_per_step, len(self._queue))):
            identity = self._queue.pop()
            if sources := [old for old in retiring if identity in old.frames]:
                self._fuse_frame(identity, sources, poses, maps)
        if not self._queue:
            for submap in retiring:
                self._submaps.remove(submap)
            used = {frame for submap in self._submaps for frame in submap.frames}
            self._kept.by_id = {key: kept for key, kept in self._kept.by_id.items() if key in used}

    def _fuse_frame(self, identity: int, sources: list[Submap], poses: Array, maps: Array) -> None:
        frame, submaps = self._kept.by_id[identity], self._submaps
        color, depth, static = decode_images(frame.images.read())
        static &= np.any(
            [old.volume().holds(frame.camera, depth, old.frames[identity]) for old in sources], 0
        )
        view = PosedView(
            Measurement(
                frame.camera, color, depth * static, static.astype(np.float32), self.sensor
            ),
            frame.anchor,
            se3.renormalised(frame.anchor.in_world(poses)),
            int(maps[frame.anchor.keyframe]),
            submaps.tiling.max_depth,
        )
        targets = [submap for submap in submaps.in_view(view) if view.has_surface_in(submap)]
        seen = submaps.fuse(view, targets, self._kept.params.views)
        for submap in seen:
            submap.frames[identity] = se3.relative(submap.pose, view.pose)
        submaps.use([*sources, *seen])
