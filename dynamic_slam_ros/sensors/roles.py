"""What a topic is for."""

from enum import Enum


class Role(Enum):
    """The part that a topic plays in the input, whatever its name."""

    COLOR, DEPTH, COLOR_INFO, DEPTH_INFO = "color", "depth", "color_info", "depth_info"
    ODOMETRY, TF, TF_STATIC, DESCRIPTION = "odometry", "tf", "tf_static", "robot_description"
