"""The conventions of `image_transport` and `camera_info` topics."""

import re
from collections.abc import Callable
from dataclasses import replace

from dynamic_slam_ros.sensors.images.drivers import driver_for
from dynamic_slam_ros.sensors.roles import Role
from dynamic_slam_ros.sensors.settings import InputSettings

TRANSPORTS = ("", "/zstd", "/compressedDepth", "/compressed")  # the exact and cheap ones first
_TRANSPORT = re.compile(f"({'|'.join(TRANSPORTS[1:])})$")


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


def with_existing_streams(settings: InputSettings, exists: Callable[[str], bool]) -> InputSettings:
    """If `settings` are a driver's preset, with the best of its image topics that exist."""
    for streams in driver_for(settings.color_topic, settings.depth_topic).streams:
        color, depth = (
            next((topic + suffix for suffix in TRANSPORTS if exists(topic + suffix)), "")
            for topic in streams
        )
        if color and depth:
            return replace(settings, color_topic=color, depth_topic=depth)
    return settings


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
