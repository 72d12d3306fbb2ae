"""Builds each stage from the settings, new or from a saved map."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from dynamic_slam_ros.config import Config
from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.map_file import read_map
from dynamic_slam_ros.support.extras import require
from dynamic_slam_ros.support.runtime import keep_torch_to_one_thread

if TYPE_CHECKING:  # A node starts sooner if it imports only its own stage.
    from dynamic_slam_ros.mapping.fusion import MapFusion
    from dynamic_slam_ros.networks.shape_library import ShapeLibrary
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


def create_object_tracker(config: Config, repeatable: bool = True) -> ObjectTracker:
    from dynamic_slam_ros.objects.storage import restore_objects
    from dynamic_slam_ros.objects.tracker import ObjectTracker

    registrar = shapes = None
    if config.objects.method == "feature_metric":
        require("torch", "torch", "safetensors")
        keep_torch_to_one_thread()
        from dynamic_slam_ros.networks.pair_aligner import PairAligner
        from dynamic_slam_ros.objects.feature_metric import FeatureMetricRegistrar

        registrar = FeatureMetricRegistrar(PairAligner.load(config.tracking.weights))
    if library := _shape_library(config):
        from dynamic_slam_ros.objects.shape_fitter import ShapeFitter

        shapes = ShapeFitter(library, repeatable)
    tracker = ObjectTracker(config.objects, config.segmentation.never_mapped, registrar, shapes)
    if config.state.load:
        with read_map(Path(config.state.load)) as stored:
            restore_objects(tracker, stored)
    return tracker


def create_map_fusion(config: Config) -> MapFusion:
    from dynamic_slam_ros.mapping.fusion import MapFusion
    from dynamic_slam_ros.mapping.storage import restore_map

    completer = None
    if library := _shape_library(config):
        from dynamic_slam_ros.mapping.completer import Completer

        completer = Completer(library)
    fusion = MapFusion(config.mapping, config.tracking.localize_only, completer)
    if config.state.load:
        with read_map(Path(config.state.load)) as stored:
            restore_map(fusion, stored)
    return fusion


def _shape_library(config: Config) -> ShapeLibrary | None:
    if not config.objects.completion:
        return None
    require("torch", "torch", "safetensors", "skimage")
    from dynamic_slam_ros.networks.shape_library import ShapeLibrary

    return ShapeLibrary(config.objects.priors)
