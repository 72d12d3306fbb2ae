"""The object tracker: MID-Fusion's association, tracking and pruning."""

from collections.abc import Collection

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.regions import widened
from dynamic_slam_ros.geometry.results import UNKNOWN_CLASS, Anchored, TrackedFrame, TrackedScene
from dynamic_slam_ros.objects.candidates import (
    Region,
    barred_pixels,
    detected_regions,
    moving_region,
)
from dynamic_slam_ros.objects.following import Sighting, follow, new_view, outline
from dynamic_slam_ros.objects.recognition import centred, color_histogram, color_likeness, recognise
from dynamic_slam_ros.objects.rigid_object import RigidObject, anchored
from dynamic_slam_ros.objects.settings import ObjectSettings
from dynamic_slam_ros.objects.views import Crop, View, facing_area
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.stamps import SECOND

_SEARCH_INTERVAL = SECOND // 8  # between looks for new and lost objects
_PAUSE = SECOND // 5  # after a candidate without a mask
_LEAST_DETECTIONS = 2

# Without a mask, a thing must stay rigid for this long and this far; no walking person does.
_PROBATION, _LONGEST_PROBATION = int(1.0 * SECOND), 3 * SECOND
_FIRST_MOTION = SECOND // 2
_LIMB_PROBATION = 5 * SECOND // 2
_PROBATION_TRAVEL = 0.06  # metres
_RIGID_AGREEMENT, _RIGID_SHARE = 0.85, 0.6

_PERSON_HEIGHT, _PERSON_SIZED_AGREEMENT = 0.9, 0.95  # metres; a gliding torso is nearly rigid

_ALIKE_COLORS = 0.8
_ONSET_MEMORY, _ONSET_REACH = 2 * SECOND, 0.5  # metres
_OUT_OF_SIGHT = 6.0  # seconds after which a place and a colour alone no longer identify an object
_WELL_KNOWN = 0.7
_MOST_GROWTH = 2.5  # of the area that it shows, over the most that it has shown
_PATIENCE = 1.5  # seconds of failing to recognise a lost object in something just like it


