"""What the map holds of one object."""

from dataclasses import dataclass
from enum import Enum

from dynamic_slam_ros.geometry.mesh import Mesh
from dynamic_slam_ros.mapping.object_volume import ObjectVolume
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.values.results import ObjectState


class ShapeStatus(str, Enum):
    """All but `COMPLETED` mean that the object has only its fused mesh."""

    FUSED = "fused"  # Completion is off, or has not come to it yet.
    COMPLETED = "completed"
    NO_PRIOR = "no prior"
    POOR_FIT = "poor fit"


@dataclass(frozen=True, eq=False)
class Completion:
    status: ShapeStatus = ShapeStatus.FUSED
    mesh: Mesh | None = None


@dataclass
class ObjectModel:
    volume: ObjectVolume
    state: ObjectState
    resting_pose: Array | None  # where the static map may hold it; None once that is erased
    completion: Completion = Completion()

    def best_mesh(self) -> Mesh:
        return self.completion.mesh or self.volume.mesh()

    @property
    def label(self) -> str:
        status = self.completion.status
        remark = "" if status == ShapeStatus.FUSED else f" ({status.value})"
        return f"{self.state.class_name} {self.state.id}{remark}"
