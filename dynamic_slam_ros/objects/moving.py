"""A frame in the life of an object that is not at rest."""

from dataclasses import dataclass

import numpy as np

from dynamic_slam_ros.objects.association import Association
from dynamic_slam_ros.objects.following import Follower, Observation
from dynamic_slam_ros.objects.parameters import DISCOVERY, EXISTENCE, FOLLOWING, MODEL
from dynamic_slam_ros.objects.rigid_object import RigidObject
from dynamic_slam_ros.objects.silhouette import Silhouette
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.stamps import SECOND

_UNBROKEN = 0.25  # s out of sight, after which a merely plausible fit no longer finds it
_SCORE_MEMORY = 0.7  # share of its usual score that outlasts a frame
_LONGEST_STEP = 0.2  # s that one frame's evidence stands for


@dataclass(frozen=True)
class Located:
    found: Observation
    silhouette: Silhouette
    taken_share: float  # of its pixels, that another object had claimed already
    taker: int  # the slot of the one that had most


def locate_mover(follower: Follower, body: RigidObject) -> Located | None:
    """Follow it into this frame and claim its pixels; None if it is hidden or lost."""
    frame = follower.frame
    lost_for = 0.0 if body.visible else abs(frame.stamp - body.seen) / SECOND
    is_unbroken = lost_for < _UNBROKEN
    found = None
    if is_unbroken or abs(frame.stamp - body.sought) >= DISCOVERY.search_interval * SECOND:
        found = follower.follow(body, body.motion.guesses(frame, body.anchor))
        seconds, body.sought = abs(frame.stamp - body.sought) / SECOND, frame.stamp
        if found is None or not (found.fit.is_plausible if is_unbroken else found.fit.is_sure):
            found = None
            _miss(frame, body, lost_for, min(seconds, _LONGEST_STEP))
    if found is None:
        return None
    silhouette = Silhouette.of(body, frame, found.target.crop, found.pose)
    body.observe(frame, found.pose)
    memory = _SCORE_MEMORY if body.usual_score else 0.0
    body.usual_score = memory * body.usual_score + (1 - memory) * found.fit.score
    body.last_view = silhouette.view
    own, crop = silhouette.view.mask, found.target.crop
    owners = frame.on(crop, frame.owners)
    taken = own & (owners != 0)
    takers = np.bincount(owners[taken], minlength=1)
    frame.claim(body.slot, crop, own if body.id else own & ~taken)
    return Located(
        found, silhouette, takers.sum() / max(np.count_nonzero(own), 1), int(takers.argmax())
    )


def learn_mover(
    frame: Association, body: RigidObject, located: Located, detected: Array | None
) -> None:
    """Fuse the frame if it is due and sound, and let the object rest if it has kept still."""
    found, silhouette, model = located.found, located.silhouette, body.model
    awaits_mask = (
        detected is None
        and body.detections
        and (abs(frame.stamp - body.detected) < FOLLOWING.mask_patience * SECOND)
    )
    is_new = model.is_new_direction(silhouette.view.object_from_camera)
    is_due = abs(frame.stamp - body.fused) >= MODEL.fusion_interval * SECOND
    is_young = not (body.id or body.detections) and abs(frame.stamp - body.born) < SECOND // 2
    is_sound = found.fit.agreement > 0.8 and found.fit.seen_share > 0.35 or found.fit.fitting > 400
    if (
        (is_new or is_due or body.is_growing)
        and not awaits_mask
        and not is_young
        and (is_sound or detected is not None)
    ):
        body.last_view = silhouette.learn(body, frame, detected)
        frame.claim(body.slot, found.target.crop, body.last_view.mask)
    if body.id and abs(frame.stamp - body.stirred) > FOLLOWING.settling_time * SECOND:
        body.settle(frame)


def _miss(frame: Association, body: RigidObject, lost_for: float, seconds: float) -> None:
    if body.visible:
        body.motion.lose(frame)
    body.visible = False
    if body.probes.read(frame, frame.in_camera(body.anchor)).is_empty:
        body.existence -= EXISTENCE.empty_per_second * seconds
        body.present &= body.existence >= 0
    if lost_for > FOLLOWING.longest_coast:
        body.settle(frame)
