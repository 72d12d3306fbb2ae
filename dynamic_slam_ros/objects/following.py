"""Finds an object near where it is expected."""

from dataclasses import dataclass

import cv2
import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.objects.association import Association
from dynamic_slam_ros.objects.colors import FOREIGN_ODDS
from dynamic_slam_ros.objects.crop import Crop
from dynamic_slam_ros.objects.model import Model
from dynamic_slam_ros.objects.parameters import FOLLOWING
from dynamic_slam_ros.objects.registration import Fit, Registrar, Target
from dynamic_slam_ros.objects.rigid_object import RigidObject
from dynamic_slam_ros.objects.views import View
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.jit import brief_kernel
from dynamic_slam_ros.vision.consensus import Matches, find_consensus
from dynamic_slam_ros.vision.regions import eroded

_FLOW_CORNERS, _LEAST_FLOW_INLIERS = 60, 8


@dataclass(frozen=True)
class Observation:
    target: Target
    fit: Fit

    @property
    def pose(self) -> Array:
        """`camera_from_object`."""
        return self.fit.camera_from_object


@dataclass(frozen=True)
class Follower:
    frame: Association
    registrar: Registrar

    def follow(self, body: RigidObject, guesses: list[Array]) -> Observation | None:
        """The best fit from the first of `guesses`, or if that is poor from any. It may be bad."""
        best = None
        if target := self.target(body, guesses[:1], FOLLOWING.margin * (1 + body.is_growing)):
            best = self.register(body.model, target, guesses[0])
            if self._is_usual(body, best.fit) or _is_hidden(best.fit):
                return best
        target = self.target(body, guesses, FOLLOWING.search_margin)
        return self._search(body, target, guesses, best) if target else best

    def inspect(
        self, body: RigidObject, guesses: list[Array], detected: Array | None
    ) -> Observation | None:
        """As `follow`, in a crop that also holds its surroundings and its `detected` mask."""
        target = self.target(body, guesses, FOLLOWING.search_margin, detected)
        if target is None:
            return None
        best = self.register(body.model, target, guesses[0])
        if self._is_usual(body, best.fit) or _is_hidden(best.fit):
            return best
        return self._search(body, target, guesses, best)

    def target(
        self, body: RigidObject, poses: list[Array], margin: int, mask: Array | None = None
    ) -> Target | None:
        """A crop round the object at these poses and round `mask`; None if it is out of view."""
        model, frame = body.model, self.frame
        points = np.concatenate([se3.transform(pose, model.points) for pose in poses])
        if mask is not None:
            masked = frame.frame.camera.points(frame.frame.depth, mask)[::16]
            is_near = np.linalg.norm(masked - poses[0][:3, 3], axis=1) < 3 * model.radius
            points = np.concatenate([points, masked[is_near]])
        crop = frame.crop(points, model.pixel_size, margin, at_rest=body.rest is not None)
        if crop is None:
            return None
        slack = margin * model.pixel_size
        near = region = (crop.depth > points[:, 2].min() - slack) & (
            crop.depth < points[:, 2].max() + slack
        )
        if (detected := self._detected(model, poses[0])) is not None:
            region = near & frame.on(crop, detected)
        foreign = None
        if body.has_moved:  # A hand is as near as what it holds, and may be as round.
            foreign = near & (model.colors.log_odds(crop.color) < FOREIGN_ODDS)
            region = region & ~foreign
        return Target(crop, frame.sensor, region, model.pixel_size, model.radius, foreign)

    def register(self, model: Model, target: Target, guess: Array) -> Observation:
        views = model.nearest_views(guess, 2)
        samples = model.samples(views)
        pose = self.registrar.register(target, samples, views[0], guess)
        return Observation(target, target.judge(samples, pose))

    def _search(
        self, body: RigidObject, target: Target, guesses: list[Array], best: Observation | None
    ) -> Observation | None:
        """Better than `best`, if it can: from the guesses, by optical flow, and by its mask."""
        model, expected = body.model, guesses[0]
        tried = [] if best is None else [expected, best.pose]
        is_calm = body.rest is not None and body.rest.stirred_to is None
        view = model.nearest_views(expected, 1)[0] if is_calm else body.last_view
        candidates = [flow_guess(view, target, expected) if view else None, *guesses]
        if self._detected(model, expected) is not None and target.region.any():
            candidates.append(centred(model, target.crop, target.region, expected))
        for guess in candidates:
            if guess is None or any(
                model.shift(guess, old) < 2 * model.pixel_size for old in tried
            ):
                continue
            found = self.register(model, target, guess)
            tried += [guess, found.pose]
            if best is None or _merit(found.fit) > _merit(best.fit):
                best = found
            if self._is_usual(body, best.fit):
                break
        return best

    def _is_usual(self, body: RigidObject, fit: Fit) -> bool:
        usual = FOLLOWING.usual_score_share * body.usual_score
        return fit.is_plausible and (fit.score > usual if usual else fit.is_convincing)

    def _detected(self, model: Model, pose: Array) -> Array | None:
        """The new mask that the object at this pose lies in."""
        detected, image = self.frame.detected, self.frame.frame
        if detected is None:
            return None
        images, intrinsics = (detected.labels, image.depth), image.camera.intrinsics
        votes = _labels_under(model.points, pose, images, intrinsics, model.radius)
        label = int(votes[1:].argmax()) + 1
        if votes[label] <= max(votes[0], 0.2 * len(model.points)):
            return None
        is_person = detected.detections[label - 1].class_name in self.frame.never_mapped
        return None if is_person else detected.labels == label


