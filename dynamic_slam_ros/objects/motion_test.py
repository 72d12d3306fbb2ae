"""Whether an object has left its place, or only seems to since the camera's pose is off."""

import math
from dataclasses import dataclass

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.objects.association import Association
from dynamic_slam_ros.objects.following import Observation
from dynamic_slam_ros.objects.model import Model
from dynamic_slam_ros.objects.parameters import REST
from dynamic_slam_ros.objects.registration import Fit, Target
from dynamic_slam_ros.objects.rigid_object import PlaceView, RigidObject
from dynamic_slam_ros.support.arrays import Array


@dataclass(frozen=True)
class Home:
    """Where an object was: its `camera_from_object` there, a crop round that, and a view of it."""

    pose: Array
    target: Target
    place: PlaceView | None


def departure(body: RigidObject, frame: Association, found: Observation, home: Home) -> float:
    """Its displacement from home, over the most that errors could account for.

    It is 0 unless its own motion explains its pixels clearly better, so a slide along a blank face
    does not count. An error of the camera displaces the surroundings as much as the object. If
    they stay put, only the sensor's error remains; if they are too blank to tell, the camera's
    counts too; and if they have come along, it takes a displacement that no drift explains.
    """
    model, fit, place = body.model, found.fit, home.place
    tolerance = body.tolerance(frame, home.pose)
    if model.shift(home.pose, found.pose) < REST.stirring * tolerance or not fit.is_plausible:
        return 0.0
    samples = model.samples(model.nearest_views(home.pose, 2))
    unmoved = home.target.judge(samples, home.pose)
    if body.has_moved:  # Then a false alarm costs only the time of following it.
        is_better = fit.score > unmoved.score + REST.clear_gain / 2
        return is_better * model.shift(home.pose, found.pose) / (REST.stirring * tolerance)
    nearest = home.target.judge(samples, home.target.align(samples, home.pose))
    fit = nearest if nearest.score > fit.score - REST.clear_gain / 2 else fit
    if not _is_clearly_better(fit, unmoved):
        return 0.0
    bend = place.bend(frame, home.pose) if place else 0.0
    shift = _constrained_shift(model, fit, unmoved, bend)
    # Across something wide, the bend also tilts it.
    tolerance = math.hypot(tolerance, bend * min(model.radius / max(home.pose[2, 3], 0.1), 1.0))
    drift = math.hypot(tolerance, REST.sigmas * camera_sigma(frame, home.pose, place))
    if place is None:
        return shift / drift
    carried = found.target.judge(place.surroundings, fit.camera_from_object)
    left = home.target.judge(place.surroundings, home.pose)
    if carried.score > left.score + REST.context_gain:
        return shift / (REST.beyond_drift * drift)
    is_sure = _vouches(left) and left.score > carried.score + REST.clear_gain
    return shift / math.hypot(tolerance if is_sure else drift, REST.sigmas * place.smear)


def _is_clearly_better(fit: Fit, unmoved: Fit) -> bool:
    """Neither cue may object. A shadow or a screen moves texture alone, and bent depth shape."""
    is_shape_worse = fit.shape_score < unmoved.shape_score - REST.shape_loss
    is_texture_home = unmoved.texture_score > max(0.5, fit.texture_score - REST.context_gain)
    return fit.score > unmoved.score + REST.clear_gain and not (is_shape_worse or is_texture_home)


def is_place_sure(
    body: RigidObject, frame: Association, found: Observation, place: PlaceView | None
) -> bool:
    """Whether the place that looks empty is its own. A small thing may hide in the pose's error."""
    at_rest = frame.in_camera(body.anchor)
    error = body.tolerance(frame, at_rest) + REST.sigmas * camera_sigma(frame, at_rest, place)
    if error < body.model.radius or not found.fit.is_plausible:
        return True
    return place is not None and _vouches(found.target.judge(place.surroundings, at_rest))


def _vouches(surroundings: Fit) -> bool:
    strength = surroundings.texture_strength
    return surroundings.is_convincing and surroundings.texture_score > strength / 2 > 0.2


def _constrained_shift(model: Model, fit: Fit, unmoved: Fit, bend: float) -> float:
    """RMS metres, of which a slide along the surface counts as far as texture or rim shows it."""
    change = (se3.relative(unmoved.camera_from_object, fit.camera_from_object) - np.eye(4))[:3]
    steps = se3.transform(change, model.surface[:, :3])
    sight = se3.inverse(unmoved.camera_from_object)[:3, 3]
    sight /= np.linalg.norm(sight)
    steps -= np.clip(steps.mean(axis=0) @ sight, -bend, bend) * sight
    whole, across = np.mean(steps**2) * 3, np.mean(np.sum(steps * model.surface[:, 3:], 1) ** 2)
    shown = min(max(fit.texture_score, 0.0) ** 2 * 2 + 5 * (fit.agreement - unmoved.agreement), 1.0)
    return math.sqrt(across + max(shown, 0.0) * max(whole - across, 0.0))


def camera_sigma(frame: Association, at_rest: Array, place: PlaceView | None) -> float:
    """Metres by which errors of the camera's pose may have displaced the object since `place`."""
    tracked, centre = frame.tracked, at_rest[:3, 3]
    lever = np.hstack([np.eye(3), -se3.skew(centre)])
    variance = np.trace(lever @ tracked.local_covariance @ lever.T)
    distance = float(np.linalg.norm(centre))
    drift = REST.drift_angle * distance
    if place and tracked.anchor and place.keyframe == tracked.anchor.keyframe:
        travel, turn = se3.separation(place.view.object_from_camera, se3.inverse(at_rest))
        drift = min(drift, REST.drift_per_travel * (travel + turn * distance))
    return math.sqrt(variance + drift**2)
