"""Where the map frame is put: upright, with the floor at z = 0."""

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.values.frame import RobotState


def pose_on_base(robot: RobotState, floor_height: float) -> Array:
    """`world_from_camera` for a robot whose floor is this many metres above its base frame."""
    assert robot.base_from_camera is not None
    x = y = yaw = 0.0
    if robot.odom_from_camera is not None:  # Nav2 expects map and odom to start together.
        odom_from_base = robot.odom_from_camera @ se3.inverse(robot.base_from_camera)
        x, y = odom_from_base[:2, 3]
        yaw = np.arctan2(odom_from_base[1, 0], odom_from_base[0, 0])
    return se3.from_xyz_rpy(x, y, -floor_height, yaw=yaw) @ robot.base_from_camera


def pose_over_floor(pose: Array, up: Array, height: float) -> Array:
    """The `world_from_camera` nearest to `pose` that is `height` metres above a level floor.

    `up` (3,) is the floor's normal in the camera's frame.
    """
    axis = np.cross(up, pose[2, :3])
    angle = np.arctan2(np.linalg.norm(axis), up @ pose[2, :3])
    levelled = se3.stepped(pose, np.append(np.zeros(3), axis / np.sinc(angle / np.pi)))
    levelled[2, 3] = height
    return levelled
