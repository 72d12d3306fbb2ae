"""A sample of what depth views say of an object: points on it, and rays past it and on to it."""

from dataclasses import dataclass, replace

import cv2
import numpy as np
import torch
from torch import Tensor

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.vision.depth_view import DepthView
from dynamic_slam_ros.vision.regions import dilated

_POINTS, _RAYS, _RAY_SAMPLES = 384, 192, 12
_SHADOW = 17  # pixels, about twice its width
_SHAPE_NOISE = 0.015  # of the radius: how closely a prior can follow a real thing


@dataclass(frozen=True)
class Readings:
    """In the object's frame, in metres."""

    surface: Tensor  # (N, 3)
    towards_camera: Tensor  # (N, 3)
    rays: Tensor  # (M, K, 3): samples, the nearest first
    is_free: Tensor  # (M, K)
    ends_on_object: Tensor  # (M,): if so, between its last two samples
    radius: float  # of the surface
    noise: float

    @staticmethod
    def of(depth_views: list[DepthView]) -> "Readings":
        """The same depth views give the same sample. One of them must have `points`."""
        rng = np.random.default_rng(0)
        depth_views = [depth_view for depth_view in depth_views if len(depth_view.points)]
        eyes = np.array([depth_view.object_from_camera[:3, 3] for depth_view in depth_views])
        sources = np.repeat(np.arange(len(depth_views)), [len(g.points) for g in depth_views])
        chosen = rng.integers(len(sources), size=_POINTS)
        surface = np.concatenate([depth_view.points for depth_view in depth_views])[chosen]
        centre, towards = np.median(surface, axis=0), eyes[sources[chosen]] - surface
        radius = float(np.quantile(np.linalg.norm(surface - centre, axis=1), 0.97)) + 1e-3
        ranges = np.linalg.norm(towards, axis=1, keepdims=True)
        count = -(-_RAYS // len(depth_views))
        rays = zip(*(_rays(g, centre, radius, count, rng) for g in depth_views), strict=True)
        samples, is_free, ends_on_object = (torch.tensor(np.concatenate(part)) for part in rays)
        order = torch.tensor(rng.permutation(len(samples)))
        return Readings(
            surface=torch.tensor(surface).float(),
            towards_camera=torch.tensor(towards / ranges).float(),
            rays=samples[order].float(),
            is_free=is_free[order],
            ends_on_object=ends_on_object[order],
            radius=radius,
            noise=float(
                np.hypot(_SHAPE_NOISE * radius, 0.4 * np.median(depth_views[0].tolerance(ranges)))
            ),
        )

    def thinned(self, stride: int) -> "Readings":
        names = ("surface", "towards_camera", "rays", "is_free", "ends_on_object")
        return replace(self, **{name: getattr(self, name)[::stride] for name in names})


def _rays(
    depth_view: DepthView, centre: Array, radius: float, count: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Most pass close by the outline, where they say most."""
    middle = se3.transform(se3.inverse(depth_view.object_from_camera), centre)[2]
    near, far = max(middle - 1.1 * radius, 0.05), middle + 1.7 * radius
    # Beside an outline lies the projector's shadow, which is most likely empty as well.
    behind = cv2.dilate(depth_view.depth, np.ones((_SHADOW, _SHADOW), np.uint8))
    is_shadow = (depth_view.depth == 0) & (behind > middle + radius)
    free_depth = replace(depth_view, depth=np.where(is_shadow, behind, depth_view.depth)).free_depth
    reach = np.sqrt(np.count_nonzero(depth_view.mask))
    odds = 0.03 + dilated(depth_view.mask, 3 + int(reach / 12)) - 0.8 * depth_view.mask
    odds = (odds * (free_depth > near)).ravel() + 1e-12
    v, u = np.divmod(rng.choice(odds.size, count, p=odds / odds.sum()), depth_view.camera.width)
    ends_on_object = depth_view.mask[v, u] & (depth_view.depth[v, u] > near)
    # The measured depth is placed midway between the last two samples.
    stretched = near + (depth_view.depth[v, u] - near) * (_RAY_SAMPLES - 1) / (_RAY_SAMPLES - 1.5)
    end = np.where(ends_on_object, stretched, np.clip(free_depth[v, u], near, far))
    depths = np.linspace(near, end, _RAY_SAMPLES, axis=1)
    samples = depth_view.camera.lift(u[:, None], v[:, None], depths)
    is_free = depths <= free_depth[v, u][:, None]
    is_free[:, 0] = True  # It lies in front of all that was seen.
    return se3.transform(depth_view.object_from_camera, samples), is_free, ends_on_object
