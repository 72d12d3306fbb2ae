"""One frame, as the objects claim its pixels."""

from collections.abc import Collection

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.objects.candidates import Region, barred_pixels, detected_regions
from dynamic_slam_ros.objects.following import Sighting, new_view
from dynamic_slam_ros.objects.rigid_object import RigidObject
from dynamic_slam_ros.objects.views import View
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.values.results import TrackedFrame
from dynamic_slam_ros.vision.regions import dilated

_UNCLAIMED_SHARE = 0.7


class Survey:
    def __init__(self, tracked: TrackedFrame, never_mapped: Collection[str]) -> None:
        self.tracked = tracked
        self.free = ~barred_pixels(tracked, never_mapped)  # of any object so far
        self.regions = detected_regions(tracked, never_mapped)
        self._sightings: dict[int, Sighting] = {}

    def of(self, body: RigidObject) -> Sighting | None:
        return self._sightings.get(id(body))

    def is_unclaimed(self, region: Region) -> bool:
        free = np.count_nonzero(self.free & region.mask)
        return bool(free > _UNCLAIMED_SHARE * np.count_nonzero(region.mask))

    def take(self, body: RigidObject, sighting: Sighting) -> None:
        self._sightings[id(body)] = sighting
        self.free[sighting.crop.window] &= ~sighting.mask
        pose = sighting.registration.object_from_camera
        body.observe(self.tracked, self.tracked.world_from_camera @ se3.inverse(pose))
        body.remember(self.tracked.frame.stamp, View(sighting.crop, sighting.mask, pose))
        # On probation it is held against its first view, or it could change shape by degrees.
        if (body.id or body.detections) and (view := new_view(body, self.tracked, sighting)):
            body.add_view(view)

    def touches_an_object(self, mask: Array) -> bool:
        """Whether a moving region borders on an object at its depth, so may be part of it."""
        rim = dilated(mask, 3)
        depth = self.tracked.frame.depth
        for sighting in self._sightings.values():
            shared = rim[sighting.crop.window] & sighting.mask
            if np.count_nonzero(shared) > 20:
                theirs = np.median(sighting.crop.depth[shared])
                ours = depth[sighting.crop.window][dilated(shared, 3) & mask[sighting.crop.window]]
                if len(ours) and abs(np.median(ours) - theirs) < 0.08 * theirs:
                    return True
        return False
