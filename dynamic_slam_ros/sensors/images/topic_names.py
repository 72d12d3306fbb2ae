"""The conventions of `image_transport` and `camera_info` topics."""

import re
from dataclasses import replace

from dynamic_slam_ros.sensors.assembler import Role
from dynamic_slam_ros.sensors.settings import InputSettings

_TRANSPORT = re.compile("/(compressed|compressedDepth)$")


def is_compressed_topic(topic: str) -> bool:
    return _TRANSPORT.search(topic) is not None


def base_topic(image_topic: str) -> str:
    return _TRANSPORT.sub("", image_topic)


def info_topic_beside(image_topic: str) -> str:
    namespace, slash, _ = base_topic(image_topic).rpartition("/")
    return f"{namespace}{slash}camera_info"


def roles_of(settings: InputSettings) -> list[tuple[Role, str]]:
    """The topics that `settings` name."""
    roles = (Role.COLOR, Role.DEPTH, Role.COLOR_INFO, Role.DEPTH_INFO, Role.ODOMETRY)
    return [(role, topic) for role in roles if (topic := getattr(settings, f"{role.value}_topic"))]


def live_topics(settings: InputSettings) -> InputSettings:
    """`settings` with the usual name for each topic that it leaves empty."""
    color = settings.color_topic or "color/image_raw"
    depth = settings.depth_topic or "depth/image_raw"
    color_info = settings.color_info_topic or info_topic_beside(color)
    depth_info = settings.depth_info_topic or info_topic_beside(depth)
    return replace(
        settings,
        color_topic=color,
        depth_topic=depth,
        color_info_topic=color_info,
        depth_info_topic="" if depth_info == color_info else depth_info,
        odometry_topic=settings.odometry_topic or "odom",
    )
