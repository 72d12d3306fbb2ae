"""Stamped poses, and the TUM text format."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.errors import InputError
from dynamic_slam_ros.support.stamps import format_stamp, parse_stamp
from dynamic_slam_ros.support.text_files import read_rows


@dataclass
class Trajectory:
    """Stamps in nanoseconds, each with a (4, 4) pose."""

    stamps: list[int] = field(default_factory=list)
    poses: list[Array] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.stamps)

    def append(self, stamp: int, pose: Array) -> None:
        self.stamps.append(stamp)
        self.poses.append(pose)

    @property
    def positions(self) -> Array:
        return np.reshape(self.poses, (-1, 4, 4))[:, :3, 3]

    def to_text(self) -> str:
        return "".join(
            " ".join([format_stamp(stamp), *(f"{x:.7f}" for x in se3.to_xyz_quaternion(pose))])
            + "\n"
            for stamp, pose in zip(self.stamps, self.poses, strict=True)
        )

    @staticmethod
    def read(path: Path) -> "Trajectory":
        trajectory = Trajectory()
        for number, fields in read_rows(path, columns=8):
            try:
                values = np.array(fields[1:], float).reshape(7)
                pose = se3.from_xyz_quaternion(np.asarray_chkfinite(values))
                trajectory.append(parse_stamp(fields[0]), pose)
            except ValueError as error:
                raise InputError(
                    f"{path}, line {number}: expected `stamp x y z qx qy qz qw`. "
                    "Correct the line or start it with #."
                ) from error
        return trajectory
