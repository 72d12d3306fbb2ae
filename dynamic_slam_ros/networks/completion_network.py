"""Occupancy from a fused TSDF, its weights, the space seen free, and the prior's shape."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.grid import Grid
from dynamic_slam_ros.networks.shape_prior import ShapePrior
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.vision.depth_view import DepthView, seen_free

_SIDE = 32
_FEATURES = 16
SHARPNESS = 40.0  # log odds per unit of canonical distance, before the network corrects it


@dataclass(frozen=True)
class Evidence:
    """What was measured of one object, in its own frame."""

    distance: Grid
    weight: Grid
    depth_views: list[DepthView]

    def in_canonical_cube(self, canonical_from_object: Array) -> Tensor:
        """(3, 32, 32, 32): distance, weight and whether it is free."""
        points = se3.transform(np.linalg.inv(canonical_from_object), _cube(_SIDE).numpy())
        channels = [
            np.clip(self.distance.at(points) / (3 * self.distance.spacing), -1, 1),
            np.minimum(self.weight.at(points), 1),
            seen_free(self.depth_views, points),
        ]
        return torch.tensor(np.array(channels, np.float32)).view(3, *[_SIDE] * 3)


def prior_in_canonical_cube(prior: ShapePrior, code: Tensor) -> Tensor:
    """(1, 16, 16, 16)."""
    distances = prior(_cube(_SIDE // 2).to(code), code[None])
    return (6 * distances).tanh().view(1, *[_SIDE // 2] * 3)


class CompletionNetwork(nn.Module):
    """One for all categories: it corrects the prior by what was measured nearby."""

    def __init__(self) -> None:
        super().__init__()
        self.fine = _block(3, 8, 2, 2)
        self.middle = _block(9, _FEATURES)
        self.coarse = nn.Sequential(_block(_FEATURES, 32, 2, 2), _block(32, 32), _block(32, 32, 3))
        self.up = nn.ConvTranspose3d(32, _FEATURES, 2, 2)
        self.merged = nn.Conv3d(_FEATURES, _FEATURES, 3, padding=1)
        self.decoder = nn.Sequential(
            nn.Linear(_FEATURES + 3 + 2, 48),
            nn.ReLU(),
            nn.Linear(48, 48),
            nn.ReLU(),
            nn.Linear(48, 1),
        )

    def encode(self, measured: Tensor, prior: Tensor) -> tuple[Tensor, Tensor]:
        """A 3D U-Net, over batches of the two canonical cubes."""
        middle = self.middle(torch.cat([self.fine(measured), prior], 1))
        return measured, self.merged((middle + self.up(self.coarse(middle))).relu())

    def forward(self, encoded: tuple[Tensor, Tensor], points: Tensor, distances: Tensor) -> Tensor:
        """Log odds (B, N) of being inside, at `points` (B, N, 3) with the prior's `distances`."""
        where = points.flip(-1)[:, None, None]
        looked_up = [
            functional.grid_sample(cube, where, padding_mode="border", align_corners=False)
            for cube in encoded
        ]
        scales = distances[..., None] * distances.new_tensor([5.0, 30.0])
        correction = self.decoder(
            torch.cat([torch.cat(looked_up, 1).flatten(2).mT, scales.tanh()], -1)
        )
        return 4 * correction[..., 0] - SHARPNESS * distances.clamp(-0.1, 0.1)


def _block(inputs: int, outputs: int, size: int = 3, stride: int = 1) -> nn.Sequential:
    convolution = nn.Conv3d(inputs, outputs, size, stride, (size - 1) // 2)
    nn.init.kaiming_normal_(convolution.weight)
    return nn.Sequential(convolution, nn.LeakyReLU(0.1))


def _cube(side: int) -> Tensor:
    axis = (torch.arange(side) + 0.5) * 2 / side - 1
    return torch.cartesian_prod(axis, axis, axis)
