"""Reads the fields of ROS messages, whether rclpy or rosbags made them."""

from typing import Any

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.stamps import SECOND

Message = Any

IMAGE = "sensor_msgs/msg/Image"
COMPRESSED_IMAGE = "sensor_msgs/msg/CompressedImage"
CAMERA_INFO = "sensor_msgs/msg/CameraInfo"
ODOMETRY = "nav_msgs/msg/Odometry"
POSE_STAMPED = "geometry_msgs/msg/PoseStamped"
TF_MESSAGE = "tf2_msgs/msg/TFMessage"
STRING = "std_msgs/msg/String"


def stamp_of(message: Message) -> int:
    return int(message.header.stamp.sec) * SECOND + int(message.header.stamp.nanosec)


def frame_of(message: Message) -> str:
    """Without the leading slash that ROS 1 allowed."""
    return str(message.header.frame_id).lstrip("/")


def pose_values(position: Message, orientation: Message) -> tuple[float, ...]:
    p, q = position, orientation
    return p.x, p.y, p.z, q.x, q.y, q.z, q.w


def pose_of(pose: Message) -> Array:
    return se3.from_xyz_quaternion(np.array(pose_values(pose.position, pose.orientation)))
