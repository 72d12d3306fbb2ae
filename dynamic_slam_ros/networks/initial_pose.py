"""A pose to start from, out of many hypotheses on the coarsest level."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional

from dynamic_slam_ros.networks import rigid
from dynamic_slam_ros.networks.images import every
from dynamic_slam_ros.networks.two_view_encoder import WIDTHS, Encoded

_REGIONS = 4  # across and down; each gives a hypothesis
_DESCRIPTOR = 48
_SHARPNESS = 20.0
_TOLERANCES = (4.0, 2.0, 1.0, 0.7)  # pixels of the level by which a match may miss, in turn


@dataclass(frozen=True)
class InitialPose:
    target_from_source: Tensor  # (B, 4, 4)
    match_logits: Tensor  # (B, source pixel, target pixel)


class InitialPoseNetwork(nn.Module):
    """It matches pixels and solves for the pose: regression would need days to learn geometry."""

    def __init__(self) -> None:
        super().__init__()
        self.describe = nn.Conv2d(WIDTHS[-1], _DESCRIPTOR, 1)

    def forward(self, source: Encoded, target: Encoded) -> InitialPose:
        ours, theirs = (
            functional.normalize(self.describe(view.hidden).flatten(2)) for view in (source, target)
        )
        logits = _SHARPNESS * ours.mT @ theirs
        matched, confidence = _matches(logits, target)
        confidence = confidence * every(source.images.has_depth * source.images.weight, 1)
        points, matched = source.images.points()[:, None], matched[:, None]
        pixel = points[:, :, 2] / source.images.intrinsics[:, :1, None]  # metres

        def agreement(poses: Tensor, tolerance: float) -> Tensor:
            misses = (rigid.transform(poses, points) - matched).square().sum(-2)
            return confidence / (1 + misses.detach() / (tolerance * pixel) ** 2) ** 2

        with torch.no_grad():
            poses = _fit(points, matched, confidence * _regions(source) / pixel**2)
            for tolerance in _TOLERANCES:
                poses = _fit(points, matched, agreement(poses, tolerance) / pixel**2)
            agreeing = agreement(poses, _TOLERANCES[-1])
            # The hypotheses are blended by their confidence; a blend of rivals would be neither.
            belief = (30 * agreeing.sum(-1).clamp(min=1e-9).log()).softmax(1)
            weights = (belief[..., None] * agreeing).sum(1, keepdim=True) / pixel**2
        return InitialPose(_fit(points, matched, weights)[:, 0], logits)


def _matches(logits: Tensor, target: Encoded) -> tuple[Tensor, Tensor]:
    """Per source pixel: the mean target point round its best match, and how sure that is."""
    width = target.hidden.shape[3]
    best, index = logits.argmax(2, keepdim=True), torch.arange(logits.shape[2]).to(logits.device)
    is_near = ((best // width - index // width).abs() < 2) & (
        (best % width - index % width).abs() < 2
    )
    odds = logits.softmax(2) * is_near * every(target.images.has_depth * target.images.weight, 1)
    total = odds.sum(2)[:, None]
    return target.images.points() @ odds.mT / (total + 1e-6), total.detach() ** 2


def _regions(view: Encoded) -> Tensor:
    """(regions, pixels): overlapping windows."""
    centres = (torch.arange(_REGIONS)[:, None] + 0.5) / _REGIONS
    down, across = (
        torch.exp(-(((torch.linspace(0, 1, size) - centres) * _REGIONS) ** 2))
        for size in view.hidden.shape[2:]
    )
    return torch.einsum("av,bu->abvu", down, across).reshape(_REGIONS**2, -1).to(view.hidden)


def _fit(points: Tensor, matched: Tensor, weights: Tensor) -> Tensor:
    return rigid.umeyama(points, matched, weights + 1e-9, with_scale=False)
