"""Values as named arrays, for the map file."""

from collections.abc import Iterator

import numpy as np

from dynamic_slam_ros.support.arrays import Array, Export, Stored
from dynamic_slam_ros.values.results import Anchored


def export_anchor(name: str, anchor: Anchored) -> Export:
    yield f"{name}/keyframe", np.array(anchor.keyframe)
    yield f"{name}/keyframe_from_pose", anchor.keyframe_from_pose


def restore_anchor(stored: Stored, name: str) -> Anchored:
    return Anchored(int(stored[f"{name}/keyframe"]), stored[f"{name}/keyframe_from_pose"])


def export_group(name: str, **arrays: Array | float | str | list[str]) -> Export:
    for key, value in arrays.items():
        yield f"{name}/{key}", np.asarray(value)


def members(stored: Stored, name: str) -> Iterator[str]:
    """The names of a list's members, `name/0` and so on."""
    return (f"{name}/{index}" for index in range(int(stored[f"{name}/count"])))
