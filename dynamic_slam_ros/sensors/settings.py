"""Settings that say where the input is."""

from dataclasses import dataclass

from dynamic_slam_ros.support.settings import setting


@dataclass(frozen=True)
class InputSettings:
    """The `input.*` keys."""

    color_topic: str = setting("", "Colour images, raw or compressed. Empty: found in a bag.")
    depth_topic: str = setting("", "Depth images, raw or compressed. Empty: found in a bag.")
    color_info_topic: str = setting("", "Colour `camera_info`. Empty: the one beside the images.")
    depth_info_topic: str = setting("", "Depth `camera_info`. Empty: the one beside the images.")
    odometry_topic: str = setting("", "`nav_msgs/Odometry`. Empty: `odom`, or the one in a bag.")
    depth_scale: float = setting(
        0.0,
        "Depth units per metre. 0: 5000 in a folder, else 1000, or 1 for floats.",
        "1/m",
        (0, 1e6),
    )
    max_pair_offset: float = setting(
        0.035, "Greatest time between a colour image and its depth.", "s", (0, 0.5)
    )
    tf_timeout: float = setting(
        0.05, "How long a frame waits for transforms that are later than usual.", "s", (0, 1)
    )
    robot_padding: float = setting(0.04, "Margin round the robot's own body.", "m", (0, 0.5))


@dataclass(frozen=True)
class FrameSettings:
    """The `frames.*` keys, which name TF frames."""

    map: str = setting("map", "The frame of the map.")
    odom: str = setting("", "The odometry frame. Empty: the `odom` above the camera.")
    base: str = setting("", "The robot's base. Empty: `base_footprint`, else `base_link`.")
    gripper: str = setting("", "The frame that carried objects move with. Empty: none.")
    prefix: str = setting("", "Put before the frames named here and those of objects.")
    publish_tf: bool = setting(True, "Publish the transform from the map to the robot.")

    def named(self, frame: str) -> str:
        """A frame's full name; empty stays empty."""
        return frame if not frame or frame.startswith(self.prefix) else self.prefix + frame
