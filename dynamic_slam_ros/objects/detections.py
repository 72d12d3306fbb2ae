"""Gives a segmenter's masks to the objects that they show."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.objects.association import Association
from dynamic_slam_ros.objects.colors import color_histogram, color_likeness
from dynamic_slam_ros.objects.parameters import DISCOVERY, EXISTENCE, REST
from dynamic_slam_ros.objects.rigid_object import RigidObject
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.jit import brief_kernel
from dynamic_slam_ros.values.results import UNKNOWN_CLASS, Detection
from dynamic_slam_ros.vision.planes import dominant_plane
from dynamic_slam_ros.vision.regions import (
    creases,
    dilated,
    eroded,
    fill_holes,
    grow,
    pixel_grid,
    smooth_surfaces,
    window_round,
)

_SAME_PLACE = 0.22  # of an object's radius: how far its other side or a new part may lie from it
_OVERSIZED = 0.55  # share of a mask; if its object explains less, it may be merged with another
_OTHER_COLOR = 25  # levels of a channel
_PERSON_CONTACT = 1.5  # pixels beside a mask, for each pixel of its width
_LEAST_CORE = 0.3  # share of a mask that lies two pixels within it
_LEVEL = np.cos(np.radians(20.0))


@dataclass(frozen=True)
class Region:
    """Pixels of the working image that may be an object."""

    frame: Association
    mask: Array
    detection: Detection | None  # None for a region that is known only to move

    @cached_property
    def points(self) -> Array:
        """A sample (N, 3), in the camera's frame."""
        image, pixels = self.frame.frame, np.flatnonzero(self.mask)
        v, u = np.divmod(pixels[:: 1 + len(pixels) // 200], image.camera.width)
        return image.camera.lift(u, v, image.depth[v, u])

    @cached_property
    def area(self) -> float:
        """Square metres, seen head on."""
        camera, depth = self.frame.frame.camera, self.frame.frame.depth[self.mask]
        return float(depth @ depth) / (camera.fx * camera.fy)

    def may_be_of_class(self, body: RigidObject) -> bool:
        names = {UNKNOWN_CLASS, *body.class_scores} if body.class_scores else None
        return self.detection is None or names is None or self.detection.class_name in names


@dataclass
class Matching:
    """What the masks that arrived with a frame say of the objects."""

    labels: dict[RigidObject, int] = field(default_factory=dict)  # of masks to learn from
    explained: dict[RigidObject, float] = field(default_factory=dict)  # share of each, by its model
    unmatched: list[Region] = field(default_factory=list)
    parts: dict[RigidObject, list[int]] = field(default_factory=dict)  # masks within an object

    def mask_of(self, frame: Association, body: RigidObject) -> Array | None:
        return frame.detected_mask(self.labels[body]) if body in self.labels else None

    def add(self, body: RigidObject, label: int, explained: float) -> bool:
        """False if it has a mask already. One far larger than the object is believed only twice."""
        if body in self.explained:
            return False
        is_oversized = explained < _OVERSIZED
        if not is_oversized or body.was_outgrown:
            self.labels[body] = label
        self.explained[body], body.was_outgrown = explained, is_oversized
        return True


def match_detections(frame: Association, bodies: list[RigidObject]) -> Matching:
    """By the overlap with each object's own silhouette, or else by its place."""
    matching, detected = Matching(), frame.detected
    if detected is None:
        return matching
    by_slot = {body.slot: body for body in bodies}
    shape = len(detected.detections) + 1, max(by_slot, default=0) + 1
    overlaps = _overlaps(detected.labels, frame.owners, frame.frame.depth, shape)
    sizes, owned = overlaps.sum(axis=1).tolist(), overlaps.sum(axis=0).tolist()
    has_people = any(each.class_name in frame.never_mapped for each in detected.detections)
    strays: list[tuple[int, bool, bool]] = []
    for label in sorted(range(1, shape[0]), key=lambda label: -sizes[label]):
        detection, size = detected.detections[label - 1], sizes[label]
        is_barred = detection.class_name in (*DISCOVERY.supports, *frame.never_mapped)
        if is_barred or size < DISCOVERY.least_detected_pixels:
            continue
        if has_people and _is_part_of_a_person(frame, frame.detected_mask(label)):
            continue
        row = overlaps[label].tolist()
        # Those that lie mostly in the mask, or that it lies mostly in; the largest first.
        slots = [slot for slot in by_slot if 2 * row[slot] > min(owned[slot], size)]
        met = [by_slot[slot] for slot in sorted(slots, key=lambda slot: -row[slot])]
        if any(row[b.slot] > 0.2 * size or b.class_name == detection.class_name for b in met[1:]):
            continue  # Several objects in one mask say nothing about any.
        body, explained = (met[0], row[met[0].slot] / size) if met else (None, 0.0)
        if body and 0.15 < row[body.slot] / owned[body.slot] < 0.85 and explained > 0.5:
            matching.parts.setdefault(body, []).append(label)
        is_on_it = body is not None and row[body.slot] < 0.2 * owned[body.slot]
        if body and is_on_it and detection.class_name not in body.class_scores:
            strays += [(label, True, False)] if body.rest else []
        elif body is None or (explained < 0.2 and _may_hold(detection, body)):
            is_free = row[0] > max(size / 2, DISCOVERY.least_detected_pixels)
            strays.append((label, is_free, bool(met)))
        elif matching.add(body, label, explained):
            body.detect(detection, frame.stamp)
    for label, is_free, holds_an_object in strays:
        detection, mask = detected.detections[label - 1], frame.detected_mask(label)
        is_hand = holds_an_object and frame.moving[mask].mean() > 0.5  # that reaches for it
        if body := _in_its_place(Region(frame, mask, detection), bodies, matching):
            if matching.add(body, label, 0.0):
                body.detect(detection, frame.stamp)
        elif is_free and not is_hand:
            free = mask & (frame.owners == 0)
            is_on_another = np.count_nonzero(free) < np.count_nonzero(mask) / 2
            matching.unmatched.append(Region(frame, mask if is_on_another else free, detection))
    for body in bodies:
        if not body.id and body.visible and body not in matching.explained:
            body.existence = max(body.existence - EXISTENCE.miss, 0.0)
    return matching


def _is_part_of_a_person(frame: Association, mask: Array) -> bool:
    """A box round a chair is cut out as whoever stands before it. A held thing is unlike them."""
    window = window_round(mask, margin=6)
    inner, depth, color = mask[window], frame.frame.depth[window], frame.frame.color[window]
    beside = frame.people[window] & (depth > 0)
    if not beside.any():
        return False
    beside &= grow(inner.view(np.uint8), depth, depth > 0, 6).view(bool) & ~dilated(inner, 1)
    if np.count_nonzero(beside) < _PERSON_CONTACT * np.sqrt(np.count_nonzero(inner)):
        return False
    shade = np.median(color[inner]) / max(np.median(color[beside]), 1)
    likeness = color_likeness(color_histogram(color, inner), color_histogram(color, beside))
    return bool(likeness > DISCOVERY.alike_colors and 0.6 < shade < 1.6)


def _may_hold(detection: Detection, body: RigidObject) -> bool:
    """Whether a much larger mask round `body` may be another thing, on which it stands."""
    return body.rest is not None and detection.class_name not in body.class_scores


def first_mask(frame: Association, mask: Array) -> Array:
    """Of a detector's mask, what surely is one thing: its largest piece, and those beside it."""
    mask = without_support(frame, mask)
    window, image = window_round(mask, margin=2), frame.frame
    depth = image.depth[window] * mask[window]
    pieces = smooth_surfaces(depth, 1 / image.camera.fx, frame.sensor)
    sizes = np.bincount(pieces.ravel())[1:]
    if not len(sizes):
        return mask
    main = pieces == sizes.argmax() + 1
    # A patchy screen is many pieces at one depth, which no step divides.
    filled = fill_holes(depth, depth > 0) * dilated(depth > 0, 2)
    joined = grow(main.view(np.uint8), filled, filled > 0, sum(depth.shape)).view(bool)
    kept = np.zeros_like(mask)
    kept[window] = joined & mask[window]
    return kept


def without_support(frame: Association, mask: Array) -> Array:
    """A mask often spills onto the plane round it. Something flat in that plane keeps its mask."""
    window = window_round(mask, margin=12)
    inner, depth = mask[window], frame.frame.depth[window]
    camera = frame.frame.camera.cropped(*window)
    ring = dilated(inner, 10) & ~dilated(inner, 2)
    plane = dominant_plane(camera.points(depth, ring), frame.sensor, least_share=0.35)
    if plane is None:
        return mask
    v, u = np.nonzero(inner)
    is_support = plane.holds(camera.lift(u, v, depth[v, u]), frame.sensor)
    if is_support.mean() > 0.6:
        return mask
    trimmed = mask.copy()
    trimmed[window][v[is_support], u[is_support]] = False
    return trimmed


def is_sliver(mask: Array) -> bool:
    """Such as the rim of a black screen: too little to know a thing by, so a cause of doubles."""
    inner = mask[window_round(mask, margin=6)]
    pixels = np.count_nonzero(inner)
    if pixels < DISCOVERY.least_detected_pixels:
        return True
    return bool(np.count_nonzero(eroded(dilated(inner, 2), 4)) < _LEAST_CORE * pixels)


def is_stretch_of_wall(frame: Association, mask: Array) -> bool:
    """Whether a large mask has no outline in depth, as anything so large that can be moved has."""
    image = frame.frame
    if Region(frame, mask, None).area < DISCOVERY.wall_area:
        return False
    ring = dilated(mask, 5) & ~dilated(mask, 3) & (image.depth > 0)
    smooth = (image.depth > 0) & ~creases(image.depth, image.camera, frame.sensor)
    reached = grow(mask.view(np.uint8), image.depth, smooth, 10).view(bool)
    return bool(np.count_nonzero(reached & ring) > 0.35 * np.count_nonzero(ring))


def is_bare_patch(frame: Association, mask: Array) -> bool:
    """Whether a mask only shows more of the plane round it, in the same colour."""
    window = window_round(mask, margin=12)
    inner, depth, color = mask[window], frame.frame.depth[window], frame.frame.color[window]
    points = frame.frame.camera.cropped(*window).lift(*pixel_grid(inner), depth)
    plane = dominant_plane(points[inner], frame.sensor, least_share=0.6)
    if plane is None:
        return False
    ring = dilated(inner, 6) & ~dilated(inner, 1) & (depth > 0)
    level = ring & plane.holds(points, frame.sensor)
    if np.count_nonzero(level) <= 0.4 * np.count_nonzero(ring):
        return False
    unlike = np.abs(color[inner] - np.median(color[level], axis=0)).max(axis=1) > _OTHER_COLOR
    return bool(unlike.mean() < 0.2)


def is_support(region: Region) -> bool:
    """Whether it is a large plane that other things stand on, whatever the detector calls it."""
    frame, points = region.frame, region.points
    if region.area < DISCOVERY.support_area / 3:
        return False
    if (plane := dominant_plane(points, frame.sensor, least_share=0.4)) is None:
        return False
    on_it = points[plane.holds(points, frame.sensor)]
    slant = np.maximum(np.abs(on_it @ plane.normal) / on_it[:, 2], 0.2)
    area = region.area * np.sum(1 / slant) / len(points)
    robot, image_up = frame.frame.robot, -plane.normal[1]
    if robot.base_from_camera is None:  # A camera in the hand looks ahead or down.
        is_level = image_up > 0.35 and abs(plane.normal[0]) < 0.5
    else:
        is_level = (robot.base_from_camera[:3, :3] @ plane.normal)[2] > _LEVEL
    return bool(is_level and area > DISCOVERY.support_area)


def share_near(points: Array, body: RigidObject, slack: float) -> float:
    """Of `points` (N, 3) in the object's frame, those that could be part of it."""
    return share_within(points, body.model.points, _SAME_PLACE * body.model.radius + slack)


def _in_its_place(
    region: Region, bodies: list[RigidObject], matching: Matching
) -> RigidObject | None:
    """The resting object whose other side this is, or which the camera's drift has displaced."""
    frame, best, best_share = region.frame, None, 0.0
    middle = region.points.mean(axis=0)
    for body in bodies:
        pose = frame.in_camera(body.anchor)
        drift = REST.sigmas * REST.drift_angle * float(middle[2])
        is_far = math.dist(pose[:3, 3], middle) > 3 * body.model.radius + 2 * drift
        if body.rest is None or is_far or body.is_missing:
            continue
        is_alike = region.may_be_of_class(body)
        slack = 0.0 if body in matching.explained else (drift if is_alike else drift / 2)
        share = share_near(se3.transform(se3.inverse(pose), region.points), body, slack)
        is_as_large = region.area > 0.4 * max(view.area for view in body.model.views)
        if share > max(best_share, 0.35 if is_alike and slack else 0.6) and (
            is_alike or is_as_large
        ):
            best, best_share = body, share
    return best


@brief_kernel
def _overlaps(labels: Array, owners: Array, depth: Array, shape: tuple[int, int]) -> Array:
    """Pixels with depth, by label and by owner; counted on every second row."""
    counts = np.zeros(shape, np.int64)
    for v in range(0, labels.shape[0], 2):
        for u in range(labels.shape[1]):
            if depth[v, u] > 0 and labels[v, u] < shape[0] and owners[v, u] < shape[1]:
                counts[labels[v, u], owners[v, u]] += 2
    return counts


@brief_kernel
def share_within(points: Array, others: Array, reach: float) -> float:
    """Of a few `points` (N, 3), those with one of `others` within `reach` metres."""
    count = 0
    for i in range(len(points)):
        for j in range(len(others)):
            x, y = points[i, 0] - others[j, 0], points[i, 1] - others[j, 1]
            if x * x + y * y + (points[i, 2] - others[j, 2]) ** 2 < reach * reach:
                count += 1
                break
    return count / max(len(points), 1)
