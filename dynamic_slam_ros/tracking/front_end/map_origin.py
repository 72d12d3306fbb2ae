"""Where the map frame is put at the first frame."""

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.values.frame import Frame

_FLOOR_SEARCH = np.arange(-0.40, 0.051, 0.02)  # metres above the base frame
_LEAST_FLOOR = 0.03  # share of the image


def first_pose(frame: Frame) -> Array:
    """`world_from_camera`: upright on the floor under a known base, else x ahead and z up."""
    robot = frame.robot
    if robot.base_from_camera is None:
        return se3.BODY_FROM_OPTICAL.copy()
    x = y = yaw = 0.0
    if robot.odom_from_camera is not None:  # Nav2 expects map and odom to start together.
        odom_from_base = robot.odom_from_camera @ se3.inverse(robot.base_from_camera)
        x, y = odom_from_base[:2, 3]
        yaw = np.arctan2(odom_from_base[1, 0], odom_from_base[0, 0])
    height = -_floor_height(frame, robot.base_from_camera)
    return se3.from_xyz_rpy(x, y, height, yaw=yaw) @ robot.base_from_camera


def _floor_height(frame: Frame, base_from_camera: Array) -> float:
    """Many robots have `base_link` at the axle. Zero if no floor is in view."""
    heights = se3.transform(base_from_camera, frame.camera.points(frame.depth))[:, 2]
    counts, _ = np.histogram(heights, _FLOOR_SEARCH)
    peak = int(counts.argmax())
    if counts[peak] < max(_LEAST_FLOOR * frame.depth.size, counts.sum() / 3):
        return 0.0
    return float(np.median(heights[np.abs(heights - _FLOOR_SEARCH[peak] - 0.01) < 0.03]))
