"""Builds each stage from the settings, new or from a saved map."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from dynamic_slam_ros.config import Config
from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.map_file import read_map

if TYPE_CHECKING:  # A node starts sooner if it imports only its own stage.
    from dynamic_slam_ros.mapping.fusion import MapFusion
    from dynamic_slam_ros.objects.tracker import ObjectTracker
    from dynamic_slam_ros.tracking.tracker import CameraTracker


def create_camera_tracker(config: Config, repeatable: bool = True) -> CameraTracker:
    from dynamic_slam_ros.tracking.storage import restore_graph
    from dynamic_slam_ros.tracking.tracker import CameraTracker

    graph = None
    if config.state.load:
        with read_map(Path(config.state.load)) as stored:
            graph = restore_graph(stored)
    tracker = CameraTracker(config.tracking, config.segmentation.never_mapped, graph, repeatable)
    if config.state.initial_pose:
        x, y, yaw = map(float, config.state.initial_pose)
        tracker.hint(se3.from_xyz_rpy(x, y, 0, yaw=yaw))
    return tracker


def create_object_tracker(config: Config) -> ObjectTracker:
    from dynamic_slam_ros.objects.storage import restore_objects
    from dynamic_slam_ros.objects.tracker import ObjectTracker

    tracker = ObjectTracker(config.objects, config.segmentation.never_mapped)
    if config.state.load:
        with read_map(Path(config.state.load)) as stored:
            restore_objects(tracker, stored)
    return tracker


def create_map_fusion(config: Config) -> MapFusion:
    from dynamic_slam_ros.mapping.fusion import MapFusion
    from dynamic_slam_ros.mapping.storage import restore_map

    fusion = MapFusion(config.mapping, frozen=config.tracking.localize_only)
    if config.state.load:
        with read_map(Path(config.state.load)) as stored:
            restore_map(fusion, stored)
    return fusion
