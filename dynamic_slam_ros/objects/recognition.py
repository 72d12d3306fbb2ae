"""Finds a lost object again in a region that nothing else explains."""

import cv2
import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.objects.candidates import LEAST_PIXELS
from dynamic_slam_ros.objects.registration import Registration, Target
from dynamic_slam_ros.objects.rigid_object import RigidObject
from dynamic_slam_ros.objects.views import Crop, View
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.vision.consensus import Matches, find_consensus
from dynamic_slam_ros.vision.features import Features, match
from dynamic_slam_ros.vision.regions import fill_holes
from dynamic_slam_ros.vision.warping import correspond, gather

_LEAST_INLIERS = 7
_SURE_AGREEMENT, _SURE_LIKENESS = 0.75, 0.7
_SURE_SHARE, _SURE_PIXELS = 0.5, 1500  # of a view; a mere sliver fits in too many places
_POLISHING = 5  # alignments; each moves only a little along a weakly textured surface
_REACH = 20  # pixels of the search by correlation
_TURN = 0.25  # radians; about the reach of dense alignment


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
    body: RigidObject,
    crop: Crop,
    mask: Array,
    expected: Array | None,
    hints: list[Array],
    rng: np.random.Generator,
) -> Registration | None:
    """From features and `hints` at its pose; also by dense search if its turn is `expected`."""
    target = Target(crop, mask)
    if not target.is_usable:
        return None
    features = crop.features(mask)
    if not len(features):
        return None
    guesses = _feature_guesses(body, features, crop.camera.fx) + hints
    if expected is not None:
        turns = [np.zeros(3), *rng.normal(0, _TURN, (2, 3))]
        guesses += [
            centred(body, crop, mask, se3.exp(np.append(np.zeros(3), turn)) @ expected)
            for turn in turns
        ]
    for guess in guesses:
        # Depth soon settles the faces on each other; where on them is left to the texture.
        for attempt in range(3):
            views = body.nearest_views(guess, 2)
            found = target.register(views, guess)
            likeness, guess = _correlate(views[0], crop, mask, found.object_from_camera)
            is_in_place = np.array_equal(guess, found.object_from_camera)
            is_enough = (
                found.seen_share > _SURE_SHARE or np.count_nonzero(found.explained) > _SURE_PIXELS
            )
            is_alike = found.agreement > _SURE_AGREEMENT or likeness > _SURE_LIKENESS
            if attempt and is_in_place and is_enough and is_alike:
                for _ in range(_POLISHING):
                    found = target.register(views, found.object_from_camera)
                return found
    return None


def _correlate(
    view: View, crop: Crop, mask: Array, object_from_camera: Array
) -> tuple[float, Array]:
    """The best correlation with the view as it would look from here, and the pose shifted to it.

    Unlike slopes and descriptors, this bears a large change of viewpoint.
    """
    depth = fill_holes(crop.depth, mask)
    index, _ = correspond(
        crop.camera,
        depth,
        view.crop.camera,
        se3.relative(view.object_from_camera, object_from_camera),
    )
    known = gather(view.mask, index)
    if np.count_nonzero(known) < LEAST_PIXELS:
        return 0.0, object_from_camera
    seen, expected = _detail(crop.gray, mask), _detail(gather(view.crop.gray, index), known)
    padded = np.pad(seen, _REACH)
    products = cv2.matchTemplate(padded, expected, cv2.TM_CCORR)
    _, best, _, (u, v) = cv2.minMaxLoc(products)
    under = padded[v : v + seen.shape[0], u : u + seen.shape[1]]
    likeness = best / np.sqrt(np.sum(under[known] ** 2) * np.sum(expected[under != 0] ** 2) + 1e-9)
    if max(abs(u - _REACH), abs(v - _REACH)) <= 1:
        return float(likeness), object_from_camera
    across, down = (np.array([u, v]) - _REACH) * np.median(depth) / crop.camera.fx
    return float(likeness), object_from_camera @ se3.from_xyz_rpy(-across, -down, 0)


def _detail(gray: Array, mask: Array) -> Array:
    """Band-passed from the masked pixels alone, and 0 outside them."""
    weight = mask.astype(np.float32)
    fine, coarse = (
        cv2.GaussianBlur(gray * weight, (0, 0), size)
        / (cv2.GaussianBlur(weight, (0, 0), size) + 1e-6)
        for size in (1.0, 4.0)
    )
    return (fine - coarse) * weight


def centred(body: RigidObject, crop: Crop, mask: Array, object_from_camera: Array) -> Array:
    """The same orientation, shifted so that the region's centre meets that of the nearest view."""
    seen = se3.transform(object_from_camera, crop.camera.points(crop.depth, mask).mean(axis=0))
    pose = object_from_camera.copy()
    pose[:3, 3] += body.nearest_views(object_from_camera, 1)[0].points.mean(axis=0) - seen
    return pose


def _feature_guesses(body: RigidObject, features: Features, focal: float) -> list[Array]:
    seen, known = [], []
    for view in body.views:
        ours, theirs = match(features, view.features)
        seen.append(features.points[ours])
        known.append(se3.transform(view.object_from_camera, view.features.points[theirs]))
    points = np.concatenate(seen).astype(float)
    found = find_consensus(
        Matches(points, np.concatenate(known), np.ones(len(points)), focal), trials=200
    )
    return [found.pose] if found is not None and found.count >= _LEAST_INLIERS else []
