"""Follows one object from the last frame into this one."""

from dataclasses import dataclass, replace

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.objects.candidates import Region
from dynamic_slam_ros.objects.registration import Registrar, Registration, Target, explained_by
from dynamic_slam_ros.objects.rigid_object import RigidObject
from dynamic_slam_ros.objects.views import Crop, View, facing_area
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.values.results import TrackedFrame
from dynamic_slam_ros.vision.regions import creases, eroded, grow, window
from dynamic_slam_ros.vision.warping import correspond, gather

_SEARCH_MARGIN = 10  # pixels
_SEARCH_SLACK = 0.03  # metres
_AT_REST_AGREEMENT, _GOOD_AGREEMENT = 0.9, 0.8
_LEAST_AGREEMENT, _LEAST_SEEN = 0.55, 0.25
_PLENTY = 8000  # pixels
_NEW_VIEW_ANGLE = np.radians(15.0)
_NEW_VIEW_SURFACE = 1.25  # its area in this frame over the part of it that its views explain


@dataclass(frozen=True)
class Sighting:
    crop: Crop
    registration: Registration
    mask: Array  # of the crop: what is explained, and the new surface that joins on to it
    region: Region | None  # the segmenter's mask that it is

    @property
    def is_sure(self) -> bool:
        return self.registration.agreement > _GOOD_AGREEMENT


@dataclass(frozen=True)
class Follower:
    tracked: TrackedFrame
    free: Array  # the pixels that no object has taken
    regions: list[Region]
    registrar: Registrar
    look_wider: bool  # for parts of an object that lie beyond its box

    def follow(self, body: RigidObject) -> Sighting | None:
        """None if it is out of view, hidden, or no longer where it should be."""
        best = None
        for sighting in filter(
            None, (self._from(guess, body) for guess in body.guesses(self.tracked))
        ):
            if best is None or sighting.registration.agreement > best.registration.agreement:
                best = sighting
            if best.is_sure:
                break
        return best

    def _from(self, camera_from_object: Array, body: RigidObject) -> Sighting | None:
        tracked, frame, free, regions = self.tracked, self.tracked.frame, self.free, self.regions
        corners = se3.transform(camera_from_object, body.corners)
        if corners[:, 2].max() < 0.1:
            return None
        corners[:, 2] = np.maximum(corners[:, 2], 0.1)
        rows, columns = window(frame.camera.project(corners), _SEARCH_MARGIN, frame.depth.shape)
        if min(rows.stop - rows.start, columns.stop - columns.start) < 16:
            return None
        crop, guess = Crop.of(frame, (rows, columns)), se3.inverse(camera_from_object)
        views = body.nearest_views(guess, 2, frame.camera)
        allowed = np.ascontiguousarray(free[crop.window])
        nearby = explained_by(views, crop, guess, _SEARCH_SLACK) & allowed
        # Of something large, a small share is still plenty.
        least_seen = _LEAST_SEEN * min(1.0, _PLENTY / np.count_nonzero(views[0].mask))
        if facing_area(crop, nearby) < least_seen * views[0].area:
            return None
        target = Target(crop, grow(nearby.view(np.uint8), crop.depth, allowed, 3).view(bool))
        if not target.is_usable:
            return None

        # The moving/static test: what still fits where it stood is not aligned, so gains no noise.
        found = None if body.moving else target.check(views, guess)
        if found is None or found.agreement < _AT_REST_AGREEMENT or body.id == 0:
            found = self.registrar.register(target, views, guess)
        if found.agreement < _LEAST_AGREEMENT or found.seen_share < least_seen:
            return None
        sighting = outline(body, tracked, crop, found, free, regions)
        if self.look_wider and _is_cut_off(sighting, frame.depth.shape):
            whole = Crop.of(frame, (slice(0, frame.camera.height), slice(0, frame.camera.width)))
            explained = np.zeros(frame.depth.shape, bool)
            explained[crop.window] = found.explained
            return outline(body, tracked, whole, replace(found, explained=explained), free, regions)
        return sighting


def _is_cut_off(sighting: Sighting, shape: tuple[int, ...]) -> bool:
    """Whether the object runs on past an edge of its crop that is not the image's."""
    (rows, columns), mask = sighting.crop.window, sighting.mask
    edges = (
        (rows.start > 0, mask[0]),
        (rows.stop < shape[0], mask[-1]),
        (columns.start > 0, mask[:, 0]),
        (columns.stop < shape[1], mask[:, -1]),
    )
    return any(is_inner and pixels.any() for is_inner, pixels in edges)


def outline(
    body: RigidObject,
    tracked: TrackedFrame,
    crop: Crop,
    found: Registration,
    free: Array,
    regions: list[Region],
) -> Sighting:
    """Associate the object with the mask that overlaps it most, and grow it over new surface."""
    explained, allowed = found.explained & free[crop.window], free[crop.window].copy()
    overlaps = [np.count_nonzero(region.mask[crop.window] & explained) for region in regions]
    region, explained_pixels = None, np.count_nonzero(explained)
    if overlaps and max(overlaps) > 0.5 * explained_pixels:
        region = regions[int(np.argmax(overlaps))]
    moves = tracked.static[crop.window] < 0.5
    if region is None and body.detections > body.misses:
        allowed[:] = False  # The next mask will say better.
    elif region is None:
        allowed &= moves
        if body.id and not body.moving:
            allowed[:] = False  # What moves is no part of a thing at rest.
        elif body.id:
            allowed &= ~creases(crop.depth) & ~_was_empty(body, crop, found.object_from_camera)
    else:
        # Motion refines the mask: of a thing that moves, only what moves can be part.
        inside = region.mask[crop.window]
        allowed &= inside
        if body.moving and np.count_nonzero(moves & explained) >= 0.7 * explained_pixels:
            allowed &= moves
            explained &= inside | moves  # The floor under it fits its views wherever it slides.
    core = eroded(explained, 1).view(np.uint8)
    mask = grow(core, crop.depth, allowed | explained, steps=100).view(bool)
    return Sighting(crop, found, mask, region)


def _was_empty(body: RigidObject, crop: Crop, object_from_camera: Array) -> Array:
    """Pixels where the object had free space round it just now, such as a table it is put on."""
    empty = np.zeros(crop.depth.shape, bool)
    for _, depth_view in body.recent_depth_views:
        then_from_now = se3.relative(depth_view.object_from_camera, object_from_camera)
        index, depth = correspond(crop.camera, crop.depth, depth_view.camera, then_from_now)
        empty |= (index >= 0) & (depth < gather(depth_view.free_depth, index))
    return empty


def new_view(body: RigidObject, tracked: TrackedFrame, sighting: Sighting) -> View | None:
    """The sighting as a view to keep, if it is sound and shows something new."""
    found = sighting.registration
    pose = found.object_from_camera
    (nearest,) = body.nearest_views(pose, 1, tracked.frame.camera)
    is_new = nearest.angle_to(pose) > _NEW_VIEW_ANGLE
    is_new |= np.count_nonzero(sighting.mask) > _NEW_VIEW_SURFACE * np.count_nonzero(
        found.explained
    )
    if (
        not is_new
        or found.agreement < 0.6
        or found.seen_share < 0.45 * min(1.0, _PLENTY / np.count_nonzero(nearest.mask))
    ):
        return None
    mask = np.zeros(tracked.static.shape, bool)
    mask[sighting.crop.window] = sighting.mask
    crop = Crop.round(tracked.frame, mask)
    return View(crop, mask[crop.window].copy(), pose)
