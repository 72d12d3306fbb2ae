"""The object tracker: MID-Fusion's association, tracking and pruning."""

from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.objects.candidates import Region, moving_region
from dynamic_slam_ros.objects.following import Follower
from dynamic_slam_ros.objects.probation import Verdict, review
from dynamic_slam_ros.objects.recognition import color_histogram, color_likeness
from dynamic_slam_ros.objects.recovery import SEARCH_INTERVAL, Recovery
from dynamic_slam_ros.objects.registration import DenseRegistrar, Registrar
from dynamic_slam_ros.objects.rigid_object import RigidObject, anchored
from dynamic_slam_ros.objects.settings import ObjectSettings
from dynamic_slam_ros.objects.survey import Survey
from dynamic_slam_ros.objects.views import Crop, View
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.stamps import SECOND
from dynamic_slam_ros.values.results import Anchored, TrackedFrame, TrackedScene
from dynamic_slam_ros.vision.regions import dilated

if TYPE_CHECKING:  # It needs torch.
    from dynamic_slam_ros.objects.shape_fitter import ShapeFitter

_PAUSE = SECOND // 5  # after a candidate without a mask
_ALIKE_COLORS = 0.8
_ONSET_MEMORY, _ONSET_REACH = 2 * SECOND, 0.5  # metres


class ObjectTracker:
    def __init__(
        self,
        settings: ObjectSettings,
        never_mapped: Collection[str] = (),
        registrar: Registrar | None = None,
        shapes: "ShapeFitter | None" = None,
    ) -> None:
        self.objects: list[RigidObject] = []
        self.next_id = 1
        self._settings, self._never_mapped = settings, never_mapped
        self._registrar, self._shapes = registrar or DenseRegistrar(), shapes
        self._rng = np.random.default_rng(0)
        self._recovery = Recovery(self._registrar, self._rng)
        self._failed: list[RigidObject] = []  # recent candidates
        self._last_masks: int | None = None
        self._last_search = self._last_candidate = 0
        self._keyframe_poses: Array = np.zeros((0, 4, 4))

    def track(self, tracked: TrackedFrame) -> TrackedScene:
        if tracked.anchor is None or self._settings.max_count == 0:
            return TrackedScene(tracked)
        self._survive_restart(tracked.keyframe_poses)
        survey = Survey(tracked, self._never_mapped)
        if tracked.has_pose:
            is_searching = abs(tracked.frame.stamp - self._last_search) >= SEARCH_INTERVAL
            self._follow(survey, look_wider=is_searching)
            if is_searching:
                self._search(survey)
            self._count_detections(survey)
        self._confirm_and_prune(survey)
        if self._shapes:
            self._shapes.update(self.objects)
        return self._scene(survey)

    def _follow(self, survey: Survey, look_wider: bool) -> None:
        follower = Follower(
            survey.tracked, survey.free, survey.regions, self._registrar, look_wider
        )
        for body in sorted(self.objects, key=lambda body: (body.id == 0, not body.visible)):
            sighting = follower.follow(body)
            if body.visible and not (sighting and sighting.is_sure):
                sighting = self._recovery.second_opinion(body, survey, sighting)
            if sighting:
                survey.take(body, sighting)

    def _search(self, survey: Survey) -> None:
        """Give each region that no object explains to a lost object, or else to a new one."""
        frame = survey.tracked.frame
        self._last_search = frame.stamp
        detected = [region for region in survey.regions if survey.is_unclaimed(region)]
        for region in filter(None, [*detected, self._moving_region(survey)]):
            mask = region.mask & survey.free
            crop, colors = Crop.round(frame, mask), color_histogram(frame.color, mask)
            lost = [body for body in self.objects if body.id and not survey.of(body)]
            alike = [
                body
                for body in sorted(lost, key=lambda body: -body.seen)
                if body.class_name == region.class_name
                or color_likeness(body.colors, colors) > _ALIKE_COLORS
            ]
            if not any(self._recovery.claims(body, survey, crop, region) for body in alike[:3]):
                self._create(survey.tracked, crop, mask[crop.window].copy(), colors, region)

    def _moving_region(self, survey: Survey) -> Region | None:
        """One at a time, and with a pause: in a crowd every candidate fails, at a cost."""
        tracked, unmasked = survey.tracked, survey.free
        if any(body.id == 0 and not body.detections for body in self.objects):
            self._last_candidate = tracked.frame.stamp
            return None
        is_missing_one = any(body.has_moved and not body.visible for body in self.objects)
        if not is_missing_one and abs(tracked.frame.stamp - self._last_candidate) <= _PAUSE:
            return None
        if tracked.instances is not None:
            unmasked = unmasked & ~dilated(tracked.instances.labels > 0, 2)
        tried = [body.views[0].crop.window for body in self._failed]
        region = moving_region(tracked, unmasked, tried, self._rng)
        return None if region is None or survey.touches_an_object(region.mask) else region

    def _create(
        self, tracked: TrackedFrame, crop: Crop, mask: Array, colors: Array, region: Region
    ) -> None:
        if len(self.objects) >= self._settings.max_count or not tracked.is_placed:
            return
        points = se3.transform(tracked.world_from_camera, crop.camera.points(crop.depth, mask))
        extent = np.percentile(points[:: 1 + len(points) // 500], (1, 99), axis=0)
        world_from_object = se3.from_xyz_rpy(*extent.mean(axis=0))
        view = View(crop, mask, se3.relative(world_from_object, tracked.world_from_camera))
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

    def _count_detections(self, survey: Survey) -> None:
        """Once for each new set of masks, however many frames it is carried through."""
        instances = survey.tracked.instances
        if instances is None or instances.stamp == self._last_masks:
            return
        self._last_masks = instances.stamp
        for body in self.objects:
            if sighting := survey.of(body):
                if sighting.region and sighting.region.detection:
                    body.detect(sighting.region.detection)
                else:
                    body.misses += 1

    def _confirm_and_prune(self, survey: Survey) -> None:
        kept = []
        for body in self.objects:
            if not survey.of(body) and body.seen != survey.tracked.frame.stamp:
                body.lose()
            verdict = review(body, survey.tracked, survey.of(body))
            if verdict == Verdict.PROVEN and not body.id:
                body.id, self.next_id = self.next_id, self.next_id + 1
            if verdict != Verdict.SPURIOUS:
                kept.append(body)
            elif not body.detections:
                self._failed.append(body)
        self.objects = kept

    def _scene(self, survey: Survey) -> TrackedScene:
        tracked, confirmed = survey.tracked, [body for body in self.objects if body.id]
        if not confirmed:
            return TrackedScene(tracked)
        owners = np.zeros(tracked.static.shape, np.uint8)
        for owner, body in enumerate(confirmed, start=1):
            if sighting := survey.of(body):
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
