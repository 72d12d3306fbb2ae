"""The whole system behind one class, for programs that have their own loop and no ROS."""

import math
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dynamic_slam_ros.config import Config
from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.geometry.lens import Lens
from dynamic_slam_ros.geometry.mesh import Mesh
from dynamic_slam_ros.geometry.trajectory import Trajectory
from dynamic_slam_ros.pipeline import Pipeline
from dynamic_slam_ros.segmentation.segmenter import Segmenter, create_segmenter
from dynamic_slam_ros.sensors.images.rectification import (
    frame_camera,
    rectify_color,
    rectify_depth,
    to_metres,
)
from dynamic_slam_ros.sensors.tally import Tally
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.errors import InputError
from dynamic_slam_ros.support.stamps import parse_stamp
from dynamic_slam_ros.values.frame import Frame, RobotState
from dynamic_slam_ros.values.results import ObjectState, TrackingState

_LATEST_STAMP = 2**32  # seconds; a later one is surely in milliseconds or nanoseconds


@dataclass(frozen=True)
class Estimate:
    """What is known after one frame."""

    state: TrackingState
    pose: Array | None  # (4, 4) `world_from_camera` of the optical frame; None if there is none
    covariance: Array  # (6, 6) in the map, over a twist in the camera's frame: metres, then radians
    objects: tuple[ObjectState, ...]


class Slam:
    """Tracks one camera and the objects that it sees, and maps what stands still.

    `camera` describes the colour image, to which depth must be registered; give a `Lens` if it has
    distortion. `settings` takes the dotted keys of the manual. A `segmenter` of your own replaces
    the one that they name.
    """

    def __init__(
        self,
        camera: Camera | Lens,
        settings: Mapping[str, Any] | Config | None = None,
        segmenter: Segmenter | None = None,
    ) -> None:
        config = settings if isinstance(settings, Config) else Config().updated(settings or {})
        self._lens = camera if isinstance(camera, Lens) else Lens(camera)
        if not (self._lens.camera.fx > 0 and self._lens.camera.fy > 0):
            raise InputError(f"{self._lens.camera} has no focal length. Give fx and fy in pixels.")
        self._camera = frame_camera(self._lens)
        self._depth_scale = config.input.depth_scale
        self._tally = Tally()
        self._pipeline = Pipeline(config, segmenter or create_segmenter(config.segmentation, {}))

    def track(
        self, stamp: float, color: Array, depth: Array, robot: RobotState | None = None
    ) -> Estimate:
        """Take the next frame. The arrays are copied, so the caller may reuse them.

        `stamp` is in seconds, and `color` is (H, W, 3) uint8 RGB. `depth` is (H, W): floats in
        metres or integers in millimetres, unless `input.depth_scale` says otherwise.
        """
        frame = self._frame(stamp, np.asarray(color), np.asarray(depth), robot or RobotState())
        (scene,) = self._pipeline.process([frame])
        tracked = scene.tracked
        return Estimate(
            state=tracked.state,
            pose=tracked.world_from_camera.copy() if tracked.has_pose else None,
            covariance=tracked.covariance.copy(),
            objects=scene.objects,
        )

    def trajectory(self) -> Trajectory:
        """Every pose so far, corrected by the loops that have been closed since."""
        self._pipeline.finish()
        return self._pipeline.log.corrected()

    def mesh(self) -> Mesh:
        """The static scene, in the map's frame."""
        self._pipeline.finish()
        return self._pipeline.fusion.mesh()

    def object_mesh(self, object_id: int) -> Mesh:
        """In the object's frame; `moved(state.world_from_object)` puts it into the map."""
        self._pipeline.finish()
        fusion = self._pipeline.fusion
        if object_id not in fusion.objects:
            raise InputError(f"Object {object_id} has no mesh. These have: {list(fusion.objects)}.")
        fusion.complete_objects(wait=True)
        model = fusion.objects[object_id]
        return model.completion.mesh or model.volume.mesh()

    def save(self, path: Path | str) -> None:
        """Write a map file, which the setting `state.load` takes."""
        self._pipeline.finish()
        self._pipeline.save(Path(path))

    def _frame(self, stamp: float, color: Array, depth: Array, robot: RobotState) -> Frame:
        if not (math.isfinite(stamp) and abs(stamp) < _LATEST_STAMP):
            raise InputError(f"The stamp {stamp} is no time in seconds.")
        if color.dtype != np.uint8 or color.ndim != 3 or color.shape[2] != 3:
            raise InputError(f"Colour must be (H, W, 3) uint8, not {color.shape} {color.dtype}.")
        if depth.ndim != 2 or depth.dtype.kind not in "fiu":
            raise InputError(f"Depth must be (H, W) numbers, not {depth.shape} {depth.dtype}.")
        units_per_metre = self._depth_scale or (1 if depth.dtype.kind == "f" else 1000)
        metres = to_metres(depth.astype(np.float32), units_per_metre, self._tally)
        return Frame(
            stamp=parse_stamp(repr(float(stamp))),
            camera=self._camera,
            color=rectify_color(color.copy(), self._lens, self._camera),
            depth=rectify_depth(metres, self._lens, None, self._camera),
            robot=deepcopy(robot),
            lens=self._lens,
        )
