"""What the floor has told of the map and of the camera's mount."""

from dataclasses import dataclass, field

import numpy as np

from dynamic_slam_ros.support.arrays import Array


@dataclass(frozen=True)
class Levelling:
    """Poses are (4, 4)."""

    is_upright: bool = False  # whether z is up in the map, with the floor at 0
    # Radians of roll and pitch by which the mount differs from TF's; None if not measured
    mount_error: tuple[float, float] | None = None
    told_from_true: Array = field(default_factory=lambda: np.eye(4))  # the same, of the camera
    # Each time that the whole map was moved to stand upright: the stamp of the first frame with a
    # pose in the new map frame, and `new_from_old`
    moves: tuple[tuple[int, Array], ...] = ()

    def to_arrays(self) -> dict[str, Array]:
        return {
            "levelling": np.array([self.is_upright, *(self.mount_error or ())], np.float64),
            "levelling_stamps": np.array([0, *(stamp for stamp, _ in self.moves)], np.int64),
            "levelling_poses": np.array([self.told_from_true, *(move for _, move in self.moves)]),
        }

    @staticmethod
    def from_arrays(arrays: dict[str, Array]) -> "Levelling | None":
        if "levelling" not in arrays:
            return None
        is_upright, *angles = arrays["levelling"].tolist()
        stamps, poses = arrays["levelling_stamps"].tolist(), arrays["levelling_poses"]
        moves = tuple(zip(stamps[1:], poses[1:], strict=True))
        return Levelling(
            bool(is_upright), (angles[0], angles[1]) if angles else None, poses[0], moves
        )
