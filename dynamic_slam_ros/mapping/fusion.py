"""Map fusion: one volume for the static scene and one for each object."""

from typing import TYPE_CHECKING

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.mesh import Mesh
from dynamic_slam_ros.mapping.object_model import ObjectModel
from dynamic_slam_ros.mapping.object_volume import ObjectVolume
from dynamic_slam_ros.mapping.occupancy import OccupancyGrid, occupancy_grid
from dynamic_slam_ros.mapping.settings import MappingSettings
from dynamic_slam_ros.mapping.static_map import StaticMap
from dynamic_slam_ros.mapping.volume import Measurement
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.values.results import ModelView, ObjectState, TrackedScene
from dynamic_slam_ros.vision.regions import dilated

if TYPE_CHECKING:  # It needs torch.
    from dynamic_slam_ros.mapping.completer import Completer

_REBUILD_ONLINE, _REBUILD_FINALLY = 4.0, 1.5  # voxels of misplacement
_MOVING_OBJECT = -4.0  # views against the static map that one view of a moving object is worth
_SURELY_MOVING = -2.0
_GHOST_MARGIN = 0.08  # metres; an object is noticed only after it has moved a little
_MOST_UNSEEN = 0.25  # metres


class MapFusion:
    def __init__(
        self, settings: MappingSettings, frozen: bool = False, completer: "Completer | None" = None
    ) -> None:
        """A `frozen` static map is only rendered; objects are fused all the same."""
        self.settings = settings
        self.static = StaticMap(settings)
        self.objects: dict[int, ObjectModel] = {}
        self.keyframe_poses: Array = np.zeros((0, 4, 4))
        self.is_upright = False  # with the floor at z = 0
        self._frozen, self._completer = frozen, completer
        self._fused_since_rebuild = 0

    def fuse(self, scene: TrackedScene) -> ModelView | None:
        """Fuse a frame, and give the static map as seen from it."""
        tracked = scene.tracked
        if tracked.anchor is None or not tracked.is_placed:
            return None
        frame, pose = tracked.frame, tracked.world_from_camera
        self.follow(tracked.keyframe_poses)
        self._fuse_objects(scene)
        if self._frozen:
            self.static.volume.visit(pose[:3, 3])
        else:
            if not self.static.kept:
                self.is_upright = frame.robot.base_from_camera is not None
            measurement = Measurement(
                frame.camera, frame.color, frame.depth, _static_belonging(scene)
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
        if self._completer:
            (self._completer.finish if wait else self._completer.update)(self.objects.values())

    def mesh(self) -> Mesh:
        return self.static.volume.whole_mesh()

    def grid(self, mesh: Mesh) -> OccupancyGrid | None:
        """Of the static `mesh` and the objects at rest. None unless the map is upright."""
        if not self.is_upright:
            return None
        resting = [model for model in self.objects.values() if not model.state.moving]
        surface = Mesh.joined(
            [mesh, *(model.volume.mesh().moved(model.state.world_from_object) for model in resting)]
        )
        outlines = [se3.transform(frame.fused_at, frame.outline) for frame in self.static.kept]
        return occupancy_grid(surface.vertices, outlines, self.settings.obstacle_height)

    def _fuse_objects(self, scene: TrackedScene) -> None:
        frame = scene.tracked.frame
        self.objects = {state.id: self._model_of(state) for state in scene.objects}
        for owner, state in enumerate(scene.objects, start=1):
            model = self.objects[state.id]
            model.state = state
            if state.has_moved and model.resting_pose is not None and not self._frozen:
                self.static.volume.erase(_ghost_box(state.box), model.resting_pose)
                model.resting_pose = None
            if scene.owners is not None and (mask := scene.owners == owner).any():
                pose = se3.inverse(state.world_from_object) @ scene.tracked.world_from_camera
                model.volume.observe(frame, mask, pose)

    def _model_of(self, state: ObjectState) -> ObjectModel:
        if state.id in self.objects:
            return self.objects[state.id]
        volume = ObjectVolume.for_box(state.box, self.settings.max_depth)
        return ObjectModel(volume, state, state.world_from_first_sight)


def _ghost_box(box: Array) -> Array:
    """A thing of which only the front has been seen is taken to be about as deep as it is wide."""
    size = box[1] - box[0]
    margin = _GHOST_MARGIN + np.append(np.minimum(size[:2].max() - size[:2], _MOST_UNSEEN), 0)
    return box + np.array([-margin, margin])


def _static_belonging(scene: TrackedScene) -> Array:
    static = scene.tracked.static
    belonging = 2 * static - 1
    belonging[static < 0.05] = _SURELY_MOVING
    # The rim of a moving thing is where its depth and its label are least sure.
    belonging[dilated(static < 0.5, 1) & (belonging > 0)] = 0
    if scene.owners is not None:
        movers = np.array([False, *(state.has_moved for state in scene.objects)])
        belonging[movers.take(scene.owners)] = _MOVING_OBJECT
    return belonging
