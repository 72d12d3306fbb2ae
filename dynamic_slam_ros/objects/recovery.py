"""Decides whether a region that nothing explains is an object that was lost."""

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.objects.candidates import Region
from dynamic_slam_ros.objects.following import Sighting, outline
from dynamic_slam_ros.objects.placing import place
from dynamic_slam_ros.objects.recognition import centred, recognise
from dynamic_slam_ros.objects.registration import Registrar, Registration, Target
from dynamic_slam_ros.objects.rigid_object import RigidObject
from dynamic_slam_ros.objects.survey import Survey
from dynamic_slam_ros.objects.views import Crop, View, facing_area
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.stamps import SECOND
from dynamic_slam_ros.values.results import UNKNOWN_CLASS

SEARCH_INTERVAL = SECOND // 8  # between looks for new and lost objects
_OUT_OF_SIGHT = 6.0  # seconds after which a place and a colour alone no longer identify an object
_WELL_KNOWN = 0.7
_BENEFIT_OF_DOUBT = SECOND // 2  # A second opinion costs as much as several frames do.
_SHAPE_SLACK = 0.15  # of its radius: how well a prior can place an object
_MOST_GROWTH = 2.5  # of the area that it shows, over the most that it has shown
_PATIENCE = 1.5  # seconds of failing to recognise a lost object in something just like it


class Recovery:
    def __init__(self, registrar: Registrar, rng: np.random.Generator) -> None:
        self._registrar, self._rng = registrar, rng

    def claims(self, body: RigidObject, survey: Survey, crop: Crop, region: Region) -> bool:
        """True if the region is this object, or is too likely to be it to become another."""
        tracked, mask = survey.tracked, (region.mask & survey.free)[crop.window]
        expected = se3.inverse(body.predict(tracked)) @ tracked.world_from_camera
        lost_for = abs(tracked.frame.stamp - body.seen) / SECOND
        apart = _distance(body, crop, mask, expected)
        is_same_class = not region.class_name or body.class_name in (
            UNKNOWN_CLASS,
            region.class_name,
        )
        is_near = bool(is_same_class and apart < body.radius + min(0.15 * lost_for, 0.45))
        if found := self._locate(body, crop, mask, expected, is_near):
            regions = [region] if region.detection else []
            survey.take(body, outline(body, tracked, crop, found, survey.free, regions))
            if min(found.seen_share, found.agreement) < _WELL_KNOWN:  # too little to follow it by
                body.add_view(View(crop, mask, found.object_from_camera))
            return True

        size = facing_area(crop, mask) / max(view.area for view in body.views)
        is_plausible = region.detection is not None or lost_for < _OUT_OF_SIGHT
        is_likely = is_near and is_plausible and size < _MOST_GROWTH
        if is_likely and size > 0.5:
            body.search_seconds += SEARCH_INTERVAL / SECOND
            if body.search_seconds > _PATIENCE:  # It shows a side that it has not shown before.
                pose = centred(body, crop, mask, expected)
                body.add_view(View(crop, mask, pose))
                body.observe(tracked, tracked.world_from_camera @ se3.inverse(pose))
        return is_likely

    def second_opinion(
        self, body: RigidObject, survey: Survey, doubtful: Sighting | None
    ) -> Sighting | None:
        """After a sudden move, a flat face can half fit in the wrong place. Its mask says where."""
        tracked = survey.tracked
        if doubtful and abs(tracked.frame.stamp - body.vindicated) < _BENEFIT_OF_DOUBT:
            return doubtful
        expected = se3.inverse(body.predict(tracked)) @ tracked.world_from_camera
        for region in survey.regions:
            if region.class_name != body.class_name or not survey.is_unclaimed(region):
                continue
            whole = region.mask & survey.free
            crop = Crop.round(tracked.frame, whole)
            mask = whole[crop.window]
            is_in_plain_view = (
                facing_area(crop, mask) > 0.7 * body.nearest_views(expected, 1)[0].area
            )
            if is_in_plain_view and _distance(body, crop, mask, expected) < body.radius:
                followed = doubtful.registration if doubtful else None
                found = self._locate(body, crop, mask, expected, True, followed)
                if found and followed and _shift(body, followed, found.object_from_camera) < 0.01:
                    body.vindicated = tracked.frame.stamp
                if found:
                    return outline(body, tracked, crop, found, survey.free, [region])
        return doubtful

    def _locate(
        self,
        body: RigidObject,
        crop: Crop,
        mask: Array,
        expected: Array,
        is_near: bool,
        followed: Registration | None = None,
    ) -> Registration | None:
        """By its looks; else by its shape, if it is near and was not `followed` to that place."""
        points = crop.camera.points(crop.depth, mask)
        placed = place(body.shape, points, expected) if body.shape else None
        hints = self._registrar.guesses(crop, mask, body.nearest_views(expected, 1)[0])
        hints += [] if placed is None else [placed]
        found = recognise(body, crop, mask, expected if is_near else None, hints, self._rng)
        if found or placed is None or not is_near:
            return found
        if followed and _shift(body, followed, placed) < _SHAPE_SLACK * body.radius:
            return None
        body.add_view(View(crop, mask, placed))
        return Target(crop, mask).check(body.views[-1:], placed)


def _shift(body: RigidObject, found: Registration, object_from_camera: Array) -> float:
    return body.shift(se3.inverse(found.object_from_camera), se3.inverse(object_from_camera))


def _distance(body: RigidObject, crop: Crop, mask: Array, expected: Array) -> float:
    """From where the middle of the object should be to that of the region."""
    centre = se3.transform(expected, crop.camera.points(crop.depth, mask).mean(axis=0))
    return float(np.linalg.norm(centre - body.box.mean(axis=0)))
