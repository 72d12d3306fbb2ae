"""Features and their uncertainty for each of two views, on four pyramid levels."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional

from dynamic_slam_ros.networks.images import Images

FEATURES = 8
WIDTHS = (8, 16, 32, 48)  # channels, finest level first
_DILATIONS = ((1, 1), (1, 1), (1, 2), (1, 1, 2))
_CUES = 4


@dataclass(frozen=True)
class Encoded:
    """One view on one level."""

    images: Images
    hidden: Tensor  # (B, width, H, W)
    features: Tensor  # (B, FEATURES, H, W)
    uncertainty: Tensor  # (B, 1, H, W): a standard deviation


class TwoViewEncoder(nn.Module):
    """Each view is encoded beside the other, so it can tell what the two do not share."""

    def __init__(self) -> None:
        super().__init__()
        self.levels = nn.ModuleList(
            _convolutions(finer + 2 * _CUES, width, dilations)
            for finer, width, dilations in zip((0, *WIDTHS), WIDTHS, _DILATIONS, strict=False)
        )
        self.heads = nn.ModuleList(nn.Conv2d(width, FEATURES + 1, 1) for width in WIDTHS)

    def forward(self, source: Images, target: Images) -> list[tuple[Encoded, Encoded]]:
        """Finest level first."""
        encoded = []
        finer: list[Tensor] = []
        for convolutions, head in zip(self.levels, self.heads, strict=True):
            ours, theirs = _cues(source), _cues(target)
            pairs = torch.cat([torch.cat([ours, theirs], 1), torch.cat([theirs, ours], 1)])
            stacked = torch.cat([pairs, *finer], 1).contiguous(memory_format=torch.channels_last)
            hidden = convolutions(stacked)
            features, log_uncertainty = head(hidden).split(FEATURES, 1)
            maps = (hidden, features, log_uncertainty.clamp(-3, 3).exp())
            of_source, of_target = zip(*(both.chunk(2) for both in maps), strict=True)
            encoded.append((Encoded(source, *of_source), Encoded(target, *of_target)))
            source, target = source.halved(), target.halved()
            finer = [functional.avg_pool2d(hidden, 2)]
        return encoded


def _convolutions(inputs: int, width: int, dilations: tuple[int, ...]) -> nn.Sequential:
    layers = nn.Sequential()
    for dilation in dilations:
        convolution = nn.Conv2d(inputs, width, 3, padding=dilation, dilation=dilation, bias=False)
        layers.extend([convolution, nn.BatchNorm2d(width), nn.LeakyReLU(0.1, inplace=True)])
        inputs = width
    return layers


@torch.no_grad()
def _cues(images: Images) -> Tensor:
    """Mostly ratios to the surroundings, which carry over from simulation to real rooms."""
    gray, inverse_depth, has_depth = images.gray, images.inverse_depth, images.has_depth
    planes = torch.cat([gray, inverse_depth, has_depth, torch.ones_like(gray)], 1)
    planes = planes.contiguous(memory_format=torch.channels_last)
    sums = functional.conv2d(planes, planes.new_ones(4, 1, 5, 5), padding=2, groups=4)
    light, near, known, area = sums.split(1, 1)
    contrast = (gray - light / area) / (light / area + 0.05)
    relief = (inverse_depth * known / (near + 1e-6) - 1) * has_depth
    distance = inverse_depth / images.mean_inverse_depth - 1
    return torch.cat([(5 * contrast).tanh(), gray - 0.5, (20 * relief).tanh(), distance.tanh()], 1)
