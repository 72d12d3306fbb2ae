"""Finds a lost object again in a region that nothing else explains."""

import cv2
import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.consensus import Matches, find_consensus
from dynamic_slam_ros.geometry.features import Features, match
from dynamic_slam_ros.objects.registration import Registration, Target
from dynamic_slam_ros.objects.rigid_object import RigidObject
from dynamic_slam_ros.objects.views import Crop
from dynamic_slam_ros.support.arrays import Array

_LEAST_INLIERS = 7
_SURE_AGREEMENT, _SURE_SHARE = 0.7, 0.3
_TURN = 0.2  # radians; about the reach of dense alignment


def color_histogram(color: Array, mask: Array) -> Array:
    """Of chromaticity, which exposure leaves alone."""
    pixels = color[mask].astype(np.float32) + 10
    red, _, blue = (pixels / pixels.sum(axis=1, keepdims=True)).T
    counts = np.histogram2d(red, blue, bins=16, range=((0.1, 0.6), (0.1, 0.6)))[0]
    return cv2.GaussianBlur(counts, (3, 3), 0) / max(counts.sum(), 1)


def color_likeness(a: Array, b: Array) -> float:
    """1 for equal histograms, 0 for disjoint ones."""
    return float(np.sqrt(a * b).sum())


def recognise(
    body: RigidObject, crop: Crop, mask: Array, expected: Array | None, rng: np.random.Generator
) -> Registration | None:
    """By features wherever the object is; also by dense search if its orientation is `expected`."""
    target = Target(crop, mask)
    if not target.is_usable:
        return None
    guesses = _feature_guesses(body, crop.features(mask), crop.camera.fx)
    if expected is not None:
        turns = [np.zeros(3), *rng.normal(0, _TURN, (2, 3))]
        guesses += [
            centred(body, crop, mask, se3.exp(np.append(np.zeros(3), turn)) @ expected)
            for turn in turns
        ]
    for guess in guesses:
        for _ in range(2):
            found = target.register(body.nearest_views(guess, 2), guess)
            guess = found.object_from_camera
        if found.agreement > _SURE_AGREEMENT and found.seen_share > _SURE_SHARE:
            return found
    return None


def centred(body: RigidObject, crop: Crop, mask: Array, object_from_camera: Array) -> Array:
    """The same orientation, shifted so that the region's centre meets that of the nearest view."""
    seen = se3.transform(object_from_camera, crop.camera.points(crop.depth, mask).mean(axis=0))
    pose = object_from_camera.copy()
    pose[:3, 3] += body.nearest_views(object_from_camera, 1)[0].points.mean(axis=0) - seen
    return pose


def _feature_guesses(body: RigidObject, features: Features, focal: float) -> list[Array]:
    seen, known = [np.zeros((0, 3))], [np.zeros((0, 3))]
    for view in body.views if len(features) else ():
        ours, theirs = match(features, view.features)
        seen.append(features.points[ours])
        known.append(se3.transform(view.object_from_camera, view.features.points[theirs]))
    points = np.concatenate(seen)
    found = find_consensus(
        Matches(points, np.concatenate(known), np.ones(len(points)), focal), trials=200
    )
    return [found.pose] if found is not None and found.count >= _LEAST_INLIERS else []