def centred(model: Model, crop: Crop, mask: Array, camera_from_object: Array) -> Array:
    """The same orientation, shifted so that the side which it shows lies on the masked pixels."""
    pose = camera_from_object.copy()
    points = crop.camera.points(crop.depth, mask)
    if not len(points) or not len(model.surface):
        return pose
    centre = points.mean(axis=0)
    shown = np.maximum(model.surface[:, 3:] @ (-centre @ pose[:3, :3]), 1e-6)
    pose[:3, 3] = centre - pose[:3, :3] @ (shown @ model.surface[:, :3] / shown.sum())
    return pose


def flow_guess(view: View, target: Target, expected: Array) -> Array | None:
    """`camera_from_object` from corners of `view` that Lucas-Kanade follows into the target."""
    old, new = view.crop, target.crop
    allowed = eroded(view.mask & (old.depth > 0), 2).view(np.uint8)
    corners = cv2.goodFeaturesToTrack(old.gray, _FLOW_CORNERS, 0.02, 4, mask=allowed)
    if corners is None or len(corners) < _LEAST_FLOW_INLIERS:
        return None
    u, v = corners.reshape(-1, 2).astype(int).T
    points = se3.transform(view.object_from_camera, old.camera.lift(u, v, old.depth[v, u]))
    # The view is first laid where it is expected, since the flow can follow shifts but no turn.
    sources = np.stack([u, v, np.ones(len(u))], axis=1)
    wanted = new.camera.project(se3.transform(expected, points))
    affine = np.linalg.lstsq(sources, wanted, rcond=None)[0]
    if not 0.2 < np.linalg.det(affine[:2]) < 5:
        return None
    size = new.gray.shape[::-1]
    laid = cv2.warpAffine(old.gray, affine.T, size, borderMode=cv2.BORDER_REPLICATE)
    starts = (sources @ affine).astype(np.float32)
    ends, found, _ = cv2.calcOpticalFlowPyrLK(laid, new.gray, starts, None, winSize=(11, 11))
    usable = (found.ravel() > 0) & new.camera.contains(ends)
    ends, points = ends[usable], points[usable]
    depth = new.depth[tuple(np.rint(ends).astype(int).T[::-1])]
    seen = new.camera.lift(ends[:, 0], ends[:, 1], depth).astype(float)[depth > 0]
    matches = Matches(seen, points[depth > 0], np.ones(len(seen)), new.camera.fx, target.sensor)
    agreed = find_consensus(matches)
    return se3.inverse(agreed.pose) if agreed and agreed.count >= _LEAST_FLOW_INLIERS else None


def _is_hidden(fit: Fit) -> bool:
    """So fully that no other start would find it."""
    return fit.hidden > 0.9 * fit.facing


def _merit(fit: Fit) -> float:
    return fit.score + fit.is_plausible


@brief_kernel
def _labels_under(
    points: Array, pose: Array, images: tuple[Array, Array], focal: Array, reach: float
) -> Array:
    """For each label, the points that fall on it within `reach` metres of its depth."""
    (labels, depth), votes = images, np.zeros(256, np.int64)
    for i in range(len(points)):
        x, y, z = se3.move(pose, points[i, 0], points[i, 1], points[i, 2])
        u, v = x / z * focal[0] + focal[2] + 0.5, y / z * focal[1] + focal[3] + 0.5
        if z > 0.05 and 0 <= u < depth.shape[1] and 0 <= v < depth.shape[0]:
            votes[labels[int(v), int(u)]] += abs(depth[int(v), int(u)] - z) < reach
    return votes
