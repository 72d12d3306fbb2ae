"""Random household shapes, in metres and standing along z. Their parts may overlap."""

from collections.abc import Callable, Mapping

import numpy as np

from dynamic_slam_ros.geometry import se3, shapes
from dynamic_slam_ros.geometry.mesh import Mesh
from dynamic_slam_ros.support.arrays import Array
from training.command import Rng


def chair(rng: Rng) -> Mesh:
    """It faces along x."""
    depth, width, height = rng.uniform((0.38, 0.38, 0.38), (0.56, 0.6, 0.5))
    seat, leg, back, rise = rng.uniform((0.03, 0.03, 0.03, 0.3), (0.1, 0.06, 0.08, 0.6))
    parts = [_block((depth, width, seat), (0, 0, height - seat / 2))]
    if rng.random() < 0.8:
        splay = rng.uniform(0, 0.05) * (rng.random() < 0.5)
        for sides in np.array(list(np.ndindex(2, 2))) * 2 - 1:
            top = sides * (np.array([depth, width]) - leg) / 2
            parts.append(_rod((*(top + splay * sides), 0), (*top, height - seat / 2), leg))
    else:
        parts.append(_rod((0, 0, 0.04), (0, 0, height - seat / 2), 1.3 * leg))
        for angle in np.arange(5) * 2 * np.pi / 5:
            parts.append(_rod((0, 0, 0.08), (0.3 * np.cos(angle), 0.3 * np.sin(angle), 0.02), leg))
    hinge = se3.from_xyz_rpy((back - depth) / 2, 0, height - seat / 2, pitch=-rng.uniform(0, 0.25))
    gap = rng.uniform(0.2, 0.6) * rise * (rng.random() < 0.5)
    parts.append(_block((back, width, rise - gap), (0, 0, (rise + gap) / 2)).moved(hinge))
    has_arms, arm = rng.random() < 0.3, height + rng.uniform(0.17, 0.24)
    for y in ((width - leg) / 2, (leg - width) / 2):
        parts.append(_block((back, leg, rise), (0, y, rise / 2)).moved(hinge))
        if has_arms:
            parts.append(_block((0.9 * depth, leg, 0.035), (-0.08 * depth, y, arm)))
            parts.append(_rod((0.3 * depth, y, height - seat / 2), (0.3 * depth, y, arm), leg))
    return Mesh.joined(parts)


def bottle(rng: Rng) -> Mesh:
    """From wine bottles to squeezed ones, jars and cans."""
    height = rng.uniform(0.12, 0.32)
    radius = height * rng.uniform(0.11, 0.36)
    neck = rng.uniform(0.25, 0.6) if rng.random() < 0.8 else rng.uniform(0.8, 1)
    shoulder = rng.uniform(0.45, 0.8)
    throat = min(shoulder + rng.uniform(0.05, 0.3), 0.95)
    z = np.linspace(0, 1, 33)
    body = 1 + rng.uniform(-0.12, 0.08) * np.sin(np.pi * np.minimum(z / shoulder, 1))
    body -= rng.uniform(0, 0.2) * np.exp(-z / 0.03) + rng.normal(0, 0.06) * z
    narrowing = np.clip((z - shoulder) / (throat - shoulder), 0, 1) ** rng.uniform(0.8, 2)
    narrowing = narrowing**2 * (3 - 2 * narrowing)
    radii = body * (1 - narrowing) + neck * narrowing
    if rng.random() < 0.25:
        radii[z > rng.uniform(0.88, 0.96)] *= rng.uniform(0.3, 0.6)  # a nozzle
    mesh = shapes.revolved(np.array([(0, 0), *zip(radii, z, strict=True), (0, 1)]), 32)
    x, y, level = mesh.vertices.T
    if rng.random() < 0.45:
        wide = 1 - np.interp(level, z, narrowing)
        angle, power = np.arctan2(y, x), 2 + rng.uniform(0, 2.5) * wide
        squared = (np.abs(np.cos(angle)) ** power + np.abs(np.sin(angle)) ** power) ** (-1 / power)
        x, y = x * squared, y * squared * (1 - rng.uniform(0, 0.5) * wide)
    return Mesh.plain(np.stack([x * radius, y * radius, level * height], axis=1), mesh.faces)


def cup(rng: Rng) -> Mesh:
    """Half of them have a handle, towards x."""
    radius = rng.uniform(0.028, 0.05)
    height = radius * rng.uniform(1.5, 3.2)
    foot = rng.uniform(0.6, 1) if rng.random() < 0.65 else 1.0
    z = np.linspace(0, 1, 9)
    radii = radius * (foot + (1 - foot) * (1 - (1 - z) ** rng.uniform(1, 3)))
    parts = [_vessel(radii, z * height, radius * rng.uniform(0.07, 0.16))]
    if rng.random() < 0.5:
        reach, span = radius * rng.uniform(0.5, 0.85), height * rng.uniform(0.22, 0.36)
        turn, thickness = np.linspace(-np.pi / 2, np.pi / 2, 7), radius * rng.uniform(0.18, 0.3)
        levels = 0.53 * height + span * np.sin(turn)
        x = np.interp(levels, z * height, radii) + reach * np.sqrt(np.cos(turn).clip(0))
        path = np.stack([x, 0 * x, levels], axis=1)
        parts += [_rod(a, b, thickness) for a, b in zip(path, path[1:], strict=False)]
    return Mesh.joined(parts)


def bowl(rng: Rng) -> Mesh:
    radius = rng.uniform(0.055, 0.14)
    height, foot = radius * rng.uniform(0.4, 1), rng.uniform(0.3, 0.7)
    z = np.linspace(0, 1, 13) ** 1.5
    bulge = rng.uniform(1, 2.2)
    radii = foot + (1 - foot) * (1 - (1 - z) ** bulge) ** (1 / bulge)
    radii += rng.uniform(0, 0.12) * (rng.random() < 0.4) * z**10  # a flared lip
    return _vessel(radius * radii, z * height, radius * rng.uniform(0.05, 0.1))


def box(rng: Rng) -> Mesh:
    """Its longest side is upright, and its shortest along y."""
    height = rng.uniform(0.1, 0.6)
    width = height * rng.uniform(0.35, 1)
    return shapes.box(width, width * rng.uniform(0.2, 1), height)


FAMILIES: Mapping[str, Callable[[Rng], Mesh]] = {
    family.__name__: family for family in (chair, bottle, cup, bowl, box)
}


def _vessel(radii: Array, z: Array, wall: float) -> Mesh:
    outside = np.stack([radii, z], axis=1)
    along = np.gradient(outside, axis=0)
    inward = along[:, ::-1] * (-1, 1) / np.linalg.norm(along, axis=1, keepdims=True)
    inside = outside + wall * inward
    inside[:, 1] = np.clip(inside[:, 1], wall, z[-1])
    return shapes.revolved(np.array([(0, 0), *outside, *inside[::-1], (0, wall)]), 32)


def _block(size: tuple[float, float, float], centre: tuple[float, float, float]) -> Mesh:
    return shapes.box(*size).moved(se3.from_xyz_rpy(*centre))


def _rod(start: Array | tuple[float, ...], end: Array | tuple[float, ...], side: float) -> Mesh:
    x, y, z = np.subtract(end, start)
    roll, pitch = -np.arctan2(y, np.hypot(x, z)), np.arctan2(x, z)
    pose = se3.from_xyz_rpy(*np.add(start, end) / 2) @ se3.from_xyz_rpy(0, 0, 0, roll, pitch)
    return shapes.box(side, side, float(np.linalg.norm((x, y, z))) + side / 2).moved(pose)
