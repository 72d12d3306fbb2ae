"""The shape and the looks of one object, as the tracker knows them."""

import math
from dataclasses import replace

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.objects.colors import ColorModel, color_histogram
from dynamic_slam_ros.objects.crop import Crop, resampled
from dynamic_slam_ros.objects.parameters import MODEL
from dynamic_slam_ros.objects.tsdf import FAR, FOREIGN, Tsdf
from dynamic_slam_ros.objects.views import Samples, View
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.jit import brief_kernel
from dynamic_slam_ros.values.sensor_model import SensorModel
from dynamic_slam_ros.vision.regions import dilated

_OUTGROWN = 1.6  # times the size that its pixels were chosen for
_OUTLINE_POINTS = 150
_LEAST_SURFACE = 40  # samples; a volume with fewer does not resolve the object


class Model:
    """A fused volume for its shape and a few views for its texture, in the object's frame.

    `surface` (N, 6) holds points and normals, `points` (M, 3) a few of those, and `box` (2, 3)
    their least and greatest corner. `pixel_size` is the metres that a pixel of its crops covers.
    """

    def __init__(
        self, views: list[View], pixel_size: float, sensor: SensorModel, is_whole: bool = False
    ) -> None:
        """If the first mask `is_whole`, nothing else in that view is the object."""
        self.views, self.pixel_size = list(views), pixel_size
        self.colors = ColorModel()
        self.histogram = color_histogram(views[0].crop.color, views[0].mask)
        self._fuse_anew(sensor, is_whole)
        self.vouch()

    def vouch(self) -> None:
        """Take its present middle and radius as those that a mask has shown."""
        self.vouched = self.box.mean(axis=0), self.radius

    @property
    def box(self) -> Array:
        return self._box

    @box.setter
    def box(self, box: Array) -> None:
        self._box, self.radius = box, math.dist(*box.tolist()) / 2

    def shift(self, before: Array, after: Array) -> float:
        """RMS metres that its points go from one pose of the object to the other."""
        return _rms_length(after - before, self.points)

    def nearest_views(self, camera_from_object: Array, count: int) -> list[View]:
        """By the direction from which they see it; of two alike, the one that shows more."""
        pose, most = se3.inverse(camera_from_object), max(view.area for view in self.views) + 1e-9
        ranked = sorted(self.views, key=lambda view: view.angle_to(pose) - 0.3 * view.area / most)
        return ranked[:count]

    def samples(self, views: list[View]) -> Samples:
        """The fused surface, with the texture of these views."""
        fine, coarse = zip(*(view.samples.texture for view in views), strict=True)
        return Samples(self.surface, (np.concatenate(fine), np.concatenate(coarse)))

    def is_new_direction(self, object_from_camera: Array) -> bool:
        return min(view.angle_to(object_from_camera) for view in self.views) > MODEL.new_view_angle

    def learn(self, view: View, sensor: SensorModel, is_whole: bool, keep: bool) -> None:
        """Fuse a view, and `keep` it. If its mask `is_whole`, nothing else in it is the object."""
        if keep:
            if len(self.views) >= MODEL.most_views:  # The first one defines the frame, and stays.
                pose = view.object_from_camera
                self.views.remove(min(self.views[1:], key=lambda other: other.angle_to(pose)))
            self.views.append(view)
            self.histogram += (color_histogram(view.crop.color, view.mask) - self.histogram) / min(
                len(self.views), 8
            )
        extent = extent_of(view)
        size = np.linalg.norm(np.ptp(np.vstack([extent, self.box]), axis=0))
        if size > _OUTGROWN * MODEL.pixels_across * self.pixel_size:
            self._coarsen(float(size) / MODEL.pixels_across, sensor)
        self._fuse(view, extent, sensor, is_whole)
        self._extract(view)

    def _fuse_anew(self, sensor: SensorModel, is_whole: bool = False) -> None:
        first = self.views[0]
        self.tsdf = Tsdf(extent_of(first), MODEL.pixels_per_voxel * self.pixel_size)
        for view in self.views:
            self._fuse(view, extent_of(view), sensor, is_whole and view is first)
        self._extract(first)

    def _fuse(self, view: View, extent: Array, sensor: SensorModel, is_whole: bool) -> None:
        crop, pose = view.crop, view.object_from_camera
        noise = sensor.depth_noise(float(np.linalg.norm(pose[:3, 3])))
        self.tsdf.enclose(extent)
        classes = self.tsdf.classify(crop.camera, crop.depth, pose, 3 * noise)
        foreign = (classes != FAR) if is_whole else (classes == FOREIGN)
        self.colors.learn(crop.color, view.mask, foreign & ~dilated(view.mask, 3))
        self.tsdf.integrate(view, noise, is_whole)

    def _extract(self, latest: View) -> None:
        surface = self.tsdf.surface()
        if len(surface) < _LEAST_SURFACE:
            surface = latest.samples.surface
        self.surface = _thinned(surface, MODEL.surface_samples)
        points = surface[:, :3] if len(surface) else latest.depth_view.points
        self.points = _thinned(points, _OUTLINE_POINTS).astype(float)
        self.box = _extent(points, 0.005)

    def _coarsen(self, pixel_size: float, sensor: SensorModel) -> None:
        def coarser(view: View) -> View:
            fine, ratio = view.crop.camera, self.pixel_size / pixel_size
            camera = fine.resized(*(2 * math.ceil(side * ratio / 2) for side in fine.shape[::-1]))
            return replace(
                view, crop=Crop.of(view.crop, camera), mask=resampled(view.mask, fine, camera)
            )

        views = [coarser(view) for view in self.views]
        self.views = [view for view in views if len(view.depth_view.points)] or self.views
        self.pixel_size = pixel_size
        self._fuse_anew(sensor)


def extent_of(view: View) -> Array:
    """(2, 3): the box round its masked points, without strays."""
    return _extent(view.depth_view.points, 0.01)


def _extent(points: Array, stray_share: float) -> Array:
    ordered = np.sort(_thinned(points, 1000), axis=0)
    strays = int(stray_share * len(ordered))
    return ordered[[strays, -1 - strays]].astype(float)


def _thinned(rows: Array, count: int) -> Array:
    """Spread by the golden ratio, since a fixed stride falls in step with the rows of a grid."""
    if len(rows) <= count:
        return np.ascontiguousarray(rows)
    return rows[np.sort((np.arange(count) * 0.6180339887 % 1 * len(rows)).astype(int))]


@brief_kernel
def _rms_length(change: Array, points: Array) -> float:
    total = 0.0
    for i in range(len(points)):
        x, y, z = se3.move(change, points[i, 0], points[i, 1], points[i, 2])
        total += x * x + y * y + z * z
    return math.sqrt(total / len(points))
