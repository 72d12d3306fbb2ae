"""Settings of object tracking."""

from dataclasses import dataclass

from dynamic_slam_ros.support.settings import setting


@dataclass(frozen=True)
class ObjectSettings:
    max_count: int = setting(32, "Objects held at once; 0 turns object tracking off.", "", (0, 200))
    method: str = setting(
        "dense", "How an object is aligned to its views.", choices=("dense", "feature_metric")
    )
    completion: bool = setting(False, "Complete objects of known classes with shape priors.")
    priors: str = setting("", "A folder of shape priors that you trained, beside the shipped ones.")
