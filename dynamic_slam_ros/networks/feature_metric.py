"""Unrolled Gauss-Newton alignment of two views on their learned features, and on depth.

After chapter 4 of Xu, "Object-level Dynamic SLAM" (2022).
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor, nn
from torch.nn import functional

from dynamic_slam_ros.networks import rigid
from dynamic_slam_ros.networks.images import every, inverse_depth_of, slopes
from dynamic_slam_ros.networks.initial_pose import InitialPoseNetwork
from dynamic_slam_ros.networks.two_view_encoder import FEATURES, Encoded, TwoViewEncoder

STRIDES = (3, 2, 1, 1)  # between the pixels that take part, finest level first
_ITERATIONS = 3
_SETTLED = 0.001  # metres or radians of a step that ends the finest level, outside training
_HIDDEN = (1.1, 1.15, 1.3, 1.5)  # ratio of inverse depth beyond which the target shows an occluder
_STEEPEST = 0.06  # relative change of inverse depth per pixel of the finest level; more is an edge
_SAMPLE_WORTH = 0.05  # Neighbouring pixels share their errors.


@dataclass(frozen=True)
class Terms:
    """What takes part; the benchmark turns them off in turn."""

    uncertainty: bool = True
    icp: bool = True


@dataclass(frozen=True)
class Prior:
    target_from_source: Tensor  # (B, 4, 4)
    information: Tensor  # (B, 6, 6), over twists in the source's frame


@dataclass(frozen=True)
class Solution:
    poses: list[Tensor]  # `target_from_source` (B, 4, 4) after each level, finest first
    information: Tensor  # (B, 6, 6), from the images alone


class FeatureMetricNetwork(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.encoder = TwoViewEncoder()
        self.initial_pose = InitialPoseNetwork()
        # Per level: the noise of inverse depth in 1/m, and the weight of ICP against the features.
        start = torch.tensor([[0.008, 0.3], [0.012, 0.3], [0.025, 0.3], [0.05, 0.3]])
        self.log_icp = nn.Parameter(start.log())

    def align(
        self,
        levels: list[tuple[Encoded, Encoded]],
        start: Tensor,
        terms: Terms = Terms(),  # noqa: B008
        prior: Prior | None = None,
    ) -> Solution:
        """Refine `start`, a `target_from_source`, from the coarsest of `levels` to the finest."""
        pose, poses = start, list[Tensor]()
        for index, (source, target) in reversed(list(enumerate(levels))):
            level, pose = LevelAlignment(source, target, index, terms), pose.detach()
            for _ in range(_ITERATIONS):
                system = level.system(pose, *self.log_icp[index].exp())
                step = rigid.descent(system + _pull(prior, pose))
                pose = pose @ rigid.exp(step)
                if not self.training and step.abs().max() < _SETTLED * 2**index:
                    break
            poses.insert(0, pose)
        return Solution(poses, system[:, :6, :6])


class LevelAlignment:
    """Inverse compositional: all that depends on the source alone is computed once."""

    def __init__(self, source: Encoded, target: Encoded, index: int, terms: Terms) -> None:
        if not terms.uncertainty:
            source, target = (
                replace(
                    view,
                    uncertainty=view.uncertainty.mean((2, 3), True).expand_as(view.uncertainty),
                )
                for view in (source, target)
            )
        images, stride = source.images, STRIDES[index]
        self._index, self._uses_icp, self._target = index, terms.icp, target.images
        self._points = images.points(stride)
        self._weights = every(images.weight * images.has_depth, stride)[:, 0]
        own = torch.cat([source.features, source.uncertainty], 1)
        self._features, self._uncertainty = every(own, stride).split(FEATURES, 1)
        self._slopes = torch.stack(slopes(own, stride), 1).flatten(3)  # (B, 2, C + 1, N)
        axes = torch.eye(2).to(own)[None, ..., None].unbind(1)
        by_point = images.by_point(self._points[:, None], *axes)
        self._pixel_jacobian = rigid.twist_jacobian(self._points[:, None], by_point)  # (B, 2, 6, N)
        self._maps = torch.cat([target.features, target.uncertainty], 1)
        self._surface = _surface_maps(target, index)

    def system(self, pose: Tensor, icp_noise: Tensor, icp_weight: Tensor) -> Tensor:
        """Normal equations (B, 7, 7) for a twist in the source's frame, in units of variance."""
        moved = rigid.transform(pose, self._points)
        with torch.no_grad():
            surface = self._target.look_up(self._surface, moved)
            is_hidden = surface[:, 0] > _HIDDEN[self._index] * inverse_depth_of(moved)[:, 0]
            weights = self._weights * surface[:, 4] * ~is_hidden
        residuals, by_pixel = self.feature_residuals(moved)
        squares = residuals.square().sum(1)
        robust = weights / (1 + squares)
        system = self.feature_system(residuals, by_pixel, robust)
        if self._uses_icp:
            gaps, jacobian = self.icp_residuals(pose, moved)
            on_plane = icp_weight * weights * (surface[:, 3] > 0.999) / (icp_noise**2 + gaps**2)
            system = system + rigid.normal_equations(jacobian, gaps, on_plane)
        # The learned uncertainty has no unit; the residuals themselves give it one.
        variance = ((robust * squares).sum(1) + 1) / (FEATURES * robust.sum(1) + 1)
        return system * (_SAMPLE_WORTH / variance.detach())[:, None, None]

    def feature_residuals(self, moved: Tensor) -> tuple[Tensor, Tensor]:
        """(B, C, N), and their slopes (B, 2, C, N) by the opposite of a source pixel's shift."""
        features, uncertainty = self._target.look_up(self._maps, moved).split(FEATURES, 1)
        precision = (uncertainty.square() + self._uncertainty.square()).rsqrt()
        residuals = (features - self._features) * precision
        of_features, of_uncertainty = self._slopes.split(FEATURES, 2)
        through_uncertainty = (self._uncertainty * precision.square())[:, None] * of_uncertainty
        return residuals, of_features * precision[:, None] + residuals[
            :, None
        ] * through_uncertainty

    def icp_residuals(self, pose: Tensor, moved: Tensor) -> tuple[Tensor, Tensor]:
        """Point to plane (B, N), in inverse depth for its even noise; and Jacobians (B, 6, N)."""
        inverse_depth, across, down = self._target.look_up(self._surface[:, :3], moved).unbind(1)
        own = inverse_depth_of(moved)
        by_point = self._target.by_point(moved, across, down) + functional.pad(own**2, (0, 0, 2, 0))
        jacobian = rigid.twist_jacobian(self._points, pose[:, :3, :3].mT @ by_point)
        return inverse_depth - own[:, 0], jacobian.detach()

    def feature_system(self, residuals: Tensor, by_pixel: Tensor, weights: Tensor) -> Tensor:
        """Summed over the channels first, in the two dimensions of the image."""
        (across, down), (by_u, by_v) = by_pixel.unbind(1), self._pixel_jacobian.unbind(1)
        uu, uv, vv, ur, vr = (
            (a * b).sum(1, keepdim=True) * weights[:, None]
            for a, b in (
                (across, across),
                (across, down),
                (down, down),
                (across, residuals),
                (down, residuals),
            )
        )
        hessian = (uu * by_u + uv * by_v) @ by_u.mT + (uv * by_u + vv * by_v) @ by_v.mT
        return _system(hessian, by_u @ ur.mT + by_v @ vr.mT)


@torch.no_grad()
def _surface_maps(view: Encoded, index: int) -> Tensor:
    """Inverse depth, its two slopes, where those hold, and the weight, which is 0 on the border."""
    inverse_depth = view.images.inverse_depth
    across, down = slopes(inverse_depth)
    is_smooth = torch.maximum(across.abs(), down.abs()) < _STEEPEST * 1.4**index * inverse_depth
    weight = functional.pad(view.images.weight[..., 1:-1, 1:-1], (1, 1, 1, 1))
    return torch.cat([inverse_depth, across, down, is_smooth.float(), weight], 1)


def _pull(prior: Prior | None, pose: Tensor) -> Tensor | float:
    if prior is None:
        return 0.0
    offset = torch.linalg.solve(prior.target_from_source, pose)
    turn = (offset - offset.mT)[:, (2, 0, 1), (1, 2, 0)] / 2  # near enough where a prior counts
    twist = torch.cat([offset[:, :3, 3], turn], 1)
    return _system(prior.information, prior.information @ twist[..., None])


def _system(hessian: Tensor, gradient: Tensor) -> Tensor:
    return functional.pad(torch.cat([hessian, gradient], 2), (0, 0, 0, 1))
