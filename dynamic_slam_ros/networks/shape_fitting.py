"""Fits the pose, scale and code of a category's prior to depth views of an object."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.spatial.transform import Rotation
from torch import Tensor

from dynamic_slam_ros.geometry.grid import Grid
from dynamic_slam_ros.networks import rigid
from dynamic_slam_ros.networks.readings import Readings
from dynamic_slam_ros.networks.shape_prior import CODE, EXTENT, Category, ShapePrior
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.vision.depth_view import DepthView

_TRIAL_TURNS = Rotation.create_group("O").as_matrix()  # No rotation is over 63° from all of them.
_ROUNDS = ((8, 4, 2), (2, 8, 1))  # hypotheses kept, steps, and the stride through the readings
_CODE_WEIGHT = 0.004  # per squared code, against a mean robust loss of the readings
_SKIN = 0.5  # deviations by which measured points lie inside, or a thin part could fade to nothing
_SCALE_WEIGHT = 0.3
_TILT_COST = 0.1  # for lying on its side; it decides between fits that are otherwise alike
_LEAST_POINTS, _GOOD_SHARE = 100, 0.85
_STRANGEST_CODE = 6.3  # One in a thousand of the category's own shapes has a longer one.


@dataclass(frozen=True)
class Fit:
    """Tensors may have one more dimension in front, over hypotheses."""

    canonical_from_object: Tensor  # (4, 4), a similarity
    code: Tensor  # (1, CODE)

    @property
    def scale(self) -> Tensor:
        """Canonical units per metre, (1,)."""
        return self.canonical_from_object[..., :1, :3].norm(dim=-1)

    def canonical(self, points: Tensor) -> Tensor:
        return rigid.transform(self.canonical_from_object, points.mT).mT

    def stepped(self, step: Tensor) -> "Fit":
        """By a canonical twist, a log scale and a change of code."""
        twist, growth, change = step.split([6, 1, CODE], -1)
        scaling = torch.diag_embed(torch.cat([growth, growth, growth, 0 * growth], -1).exp())
        pose = scaling @ rigid.exp(twist) @ self.canonical_from_object
        return Fit(pose, self.code + change.unsqueeze(-2))

    def __getitem__(self, index: Tensor | int) -> "Fit":
        return Fit(self.canonical_from_object[index], self.code[index])


@dataclass(frozen=True)
class FittedPrior:
    """A shape prior, placed and shaped to fit what was seen of one object."""

    prior: ShapePrior
    fit: Fit
    readings: Readings

    def distances(self, points: Tensor) -> Tensor:
        """In metres, at points of the object's frame."""
        return self.prior(self.fit.canonical(points), self.fit.code) / self.fit.scale

    def explained_share(self) -> float:
        """Of the measured surface or of the rays through free space, whichever is less."""
        readings = self.readings
        on_surface = self.distances(readings.surface).abs() < 2 * readings.noise
        along = self.distances(readings.rays).masked_fill(~readings.is_free, torch.inf)
        is_clear = along.amin(-1) > -readings.noise
        return float(min(on_surface.float().mean(), is_clear.float().mean()))

    def box(self) -> Array:
        """The corners (2, 3), in the object's frame, between which all of it lies."""
        axis = torch.linspace(-1.1 * EXTENT, 1.1 * EXTENT, 14)
        points = torch.cartesian_prod(axis, axis, axis)
        distances = self.prior(points, self.fit.code)
        near = points[distances <= max(0.11, distances.min())]
        placed = rigid.transform(self.fit.canonical_from_object.inverse(), near.T).T.numpy()
        margin = 0.1 / float(self.fit.scale)
        return np.array([placed.min(axis=0) - margin, placed.max(axis=0) + margin])

    def grid(self, cells: int) -> Grid:
        """Its signed distances in metres, at about `cells` places."""
        box = self.box()
        grid = Grid.over(box, float(np.prod(box[1] - box[0]) / cells) ** (1 / 3))
        points = torch.tensor(grid.points, dtype=torch.float32)
        return replace(grid, values=torch.stack([self.distances(s) for s in points]).numpy())


@torch.no_grad()
def fit_prior(category: Category, depth_views: list[DepthView]) -> FittedPrior | None:
    """The coarse estimate, from the best of many first guesses. None if it fits poorly."""
    if sum(len(depth_view.points) for depth_view in depth_views) < _LEAST_POINTS:
        return None
    readings = Readings.of(depth_views)
    fits = _first_guesses(category, readings)
    costs = _linearise(category.prior, fits, readings.thinned(2), with_slopes=False)[0]
    for kept, steps, stride in _ROUNDS:
        fits = fits[(costs + _tilt_costs(fits)).argsort()[:kept]]
        fits, costs = _descend(category.prior, fits, readings.thinned(stride), steps)
    best = FittedPrior(category.prior, fits[int((costs + _tilt_costs(fits)).argmin())], readings)
    is_plausible = best.fit.code.norm() < _STRANGEST_CODE
    return best if is_plausible and best.explained_share() > _GOOD_SHARE else None


