"""The map of what stands still, and the frames from which it can be built again."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.mapping.occupancy import free_outline
from dynamic_slam_ros.mapping.paged_volume import PagedVolume
from dynamic_slam_ros.mapping.settings import MappingSettings
from dynamic_slam_ros.mapping.volume import Measurement
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.spool import Spooled
from dynamic_slam_ros.values.results import Anchored

_NOVELTY = 0.08  # share of an image's worth of new surface after which a frame is kept
_KEPT_FRAME_VIEWS = 3.0  # A kept frame stands for its neighbours too.
_LEVER = np.array([[1.0, 0.0, 2.0], [-1.0, 0.0, 2.0]])  # points of a typical view


@dataclass
class KeptFrame:
    camera: Camera
    color: Spooled
    depth: Spooled  # float16
    static: Spooled  # bool
    anchor: Anchored
    fused_at: Array  # the `world_from_camera` with which the volume holds it
    outline: Array  # of the free space that it saw, in the camera's frame


class StaticMap:
    def __init__(self, settings: MappingSettings) -> None:
        self._settings = settings
        self.volume = self._empty_volume(settings.voxel_size)
        self.kept: list[KeptFrame] = []
        self._novelty = 0.0

    def fuse(
        self, measurement: Measurement, anchor: Anchored, pose: Array, is_keyframe: bool
    ) -> None:
        self.volume.visit(pose[:3, 3])
        camera, depth, static = measurement.camera, measurement.depth, measurement.belonging > 0
        sample = (depth * static * (depth < self._settings.max_depth))[1::4, 1::4].copy()
        known = self.volume.holds(camera.halved().halved(), sample, pose)
        self._novelty += np.count_nonzero((sample > 0) & ~known) / sample.size
        self.volume.fuse(measurement, pose)
        if is_keyframe or self._novelty > _NOVELTY:
            self._novelty = 0.0
            images = Spooled(measurement.color), Spooled(depth.astype(np.float16)), Spooled(static)
            outline = free_outline(
                camera.halved().halved(), sample, pose, self._settings.obstacle_height
            )
            self.kept.append(KeptFrame(camera, *images, anchor, pose, outline))

    def erase(self, bounds: Array, covers: Callable[[Array], Array]) -> None:
        """Empty the voxels within `bounds` (2, 3) for whose centres (N, 3) `covers` is true."""
        self.volume.erase(bounds, covers)

    def misplacement(self, keyframe_poses: Array) -> float:
        """Metres by which corrections have moved the worst tenth of the map since it was fused."""
        if not self.kept:
            return 0.0
        some = self.kept[:: 1 + len(self.kept) // 100]
        change = np.array(
            [frame.anchor.in_world(keyframe_poses) - frame.fused_at for frame in some]
        )
        shifts = np.linalg.norm(change[:, :3, :3] @ _LEVER.T + change[:, :3, 3:], axis=1)
        return float(np.percentile(shifts.mean(axis=1), 90))

    def rebuild(self, keyframe_poses: Array) -> None:
        """Fuse the kept frames at their corrected poses, less what has since been carved away."""
        old, self.volume = self.volume, self._empty_volume(self.volume.voxel_size)
        for frame in self.kept:
            depth = frame.depth.read().astype(np.float32)
            old.visit(frame.fused_at[:3, 3])
            static = frame.static.read() & old.holds(frame.camera, depth, frame.fused_at)
            frame.fused_at = se3.renormalised(frame.anchor.in_world(keyframe_poses))
            self.volume.visit(frame.fused_at[:3, 3])
            measurement = Measurement(
                frame.camera, frame.color.read(), depth, static.astype(np.float32)
            )
            self.volume.fuse(measurement, frame.fused_at, _KEPT_FRAME_VIEWS)

    def _empty_volume(self, voxel_size: float) -> PagedVolume:
        settings = self._settings
        return PagedVolume(voxel_size, settings.max_depth, settings.memory_limit << 20)
