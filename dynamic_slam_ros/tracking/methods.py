"""The tracking methods by name."""

from dynamic_slam_ros.tracking.joint import JointMethod
from dynamic_slam_ros.tracking.method import Method


def create_method(name: str) -> Method:
    return JointMethod()