def _first_guesses(category: Category, readings: Readings) -> Fit:
    points = readings.surface.expand(len(_TRIAL_TURNS), -1, -1)
    turns = torch.tensor(_TRIAL_TURNS, dtype=torch.float32)
    for _ in range(2):  # The second time the network sees it nearly upright, and does better.
        canonical, confidence = category.correspondence(
            points @ turns.mT, readings.towards_camera @ turns.mT
        )
        fits = Fit(
            rigid.umeyama(points.mT, canonical.mT, confidence), torch.zeros(len(turns), 1, CODE)
        )
        turns = fits.canonical_from_object[:, :3, :3] / fits.scale[..., None]
    return fits


def _descend(prior: ShapePrior, fits: Fit, readings: Readings, steps: int) -> tuple[Fit, Tensor]:
    """Levenberg-Marquardt, for all hypotheses at once."""
    costs, system = _linearise(prior, fits, readings)
    damping = torch.ones(len(costs), 1)
    firmness = torch.tensor([2.0] * 3 + [0.5] * 3 + [3.0] + [_CODE_WEIGHT] * CODE + [0.0])
    for _ in range(steps):
        trial = fits.stepped(rigid.descent(system + torch.diag_embed(damping * firmness)))
        trial_costs, trial_system = _linearise(prior, trial, readings)
        is_better = (trial_costs < costs)[:, None, None]
        fits = Fit(
            trial.canonical_from_object.where(is_better, fits.canonical_from_object),
            trial.code.where(is_better, fits.code),
        )
        costs, system = trial_costs.fmin(costs), trial_system.where(is_better, system)
        damping = damping * torch.where(is_better[:, 0], 0.5, 8.0)
    return fits, costs


def _linearise(
    prior: ShapePrior, fits: Fit, readings: Readings, with_slopes: bool = True
) -> tuple[Tensor, Tensor]:
    """Cost and normal equations of the surface points, and of the rays that should get through.

    With sharp occupancy, a ray's rendered depth depends only on its deepest sample in the shape.
    """
    rays, count = fits.canonical(readings.rays.flatten(0, 1)), len(readings.surface)
    along = prior(rays, fits.code).unflatten(1, readings.is_free.shape)
    deepest = along.masked_fill(~readings.is_free, torch.inf).argmin(-1)
    on_rays = readings.rays[torch.arange(len(readings.rays)), deepest]
    points = fits.canonical(torch.cat([readings.surface.expand(len(on_rays), -1, -1), on_rays], 1))
    codes = fits.code.expand(-1, points.shape[1], -1).clone()
    with torch.set_grad_enabled(with_slopes):
        distances = prior(points.requires_grad_(), codes.requires_grad_())
    unit = fits.scale * readings.noise
    is_surface = torch.arange(points.shape[1]) < count
    is_active = is_surface | (distances < 0)
    residuals = distances * is_active / unit + _SKIN * is_surface
    size = (fits.scale * readings.radius / EXTENT).log()[:, 0]  # 0 if the readings span the shape
    costs = residuals.square().log1p().sum(1) / count
    costs += _CODE_WEIGHT * fits.code.square().sum((1, 2)) + _SCALE_WEIGHT * size.clamp(max=0) ** 2
    if not with_slopes:
        return costs, torch.empty(0)
    by_point, by_code = torch.autograd.grad(distances, (points, codes), torch.ones_like(distances))
    by_growth = (by_point * points).sum(-1) - distances
    jacobian = torch.cat(
        [rigid.twist_jacobian(points.mT, by_point.mT), by_growth[:, None], by_code.mT], 1
    )
    weights = is_active / (1 + residuals.square()) / count
    system = rigid.normal_equations(jacobian / unit[..., None], residuals, weights)
    stiffness = torch.tensor([_SCALE_WEIGHT] + [_CODE_WEIGHT] * CODE)
    system[:, 6:-1, 6:-1] += stiffness.diag()
    system[:, 6:-1, -1] += stiffness * torch.cat([size.clamp(max=0)[:, None], fits.code[:, 0]], 1)
    return costs, system


def _tilt_costs(fits: Fit) -> Tensor:
    return _TILT_COST * (1 - fits.canonical_from_object[:, 2, 2] / fits.scale[:, 0]).clamp(max=1)
