"""The volume of one object, with a few depth images that tell the space round it."""

import numpy as np

from dynamic_slam_ros.geometry.grid import Grid
from dynamic_slam_ros.mapping.blocks import DISTANCE, VIABILITY, WEIGHT
from dynamic_slam_ros.mapping.volume import Measurement, Volume
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.values.frame import Frame
from dynamic_slam_ros.values.sensor_model import DEFAULT_SENSOR, SensorModel
from dynamic_slam_ros.vision.depth_view import DepthView
from dynamic_slam_ros.vision.regions import window_round

_VOXELS_ACROSS = 64
_LEAST_SIGMAS = 2.0
_VOXEL_LIMITS = (0.003, 0.02)
_MOST_DEPTH_VIEWS = 24
_NEW_ANGLE = np.radians(15.0)
_FIRST_VIEWS = 6
_WORTHWHILE_STEP = 0.04  # of the camera, over its range
_BETTER = 1.3  # times the pixels of the depth view that it replaces


class ObjectVolume(Volume):
    def __init__(self, voxel_size: float, max_depth: float) -> None:
        super().__init__(voxel_size, max_depth)
        self.depth_views: list[DepthView] = []  # Replaced, never changed: other threads hold it.
        self._last: tuple[Array, int] | None = None  # the pose and the pixels of the last view

    @staticmethod
    def for_box(box: Array, max_depth: float, noise: float = 0.0) -> "ObjectVolume":
        """Voxels finer than the `noise` of its depth, in metres, would only be carved away."""
        size = np.linalg.norm(box[1] - box[0])
        return ObjectVolume(
            float(
                np.clip(max(float(size) / _VOXELS_ACROSS, _LEAST_SIGMAS * noise), *_VOXEL_LIMITS)
            ),
            max_depth,
        )

    def would_gain(self, object_from_camera: Array, pixels: int) -> bool:
        """Whether a view of it at rest, with about this many pixels, is worth fusing."""
        if self._last is None or self.views < _FIRST_VIEWS:
            return True
        last_pose, last_pixels = self._last
        step = np.linalg.norm(object_from_camera[:3, 3] - last_pose[:3, 3])
        is_elsewhere = step > _WORTHWHILE_STEP * np.linalg.norm(last_pose[:3, 3])
        return bool(is_elsewhere or pixels > _BETTER * last_pixels)

    def observe(
        self,
        frame: Frame,
        mask: Array,
        object_from_camera: Array,
        views: float = 1.0,
        sensor: SensorModel = DEFAULT_SENSOR,
        beside: float = -1.0,
    ) -> None:
        """A surface outside `mask` counts as `beside` views of the object."""
        window = window_round(mask, margin=8)
        belonging = np.where(mask[window], np.float32(1), np.float32(beside))
        camera, color, depth = (
            frame.camera.cropped(*window),
            frame.color[window],
            frame.depth[window],
        )
        self.fuse(Measurement(camera, color, depth, belonging, sensor), object_from_camera, views)
        self._keep_depth_view(frame, mask, object_from_camera, sensor)
        self._last = object_from_camera, int(np.count_nonzero(mask))

    def grids(self, box: Array) -> tuple[Grid, Grid]:
        """Copies of the distances and the weights in `box`; both are 0 where nothing is known."""
        padded = box + np.outer((-4, 4), np.full(3, self.voxel_size))
        distance, weight = (Grid.over(padded, self.voxel_size) for _ in range(2))
        voxels = self.blocks.voxels[: self.blocks.count]
        centres = self.voxel_centres(np.arange(self.blocks.count))
        cells = np.rint((centres - distance.origin) / self.voxel_size).astype(int)
        known = (voxels[:, VIABILITY] >= self.least_viability) & (voxels[:, WEIGHT] > 0)
        known &= np.all((cells > 0) & (cells < np.array(distance.values.shape) - 1), axis=-1)
        distance.values[tuple(cells[known].T)] = voxels[:, DISTANCE][known]
        weight.values[tuple(cells[known].T)] = voxels[:, WEIGHT][known]
        return distance, weight

    def _keep_depth_view(
        self, frame: Frame, mask: Array, object_from_camera: Array, sensor: SensorModel
    ) -> None:
        others, pixels = self.depth_views, np.count_nonzero(mask)
        if twin := min(others, key=lambda old: old.angle_to(object_from_camera), default=None):
            is_new = twin.angle_to(object_from_camera) > _NEW_ANGLE
            if not is_new and pixels < _BETTER * np.count_nonzero(twin.mask):
                return
            if not is_new or len(others) >= _MOST_DEPTH_VIEWS:
                others = [other for other in others if other is not twin]
        window = window_round(mask, margin=8 + int(0.6 * np.sqrt(pixels)))
        depth, mask = frame.depth[window].copy(), mask[window].copy()
        depth_view = DepthView(
            frame.camera.cropped(*window), depth, mask, object_from_camera, sensor
        )
        self.depth_views = [*others, depth_view]
