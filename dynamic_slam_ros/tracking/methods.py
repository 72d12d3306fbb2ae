"""The tracking methods, by the value of `tracking.method`."""

from collections.abc import Callable, Mapping

from dynamic_slam_ros.tracking.edges import EdgeMethod
from dynamic_slam_ros.tracking.joint import JointMethod
from dynamic_slam_ros.tracking.method import Method
from dynamic_slam_ros.tracking.patch_ransac import RansacMethod

METHODS: Mapping[str, Callable[[], Method]] = {
    "joint": JointMethod,
    "edges": EdgeMethod,
    "ransac": RansacMethod,
}
