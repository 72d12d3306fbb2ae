"""The objects' part of the map: a volume for each, and their claims on the static map."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.mesh import Mesh
from dynamic_slam_ros.mapping.object_model import ObjectModel
from dynamic_slam_ros.mapping.object_volume import ObjectVolume
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.values.results import ObjectState, TrackedScene
from dynamic_slam_ros.vision.regions import dilated

if TYPE_CHECKING:  # It needs torch.
    from dynamic_slam_ros.mapping.completer import Completer

_MOVING_OBJECT = -4.0  # views against the static map that one view of a moving object is worth
_SURELY_MOVING = -2.0
_GHOST_MARGIN = 0.08  # metres; an object is noticed only after it has moved a little
_MOST_UNSEEN = 0.25  # metres


class Erasable(Protocol):
    """All that the objects ask of the static map."""

    def erase(self, bounds: Array, covers: Callable[[Array], Array]) -> None:
        """Empty the voxels for whose centres (N, 3) in the world `covers` is true (N,).

        None lies outside `bounds` (2, 3), the least and the greatest corner in the world.
        """


class ObjectMap:
    """A fused volume for each object, by id."""

    def __init__(self, max_depth: float, completer: "Completer | None" = None) -> None:
        self.models: dict[int, ObjectModel] = {}
        self.max_depth = max_depth
        self._completer = completer

    def fuse(self, scene: TrackedScene, static: Erasable | None) -> None:
        """Fuse each object's pixels, and take what has left its place out of `static`."""
        frame = scene.tracked.frame
        self.models = {state.id: self._model_of(state) for state in scene.objects}
        for owner, state in enumerate(scene.objects, start=1):
            model = self.models[state.id]
            model.state = state
            if state.has_moved and model.resting_pose is not None and static is not None:
                _erase_ghost(static, state.box, model.resting_pose)
                model.resting_pose = None
            if scene.owners is not None and (mask := scene.owners == owner).any():
                pose = se3.inverse(state.world_from_object) @ scene.tracked.world_from_camera
                model.volume.observe(frame, mask, pose)

    def complete(self, wait: bool) -> None:
        if self._completer:
            (self._completer.finish if wait else self._completer.update)(self.models.values())

    def obstacles(self) -> list[Mesh]:
        """In the world: the surfaces that the grid needs beside those of the static map."""
        resting = [model for model in self.models.values() if not model.state.moving]
        return [model.volume.mesh().moved(model.state.world_from_object) for model in resting]

    def _model_of(self, state: ObjectState) -> ObjectModel:
        if state.id in self.models:
            return self.models[state.id]
        volume = ObjectVolume.for_box(state.box, self.max_depth)
        return ObjectModel(volume, state, state.world_from_first_sight)


def _erase_ghost(static: Erasable, box: Array, world_from_object: Array) -> None:
    """A thing of which only the front has been seen is taken to be about as deep as it is wide."""
    size = box[1] - box[0]
    margin = _GHOST_MARGIN + np.append(np.minimum(size[:2].max() - size[:2], _MOST_UNSEEN), 0)
    low, high = box + np.array([-margin, margin])
    low[2] = box[0, 2] + 0.02  # What it stood on stays.
    object_from_world, reach = se3.inverse(world_from_object), np.linalg.norm([low, high])

    def covers(points: Array) -> Array:
        points = se3.transform(object_from_world, points)
        return np.all((points > low) & (points < high), axis=1)

    static.erase(world_from_object[:3, 3] + np.array([[-reach], [reach]]), covers)


def static_belonging(scene: TrackedScene) -> Array:
    """(H, W) float32: how far each pixel is part of the static map; see `Measurement`."""
    static = scene.tracked.static
    belonging = 2 * static - 1
    belonging[static < 0.05] = _SURELY_MOVING
    # The rim of a moving thing is where its depth and its label are least sure.
    belonging[dilated(static < 0.5, 1) & (belonging > 0)] = 0
    if scene.owners is not None:
        movers = np.array([False, *(state.has_moved for state in scene.objects)])
        belonging[movers.take(scene.owners)] = _MOVING_OBJECT
    return belonging
