"""Tells objects from false detections and from people."""

from enum import Enum, auto

import numpy as np

from dynamic_slam_ros.objects.following import Sighting
from dynamic_slam_ros.objects.rigid_object import RigidObject
from dynamic_slam_ros.support.stamps import SECOND
from dynamic_slam_ros.values.results import TrackedFrame
from dynamic_slam_ros.vision.regions import dilated

_LEAST_DETECTIONS = 2

# Without a mask, a thing must stay rigid for this long and this far; no walking person does.
_PROBATION, _LONGEST_PROBATION = SECOND, 3 * SECOND
_FIRST_MOTION = SECOND // 2
_LIMB_PROBATION = 5 * SECOND // 2
_PROBATION_TRAVEL = 0.06  # metres
_RIGID_AGREEMENT, _RIGID_SHARE = 0.85, 0.6

_PERSON_HEIGHT, _PERSON_SIZED_AGREEMENT = 0.9, 0.95  # metres; a gliding torso is nearly rigid


class Verdict(Enum):
    SPURIOUS = auto()
    UNDECIDED = auto()
    PROVEN = auto()


def review(body: RigidObject, tracked: TrackedFrame, sighting: Sighting | None) -> Verdict:
    age = abs(tracked.frame.stamp - body.born)
    if body.id:
        is_denied = body.misses >= 10 and body.detections <= 0.15 * body.misses
        return Verdict.SPURIOUS if sighting and is_denied and not body.has_moved else Verdict.PROVEN
    if sighting is None:
        return Verdict.SPURIOUS if age else Verdict.UNDECIDED
    if body.detections:
        is_proven = body.detections >= _LEAST_DETECTIONS
    elif not _is_rigid(body, sighting) or (age > _FIRST_MOTION and not body.moving):
        return Verdict.SPURIOUS  # One that rests would only keep a true candidate waiting.
    else:
        # A limb is rigid too, but not for long.
        probation = _LIMB_PROBATION if _joins_a_mover(sighting, tracked) else _PROBATION
        is_proven = age >= probation and body.moving and body.travel(tracked) > _PROBATION_TRAVEL
    if is_proven:
        return Verdict.PROVEN
    return Verdict.UNDECIDED if age < _LONGEST_PROBATION else Verdict.SPURIOUS


def _is_rigid(body: RigidObject, sighting: Sighting) -> bool:
    found, is_person_sized = sighting.registration, np.ptp(body.box[:, 2]) > _PERSON_HEIGHT
    explained = found.explained.sum() / max(sighting.mask.sum(), 1)
    return bool(
        found.agreement >= (_PERSON_SIZED_AGREEMENT if is_person_sized else _RIGID_AGREEMENT)
        and min(explained, found.seen_share) >= _RIGID_SHARE
    )


def _joins_a_mover(sighting: Sighting, tracked: TrackedFrame) -> bool:
    """Whether much else that moves lies right beside it, at its depth."""
    depth = sighting.crop.depth
    beside = (
        dilated(sighting.mask, 8)
        & ~dilated(sighting.mask, 2)
        & (tracked.static[sighting.crop.window] < 0.5)
    )
    beside &= np.abs(depth - np.median(depth[sighting.mask])) < 0.3
    return bool(beside.sum() > 0.15 * sighting.mask.sum())
