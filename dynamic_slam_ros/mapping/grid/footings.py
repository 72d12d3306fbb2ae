"""Where the robot has stood: points of the ground from which the grid follows it."""

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.values.results import Anchored


class Footings:
    """One point under the base for each keyframe, in metres, so that it follows loops."""

    def __init__(self) -> None:
        self.by_keyframe: dict[int, Array] = {}  # the base's origin (3,) in the keyframe's frame

    def add(self, anchor: Anchored, base_from_camera: Array) -> None:
        if anchor.keyframe not in self.by_keyframe:
            keyframe_from_base = anchor.keyframe_from_pose @ se3.inverse(base_from_camera)
            self.by_keyframe[anchor.keyframe] = keyframe_from_base[:3, 3]

    def forget_keyframes_from(self, count: int) -> None:
        self.by_keyframe = {key: at for key, at in self.by_keyframe.items() if key < count}

    def in_world(self, keyframe_poses: Array, keyframe_maps: Array) -> Array:
        """(N, 3), one for each placed keyframe. Without a base, the floor is taken to be at 0."""
        points = keyframe_poses[:, :3, 3] * (1, 1, 0)
        if keyframes := [key for key in self.by_keyframe if keyframe_maps[key] >= 0]:
            poses, bases = keyframe_poses[keyframes], [self.by_keyframe[key] for key in keyframes]
            points[keyframes] = np.einsum("nij,nj->ni", poses[:, :3, :3], bases) + poses[:, :3, 3]
            # Many robots have their base at the axle. At the start, the floor under it is at 0.
            points[keyframes, 2] -= points[keyframes[0], 2]
        return points[keyframe_maps >= 0]
