"""What the map holds of one object."""

from dataclasses import dataclass, replace
from enum import Enum

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.mesh import Mesh
from dynamic_slam_ros.mapping.object_volume import ObjectVolume
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.values.results import Anchored, ObjectState


class ShapeStatus(str, Enum):
    """All but `COMPLETED` mean that the object has only its fused mesh."""

    FUSED = "fused"  # Completion is off, or has not come to it yet.
    COMPLETED = "completed"
    NO_PRIOR = "no prior"
    POOR_FIT = "poor fit"


@dataclass(frozen=True, eq=False)
class Completion:
    """An object's watertight mesh in its own frame, or the reason why it has none."""

    status: ShapeStatus = ShapeStatus.FUSED
    mesh: Mesh | None = None


@dataclass
class ObjectModel:
    """`state` is the tracker's last word on it. It is not `present` once its place is empty."""

    volume: ObjectVolume
    state: ObjectState
    present: bool = True
    completion: Completion = Completion()
    anchor: Anchored | None = None  # of its pose; None until a frame has shown where it is
    place: Anchored | None = None  # where it rests, so where the static map may hold some of it
    is_in_static_map: bool = True
    _mesh: tuple[float, Mesh] | None = None

    def update(self, state: ObjectState, keyframe: int, keyframe_poses: Array) -> None:
        """It hangs on the `keyframe` of the last frame that showed it."""
        if self.anchor and not state.visible and self.anchor.keyframe < len(keyframe_poses):
            keyframe = self.anchor.keyframe
        keyframe_from_world = se3.inverse(keyframe_poses[keyframe])
        if self.anchor is None and self.is_in_static_map and state.has_moved:
            self.place = Anchored(keyframe, keyframe_from_world @ state.world_from_first_sight)
        self.state, self.present = state, True
        self.anchor = Anchored(keyframe, keyframe_from_world @ state.world_from_object)

    def vacate(self, keyframe_poses: Array) -> Array | None:
        """Once for each place that it has left: its `world_from_object` there."""
        state, left = self.state, self.place
        is_newly_moved = state.has_moved and self.is_in_static_map
        self.is_in_static_map = not state.has_moved
        if self.present and not state.moving and not is_newly_moved:
            self.place = self.anchor if state.visible or not state.has_moved else left
            return None
        self.place = None
        is_known = left is not None and left.keyframe < len(keyframe_poses)
        return left.in_world(keyframe_poses) if left and is_known else None

    def follow(self, keyframe_poses: Array) -> None:
        if self.anchor and self.anchor.keyframe < len(keyframe_poses):
            self.state = replace(self.state, world_from_object=self.anchor.in_world(keyframe_poses))

    def fused_mesh(self) -> Mesh:
        if self._mesh is None or self._mesh[0] != self.volume.views:
            self._mesh = self.volume.views, self.volume.mesh()
        return self._mesh[1]

    def best_mesh(self) -> Mesh:
        return self.completion.mesh or self.fused_mesh()

    @property
    def label(self) -> str:
        status = self.completion.status
        remark = "" if status == ShapeStatus.FUSED else f" ({status.value})"
        return f"{self.state.class_name} {self.state.id}{remark}"
