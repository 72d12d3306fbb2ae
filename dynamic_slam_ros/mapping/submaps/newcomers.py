"""Finds what has been put somewhere since the last visit.

The tracker takes all that stands in front of the map for moving, until it has watched it for some
seconds. A robot drives past sooner than that. But a thing whose place has never been seen empty on
this visit is as static as anything on a first visit.
"""

from collections import deque
from dataclasses import dataclass

import cv2
import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.mapping.parameters import NewcomerParameters
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.stamps import SECOND
from dynamic_slam_ros.values.results import TrackedScene

_AROUND = np.ones((3, 3), np.uint8)


@dataclass(frozen=True)
class _EarlierView:
    stamp: int
    camera: Camera
    camera_from_world: Array
    depth: Array
    nearest: Array  # depth round each pixel
    color: Array  # over the image's mean, so that exposure does not count


class NewcomerCheck:
    """Compares what is scored as moving with a few earlier views of the same place."""

    def __init__(self) -> None:
        self._params = NewcomerParameters()
        self._earlier: deque[_EarlierView] = deque(maxlen=self._params.views)

    def standing(self, scene: TrackedScene) -> Array | None:
        """(H, W) bool: scored as moving, but there all along. None if nothing is."""
        tracked, params = scene.tracked, self._params
        frame = tracked.frame
        camera, depth = frame.camera.halved().halved(), frame.depth[1::4, 1::4]
        color = cv2.resize(frame.color, depth.shape[::-1], interpolation=cv2.INTER_AREA)
        color = color / np.float32(max(color.mean(), 1))
        is_doubted = tracked.static < 0.5
        # What a detector or the object tracker has found, even in part, is theirs to judge.
        is_claimed = np.zeros_like(is_doubted)
        for labels in (scene.owners, tracked.instances.labels if tracked.instances else None):
            if labels is not None:
                is_claimed |= labels > 0

        doubted, stands = is_doubted[1::4, 1::4] & (depth > 0), np.zeros(depth.shape, np.uint8)
        if doubted.any():
            points = se3.transform(tracked.world_from_camera, camera.points(depth, doubted))
            stands[doubted] = self._were_there(points, color[doubted], scene)
            # Most of a thing must agree, since parts of any mover do by chance.
            count, things = cv2.connectedComponents(doubted.astype(np.uint8))
            sizes, agreeing, claimed = (
                np.bincount(things[mask], minlength=count)
                for mask in (doubted, stands > 0, is_claimed[1::4, 1::4])
            )
            is_newcomer = (agreeing > params.least_share * sizes) & (sizes > params.least_pixels)
            stands &= (is_newcomer & (claimed == 0))[things]

        if (
            not self._earlier
            or abs(frame.stamp - self._earlier[-1].stamp) > params.interval * SECOND
        ):
            pose, nearest = se3.inverse(tracked.world_from_camera), cv2.erode(depth, _AROUND)
            self._earlier.append(
                _EarlierView(frame.stamp, camera, pose, depth.copy(), nearest, color)
            )
        if not stands.any():
            return None
        stands = cv2.resize(
            cv2.dilate(stands, _AROUND), frame.depth.shape[::-1], interpolation=cv2.INTER_NEAREST
        )
        return is_doubted & ~is_claimed & (stands > 0)

    def _were_there(self, points: Array, colors: Array, scene: TrackedScene) -> Array:
        params, tracked = self._params, scene.tracked
        was_seen, was_empty = np.zeros((2, len(points)), bool)
        for view in self._earlier:
            local = se3.transform(view.camera_from_world, points)
            pixels, z = view.camera.project(local), local[:, 2]
            is_inside = view.camera.contains(pixels)
            u, v = np.rint(pixels * is_inside[:, None]).astype(int).T
            tolerance = params.pose_error + params.sigmas * tracked.sensor.depth_noise(z)
            was_empty |= is_inside & (view.nearest[v, u] > z + tolerance)
            if abs(tracked.frame.stamp - view.stamp) >= params.least_time * SECOND:
                looks_alike = np.abs(view.color[v, u] - colors).mean(axis=1) < params.color_change
                was_seen |= is_inside & (np.abs(view.depth[v, u] - z) < tolerance) & looks_alike
        return was_seen & ~was_empty
