"""Map fusion: one volume for the static scene and one for each object."""

from typing import TYPE_CHECKING

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.mesh import Mesh
from dynamic_slam_ros.mapping.object_map import ObjectMap, static_belonging
from dynamic_slam_ros.mapping.object_model import ObjectModel
from dynamic_slam_ros.mapping.occupancy import OccupancyGrid, occupancy_grid
from dynamic_slam_ros.mapping.settings import MappingSettings
from dynamic_slam_ros.mapping.static_map import StaticMap
from dynamic_slam_ros.mapping.volume import Measurement
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.values.results import ModelView, TrackedScene

if TYPE_CHECKING:  # It needs torch.
    from dynamic_slam_ros.mapping.completer import Completer

_REBUILD_ONLINE, _REBUILD_FINALLY = 4.0, 1.5  # voxels of misplacement


class MapFusion:
    def __init__(
        self, settings: MappingSettings, frozen: bool = False, completer: "Completer | None" = None
    ) -> None:
        """A `frozen` static map is only rendered; objects are fused all the same."""
        self.settings = settings
        self.static = StaticMap(settings)
        self.object_map = ObjectMap(settings.max_depth, completer)
        self.keyframe_poses: Array = np.zeros((0, 4, 4))
        self.is_upright = False  # with the floor at z = 0
        self._frozen = frozen
        self._fused_since_rebuild = 0

    @property
    def objects(self) -> dict[int, ObjectModel]:
        return self.object_map.models

    def fuse(self, scene: TrackedScene) -> ModelView | None:
        """Fuse a frame, and give the static map as seen from it."""
        tracked = scene.tracked
        if tracked.anchor is None or not tracked.is_placed:
            return None
        frame, pose = tracked.frame, tracked.world_from_camera
        self.follow(tracked.keyframe_poses)
        self.object_map.fuse(scene, None if self._frozen else self.static)
        if self._frozen:
            self.static.volume.visit(pose[:3, 3])
        else:
            if not self.static.kept:
                self.is_upright = frame.robot.base_from_camera is not None
            measurement = Measurement(
                frame.camera, frame.color, frame.depth, static_belonging(scene)
            )
            self.static.fuse(measurement, tracked.anchor, pose, tracked.is_keyframe)
            self._fused_since_rebuild += 1
        camera = frame.camera.halved().halved()
        return ModelView(camera, tracked.anchor, self.static.volume.render(camera, pose))

    def follow(self, keyframe_poses: Array, final: bool = False) -> None:
        """Take corrected keyframe poses, and rebuild the map if they have moved it enough."""
        if not len(keyframe_poses):
            return
        if len(keyframe_poses) < len(self.keyframe_poses):
            for frame in self.static.kept:
                frame.anchor = frame.anchor.surviving(self.keyframe_poses, len(keyframe_poses))
        self.keyframe_poses = keyframe_poses
        # Rebuilding may take no more than half of the time.
        if final or self._fused_since_rebuild >= len(self.static.kept):
            limit = (_REBUILD_FINALLY if final else _REBUILD_ONLINE) * self.static.volume.voxel_size
            if self.static.misplacement(keyframe_poses) > limit:
                self.static.rebuild(keyframe_poses)
                self._fused_since_rebuild = 0

    def complete_objects(self, wait: bool) -> None:
        self.object_map.complete(wait)

    def mesh(self) -> Mesh:
        return self.static.volume.whole_mesh()

    def grid(self, mesh: Mesh) -> OccupancyGrid | None:
        """Of the static `mesh` and the objects at rest. None unless the map is upright."""
        if not self.is_upright:
            return None
        surface = Mesh.joined([mesh, *self.object_map.obstacles()])
        outlines = [se3.transform(frame.fused_at, frame.outline) for frame in self.static.kept]
        return occupancy_grid(surface.vertices, outlines, self.settings.obstacle_height)
