"""One frame, as the objects claim its pixels."""

from collections.abc import Collection
from functools import cached_property

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.objects.crop import Crop, camera_round, resampled
from dynamic_slam_ros.objects.parameters import REST
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.values.results import Anchored, Instances, TrackedFrame
from dynamic_slam_ros.vision.regions import window

_SAME_DEPTH = 0.04  # relative


class Association:
    """`owners` (H, W) holds, at the working size, the slot of the object that a pixel shows, or 0.

    `detected` are the masks that arrived with this frame, if any. `camera_twist` is per second.
    """

    def __init__(
        self,
        tracked: TrackedFrame,
        never_mapped: Collection[str],
        detected: Instances | None,
        camera_twist: Array,
    ) -> None:
        self.tracked, self.detected = tracked, detected
        self.frame, self.sensor, self.stamp = tracked.frame, tracked.sensor, tracked.frame.stamp
        self.camera_from_world = se3.inverse(tracked.world_from_camera)
        self.owners = np.zeros(tracked.static.shape, np.uint8)
        self.never_mapped = never_mapped
        self._speeds = np.linalg.norm(camera_twist.reshape(2, 3), axis=1).tolist()

    @cached_property
    def people(self) -> Array:
        """(H, W): the pixels of classes that never become objects."""
        instances = self.tracked.instances
        if instances is None:
            return np.zeros(self.owners.shape, bool)
        return instances.of_classes(self.never_mapped)

    @cached_property
    def moving(self) -> Array:
        return self.tracked.static < 0.5

    def detected_mask(self, label: int) -> Array:
        assert self.detected is not None
        return (self.detected.labels == label) & (self.frame.depth > 0)

    def smear(self, distance: float) -> float:
        """Metres by which the camera's own motion may displace something this far away."""
        return REST.smear_time * (self._speeds[0] + self._speeds[1] * distance)

    def crop(self, points: Array, pixel_size: float, margin: int, at_rest: bool) -> Crop | None:
        """Round `points` (N, 3) in the camera's frame; None if they are out of view.

        The working image has had the camera's motion taken out, so is the truer of what rests.
        """
        camera = camera_round(points, self.frame.camera, pixel_size, margin)
        if camera is None:
            return None
        is_smeared = at_rest and self.smear(camera.fx * pixel_size) > pixel_size
        is_fine_enough = camera.fx < 1.1 * self.frame.camera.fx
        full = None if is_smeared or is_fine_enough else self.tracked.full_frame
        return Crop.of(full or self.frame, camera)

    @property
    def finest_camera(self) -> Camera:
        return (self.tracked.full_frame or self.frame).camera

    def on(self, crop: Crop, image: Array) -> Array:
        """An image of the working size, on the pixels of `crop`."""
        return resampled(image, self.frame.camera, crop.camera)

    def of_others(self, crop: Crop, slot: int) -> Array:
        owners = self.on(crop, self.owners)
        return (owners != 0) & (owners != slot)

    def claim(self, slot: int, crop: Crop, mask: Array) -> None:
        own, camera = crop.camera, self.frame.camera
        rays = (np.array([(-1, -1), (own.width, own.height)]) - (own.cx, own.cy)) / (own.fx, own.fy)
        place = window(rays * (camera.fx, camera.fy) + (camera.cx, camera.cy), 0, camera.shape)
        if self.owners[place].size:
            # By depth, since at a rim the two grids of pixels may show different surfaces.
            depth = resampled(crop.depth * mask, own, camera.cropped(*place))
            self.owners[place][np.abs(depth - self.frame.depth[place]) < _SAME_DEPTH * depth] = slot

    def anchored(self, camera_from_object: Array) -> Anchored:
        anchor = self.tracked.anchor
        assert anchor is not None
        return Anchored(
            anchor.keyframe, se3.renormalised(anchor.keyframe_from_pose @ camera_from_object)
        )

    def in_camera(self, anchor: Anchored) -> Array:
        return self.camera_from_world @ anchor.in_world(self.tracked.keyframe_poses)

    def is_in_this_map(self, anchor: Anchored) -> bool:
        """Between two maps that have not been joined, a pose says nothing of where to look."""
        maps, own = self.tracked.keyframe_maps, self.tracked.anchor
        return maps is None or own is None or maps[anchor.keyframe] == maps[own.keyframe]