class ObjectTracker:
    def __init__(self, settings: ObjectSettings, never_mapped: Collection[str] = ()) -> None:
        self.objects: list[RigidObject] = []
        self.next_id = 1
        self._settings, self._never_mapped = settings, never_mapped
        self._rng = np.random.default_rng(0)
        self._failed: list[RigidObject] = []  # recent candidates
        self._last_masks: int | None = None
        self._last_search = self._last_candidate = 0
        self._keyframe_poses: Array = np.zeros((0, 4, 4))

    def track(self, tracked: TrackedFrame) -> TrackedScene:
        if tracked.anchor is None or self._settings.max_count == 0:
            return TrackedScene(tracked)
        self._survive_restart(tracked.keyframe_poses)
        sightings: dict[int, Sighting] = {}  # by the identity of the object
        if tracked.has_pose:
            free = ~barred_pixels(tracked, self._never_mapped)
            regions = detected_regions(tracked, self._never_mapped)
            is_searching = abs(tracked.frame.stamp - self._last_search) >= _SEARCH_INTERVAL
            for body in sorted(self.objects, key=lambda body: (body.id == 0, not body.visible)):
                if sighting := follow(body, tracked, free, regions, look_wider=is_searching):
                    self._take(body, tracked, sighting, free, sightings)
            if is_searching:
                self._last_search = tracked.frame.stamp
                self._search(tracked, free, regions, sightings)
            self._count_detections(tracked, sightings)
        verdicts = [
            (body, self._review(body, tracked, sightings.get(id(body)))) for body in self.objects
        ]
        self.objects = [body for body, is_kept in verdicts if is_kept]
        self._failed += [body for body, is_kept in verdicts if not is_kept and not body.detections]
        return self._scene(tracked, sightings)

    def _take(
        self,
        body: RigidObject,
        tracked: TrackedFrame,
        sighting: Sighting,
        free: Array,
        sightings: dict[int, Sighting],
    ) -> None:
        sightings[id(body)] = sighting
        free[sighting.crop.window] &= ~sighting.mask
        body.observe(
            tracked,
            tracked.world_from_camera @ se3.inverse(sighting.registration.object_from_camera),
        )
        # On probation it is held against its first view, or it could change shape by degrees.
        if (body.id or body.detections) and (view := new_view(body, tracked, sighting)):
            body.add_view(view)

    def _search(
        self,
        tracked: TrackedFrame,
        free: Array,
        regions: list[Region],
        sightings: dict[int, Sighting],
    ) -> None:
        """Give each region that no object explains to a lost object, or else to a new one."""
        unexplained = [region for region in regions if np.mean(free[region.mask]) > 0.7]
        has_candidate = any(body.id == 0 and not body.detections for body in self.objects)
        if has_candidate:
            self._last_candidate = tracked.frame.stamp
        # In a crowd every candidate fails, and trying them without a pause would be costly.
        is_missing_one = any(body.has_moved and not body.visible for body in self.objects)
        if not has_candidate and (
            is_missing_one or abs(tracked.frame.stamp - self._last_candidate) > _PAUSE
        ):
            tried = [body.views[0].crop.window for body in self._failed]
            unmasked = (
                free
                if tracked.instances is None
                else free & ~widened(tracked.instances.labels > 0, 2)
            )
            if (moving := moving_region(tracked, unmasked, tried, self._rng)) and not _touches(
                moving.mask, tracked, sightings
            ):
                unexplained.append(moving)
        for region in unexplained:
            mask = region.mask & free
            crop = Crop.round(tracked.frame, mask)
            colors = color_histogram(tracked.frame.color, mask)
            lost = [body for body in self.objects if body.id and id(body) not in sightings]
            named = region.detection.class_name if region.detection else None
            alike = [
                body
                for body in lost
                if body.class_name == named or color_likeness(body.colors, colors) > _ALIKE_COLORS
            ]
            alike.sort(key=lambda body: -body.seen)
            if not any(
                self._recover(body, tracked, crop, region, free, sightings) for body in alike[:3]
            ):
                self._create(tracked, crop, mask[crop.window].copy(), colors, region, sightings)

    def _recover(
        self,
        body: RigidObject,
        tracked: TrackedFrame,
        crop: Crop,
        region: Region,
        free: Array,
        sightings: dict[int, Sighting],
    ) -> bool:
        """True if the region is this object, or is too likely to be it to become another."""
        mask = (region.mask & free)[crop.window]
        expected = se3.inverse(body.predict(tracked)) @ tracked.world_from_camera
        centre = se3.transform(expected, crop.camera.points(crop.depth, mask).mean(axis=0))
        lost_for = abs(tracked.frame.stamp - body.seen) / SECOND
        reach = np.linalg.norm(body.box[1] - body.box[0]) / 2 + min(0.15 * lost_for, 0.45)
        is_same_class = region.detection is None or body.class_name in (
            UNKNOWN_CLASS,
            region.detection.class_name,
        )
        is_near = bool(is_same_class and np.linalg.norm(centre - body.box.mean(axis=0)) < reach)
        if found := recognise(body, crop, mask, expected if is_near else None, self._rng):
            regions = [region] if region.detection else []
            self._take(
                body, tracked, outline(body, tracked, crop, found, free, regions), free, sightings
            )
            if min(found.seen_share, found.agreement) < _WELL_KNOWN:  # too little to follow it by
                body.add_view(View(crop, mask, found.object_from_camera))
            return True
        is_plausible = region.detection is not None or lost_for < _OUT_OF_SIGHT
        size = facing_area(crop, mask) / max(view.area for view in body.views)
        if is_near and 0.5 < size < _MOST_GROWTH and is_plausible:
            body.search_seconds += _SEARCH_INTERVAL / SECOND
            if body.search_seconds > _PATIENCE:  # It shows a side that it has not shown before.
                pose = centred(body, crop, mask, expected)
                body.add_view(View(crop, mask, pose))
                body.observe(tracked, tracked.world_from_camera @ se3.inverse(pose))
        return is_near and size < _MOST_GROWTH and is_plausible

    def _create(
        self,
        tracked: TrackedFrame,
        crop: Crop,
        mask: Array,
        colors: Array,
        region: Region,
        sightings: dict[int, Sighting],
    ) -> None:
        if len(self.objects) >= self._settings.max_count or not tracked.is_placed:
            return
        points = se3.transform(tracked.world_from_camera, crop.camera.points(crop.depth, mask))
        extent = np.percentile(points[:: 1 + len(points) // 500], (1, 99), axis=0)
        world_from_object = se3.from_xyz_rpy(*extent.mean(axis=0))
        view = View(crop, mask, se3.inverse(world_from_object) @ tracked.world_from_camera)
        anchor, stamp = anchored(tracked, world_from_object), tracked.frame.stamp
        body = RigidObject(
            [view], extent - extent.mean(axis=0), anchor, anchor, stamp, stamp, colors
        )
        body.observe(tracked, world_from_object)
        body.onset = self._onset_of(body, tracked)
        if region.detection:
            body.detect(region.detection)
        else:
            self._last_candidate = stamp
        self.objects.append(body)

    def _onset_of(self, body: RigidObject, tracked: TrackedFrame) -> Anchored:
        """Where it began to move, if an earlier candidate that failed was the same thing."""
        poses = tracked.keyframe_poses
        self._failed = [
            other
            for other in self._failed
            if abs(body.born - other.seen) < _ONSET_MEMORY and other.anchor.keyframe < len(poses)
        ]
        for other in self._failed:
            apart, _ = se3.separation(other.anchor.in_world(poses), body.anchor.in_world(poses))
            if apart < _ONSET_REACH and color_likeness(other.colors, body.colors) > _ALIKE_COLORS:
                return other.onset or other.first_anchor
        return body.first_anchor

    def _count_detections(self, tracked: TrackedFrame, sightings: dict[int, Sighting]) -> None:
        """Once for each new set of masks, however many frames it is carried through."""
        if tracked.instances is None or tracked.instances.stamp == self._last_masks:
            return
        self._last_masks = tracked.instances.stamp
        for body in self.objects:
            if sighting := sightings.get(id(body)):
                if sighting.region and sighting.region.detection:
                    body.detect(sighting.region.detection)
                else:
                    body.misses += 1

    def _review(self, body: RigidObject, tracked: TrackedFrame, sighting: Sighting | None) -> bool:
        """Confirm the object if it has earned it. False if it is spurious."""
        age = abs(tracked.frame.stamp - body.born)
        if sighting is None:
            if body.seen != tracked.frame.stamp:
                body.lose()
            return body.id > 0 or age == 0
        if body.id:
            return body.has_moved or body.misses < 10 or body.detections > 0.15 * body.misses
        if body.detections:
            is_proven = body.detections >= _LEAST_DETECTIONS
        else:
            found, is_person_sized = sighting.registration, np.ptp(body.box[:, 2]) > _PERSON_HEIGHT
            explained = found.explained.sum() / max(sighting.mask.sum(), 1)
            if (
                found.agreement < (_PERSON_SIZED_AGREEMENT if is_person_sized else _RIGID_AGREEMENT)
                or min(explained, found.seen_share) < _RIGID_SHARE
            ):
                return False
            if age > _FIRST_MOTION and not body.moving:
                return False  # It would only keep a true candidate waiting.
            # A limb is rigid too, but not for long.
            probation = _LIMB_PROBATION if _joins_a_mover(sighting, tracked) else _PROBATION
            is_proven = (
                age >= probation and body.moving and body.travel(tracked) > _PROBATION_TRAVEL
            )
        if is_proven:
            body.id, self.next_id = self.next_id, self.next_id + 1
        return is_proven or age < _LONGEST_PROBATION

    def _scene(self, tracked: TrackedFrame, sightings: dict[int, Sighting]) -> TrackedScene:
        confirmed = [body for body in self.objects if body.id]
        if not confirmed:
            return TrackedScene(tracked)
        owners = np.zeros(tracked.static.shape, np.uint8)
        for owner, body in enumerate(confirmed, start=1):
            if sighting := sightings.get(id(body)):
                owners[sighting.crop.window][sighting.mask] = owner
        return TrackedScene(
            tracked, tuple(body.state(tracked.keyframe_poses) for body in confirmed), owners
        )

    def _survive_restart(self, keyframe_poses: Array) -> None:
        if len(keyframe_poses) < len(self._keyframe_poses):
            self._failed = []
            for body in self.objects:
                body.onset = None
                body.anchor, body.first_anchor = (
                    anchor.surviving(self._keyframe_poses, len(keyframe_poses))
                    for anchor in (body.anchor, body.first_anchor)
                )
        self._keyframe_poses = keyframe_poses


def _touches(mask: Array, tracked: TrackedFrame, sightings: dict[int, Sighting]) -> bool:
    """Whether a moving region borders on a tracked object at its depth, so may be part of it."""
    rim = widened(mask, 3)
    depth = tracked.frame.depth
    for sighting in sightings.values():
        shared = rim[sighting.crop.window] & sighting.mask
        if np.count_nonzero(shared) > 20:
            theirs = np.median(sighting.crop.depth[shared])
            ours = depth[sighting.crop.window][widened(shared, 3) & mask[sighting.crop.window]]
            if len(ours) and abs(np.median(ours) - theirs) < 0.08 * theirs:
                return True
    return False


def _joins_a_mover(sighting: Sighting, tracked: TrackedFrame) -> bool:
    """Whether much else that moves lies right beside it, at its depth."""
    depth = sighting.crop.depth
    beside = (
        widened(sighting.mask, 8)
        & ~widened(sighting.mask, 2)
        & (tracked.static[sighting.crop.window] < 0.5)
    )
    beside &= np.abs(depth - np.median(depth[sighting.mask])) < 0.3
    return bool(beside.sum() > 0.15 * sighting.mask.sum())
