"""The whole shape of an object, from a fitted prior and what was measured.

After chapter 5 of Xu, "Object-level Dynamic SLAM" (2022).
"""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from dynamic_slam_ros.geometry.grid import Grid
from dynamic_slam_ros.networks.completion_network import (
    SHARPNESS,
    CompletionNetwork,
    Evidence,
    prior_in_canonical_cube,
)
from dynamic_slam_ros.networks.shape_fitting import Fit, FittedPrior
from dynamic_slam_ros.networks.shape_prior import CODE
from dynamic_slam_ros.support.arrays import Array

_STEPS = 6
_STEP_SIZE = torch.tensor([0.003] * 7 + [0.04] * CODE)
_RENDER_WEIGHT, _CODE_WEIGHT = 1.0, 0.002
_LEAST_ODDS = -0.85  # 30%; a thin wall whose place is in doubt is nowhere as likely as not
_CHUNK = 8192  # points at a time, which fit in the cache


class Posterior:
    """The completion network, conditioned on one object."""

    @torch.no_grad()
    def __init__(self, network: CompletionNetwork, fitted: FittedPrior, evidence: Evidence) -> None:
        self._network, self._fitted, self._fit = network, fitted, fitted.fit
        measured = evidence.in_canonical_cube(fitted.fit.canonical_from_object.numpy())
        prior = prior_in_canonical_cube(fitted.prior, fitted.fit.code[0])
        self._encoded = network.encode(measured[None], prior[None])

    def refine(self) -> None:
        """The dense refinement: pose and code together, on the occupancy and rendering losses."""
        for size in torch.linspace(1, 0.2, _STEPS):
            step = torch.zeros(7 + CODE, requires_grad=True)
            (slope,) = torch.autograd.grad(self.loss(self._fit.stepped(step)), step)
            self._fit = self._fit.stepped(-size * _STEP_SIZE * slope.sign())

    def loss(self, fit: Fit) -> Tensor:
        readings = self._fitted.readings
        on_surface = self._odds(fit, readings.surface)
        on_rays = self._odds(fit, readings.rays.flatten(0, 1)).view_as(readings.is_free)
        free = on_rays[readings.is_free]
        occupancy = cross_entropy(on_surface, torch.full_like(on_surface, 0.5))
        occupancy = occupancy + cross_entropy(free, torch.zeros_like(free))
        # Depth in lengths of the ray: the sum of the chances that it gets past each sample.
        samples, is_known = on_rays.shape[1], readings.is_free | readings.ends_on_object[:, None]
        rendered = (1 - on_rays.sigmoid() * is_known).cumprod(1).mean(1)
        measured = 1 - readings.ends_on_object / samples
        rendering = (rendered - measured).abs().mean()
        return occupancy + _RENDER_WEIGHT * rendering + _CODE_WEIGHT * fit.code.square().sum()

    def distances(self, grid: Grid) -> Grid:
        """Signed, in metres, at the places of `grid`; true to scale only near the surface."""
        coarse = Grid(grid.values[::2, ::2, ::2], grid.origin, 2 * grid.spacing)
        rough = self._distances(coarse.points.reshape(-1, 3)).reshape(coarse.values.shape)
        points = grid.points
        values = replace(coarse, values=rough).at(points)
        is_close = np.abs(values) < max(grid.spacing, 0.06 / float(self._fit.scale))
        values[is_close] = self._distances(points[is_close])
        return replace(grid, values=values)

    @torch.no_grad()
    def _distances(self, points: Array) -> Array:
        chunks = torch.tensor(points, dtype=torch.float32).split(_CHUNK)
        odds = torch.cat([self._odds(self._fit, chunk) for chunk in chunks])
        return ((_LEAST_ODDS - odds) / SHARPNESS / self._fit.scale).numpy()

    def _odds(self, fit: Fit, points: Tensor) -> Tensor:
        """The measurements stay where they were encoded; the prior moves with `fit`."""
        distances = self._fitted.prior(fit.canonical(points), fit.code)
        encoded_at = self._fitted.fit.canonical(points)
        return self._network(self._encoded, encoded_at[None], distances[None])[0]
