"""Batched, differentiable rigid geometry. Points are (..., 3, N); twists are as in `se3`."""

import torch
from torch import Tensor

_DAMPING = 1e-6  # of the trace


def exp(twist: Tensor) -> Tensor:
    x, y, z, roll, pitch, yaw = twist.unbind(-1)
    zero = torch.zeros_like(x)
    rows = (zero, -yaw, pitch, x, yaw, zero, -roll, y, -pitch, roll, zero, z, *[zero] * 4)
    return torch.linalg.matrix_exp(torch.stack(rows, -1).unflatten(-1, (4, 4)))


def transform(a_from_b: Tensor, points: Tensor) -> Tensor:
    return a_from_b[..., :3, :3] @ points + a_from_b[..., :3, 3:]


def twist_jacobian(points: Tensor, slopes: Tensor) -> Tensor:
    """Derivatives (..., 6, N) by a twist that moves `points`, from those by the points."""
    (x, y, z), (dx, dy, dz) = points.unbind(-2), slopes.unbind(-2)
    return torch.stack([dx, dy, dz, y * dz - z * dy, z * dx - x * dz, x * dy - y * dx], -2)


def normal_equations(jacobian: Tensor, residuals: Tensor, weights: Tensor) -> Tensor:
    """The sum [J r]ᵀ W [J r], from (..., P, N) and twice (..., N)."""
    rows = torch.cat([jacobian, residuals.unsqueeze(-2)], -2)
    return (rows * weights.unsqueeze(-2)) @ rows.mT


def descent(system: Tensor) -> Tensor:
    """The damped Gauss-Newton step of `normal_equations`."""
    hessian, gradient = system[..., :-1, :-1].double(), system[..., :-1, -1].double()
    damping = _DAMPING * hessian.diagonal(0, -2, -1).sum(-1, keepdim=True) + 1e-6
    damped = hessian + torch.diag_embed(damping.expand_as(gradient))
    return -torch.linalg.solve(damped, gradient).to(system.dtype)


def umeyama(source: Tensor, target: Tensor, weights: Tensor, with_scale: bool = True) -> Tensor:
    """The similarity (..., 4, 4) that best takes weighted `source` points to `target`."""
    share = (weights / weights.sum(-1, keepdim=True)).unsqueeze(-2)
    source_centre, target_centre = ((p * share).sum(-1, keepdim=True) for p in (source, target))
    source, target = source - source_centre, target - target_centre
    left, spread, right = torch.linalg.svd((target * share) @ source.mT)
    signs = torch.ones_like(spread)
    signs[..., 2] = torch.linalg.det(left @ right).sign().detach()
    linear = (left * signs.unsqueeze(-2)) @ right
    if with_scale:
        scale = (spread * signs).sum(-1) / (source.square() * share).sum((-2, -1))
        linear = scale[..., None, None] * linear
    upper = torch.cat([linear, target_centre - linear @ source_centre], -1)
    return torch.cat([upper, upper.new_tensor([0, 0, 0, 1]).expand_as(upper[..., :1, :])], -2)
