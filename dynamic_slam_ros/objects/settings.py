"""Settings of object tracking."""

from dataclasses import dataclass

from dynamic_slam_ros.support.settings import setting


@dataclass(frozen=True)
class ObjectSettings:
    max_count: int = setting(32, "Objects held at once; 0 turns object tracking off.", "", (0, 200))
