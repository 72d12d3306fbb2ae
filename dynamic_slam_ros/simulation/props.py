"""Rooms, furniture, people and paths to build scenes from."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.interpolate import PchipInterpolator

from dynamic_slam_ros.geometry import se3, shapes
from dynamic_slam_ros.simulation.robot import LINKS, Robot
from dynamic_slam_ros.simulation.scene import Material, Motion, Part, Thing, standing_at
from dynamic_slam_ros.support.arrays import Array

Rng = np.random.Generator
_HEIGHT = 2.6


def curve(keys: Sequence[Sequence[float]]) -> Callable[[float], Array]:
    """Smoothly through rows of (seconds, values...), without overshoot; still outside them."""
    table = np.array(keys, float)
    spline = PchipInterpolator(table[:, 0], table[:, 1:])
    return lambda seconds: spline(min(max(seconds, table[0, 0]), table[-1, 0]))


def on_floor(x: float, y: float, yaw: float = 0.0, z: float = 0.0) -> Array:
    cosine, sine = np.cos(yaw), np.sin(yaw)
    return np.array([[cosine, -sine, 0, x], [sine, cosine, 0, y], [0, 0, 1, z], [0, 0, 0, 1.0]])


def floor_path(keys: Sequence[Sequence[float]]) -> Motion:
    """Through rows of (seconds, x, y, yaw)."""
    values = curve(keys)
    return lambda seconds: on_floor(*values(seconds))


def block(
    rng: Rng, size: Sequence[float], pose: Array, texels: float = 130, contrast: float = 0.8
) -> Part:
    return Part(shapes.box(*size), Material.random(rng, texels, contrast), standing_at(pose))


def table(
    rng: Rng, x: float, y: float, height: float, size: tuple[float, float] = (0.6, 0.9)
) -> list[Part]:
    legs = [
        block(
            rng,
            (0.05, 0.05, height),
            on_floor(x + dx * size[0], y + dy * size[1], z=height / 2 - 0.01),
            contrast=0.2,
        )
        for dx in (-0.42, 0.42)
        for dy in (-0.42, 0.42)
    ]
    return [block(rng, (*size, 0.04), on_floor(x, y, z=height - 0.02), 250, 0.5), *legs]


def wall(
    rng: Rng, start: Sequence[float], end: Sequence[float], furniture_depth: float = 0.5
) -> list[Part]:
    """Panels from `start` to `end`, with cupboards and shelves on the left-hand side."""
    (x, y), length = start, float(np.hypot(end[0] - start[0], end[1] - start[1]))
    along = on_floor(x, y, float(np.arctan2(end[1] - y, end[0] - x)))
    count = max(round(length / 2), 1)
    parts = []
    for middle in (np.arange(count) + 0.5) * length / count:
        panel = along @ on_floor(middle, -0.05, z=_HEIGHT / 2)
        parts.append(block(rng, (length / count, 0.1, _HEIGHT), panel, 110, rng.uniform(0.15, 0.6)))
        width, depth, height = rng.uniform(
            (0.5, 0.5 * furniture_depth, 0.4), (1.2, furniture_depth, 1.9)
        )
        lift = rng.choice([0, max(1.9 - height, 0)])
        place = along @ on_floor(middle + rng.uniform(-0.3, 0.3), depth / 2, z=lift + height / 2)
        parts.append(block(rng, (width, depth, height), place, 160))
    return parts


def floor_and_ceiling(rng: Rng, size: float, texels: float = 90) -> list[Part]:
    return [
        block(rng, (size, size, 0.1), on_floor(0, 0, z=-0.05), texels, 0.35),
        block(rng, (size, size, 0.1), on_floor(0, 0, z=_HEIGHT + 0.05), texels, 0.1),
    ]


def walls_round(
    rng: Rng, corners: Sequence[Sequence[float]], furniture_depth: float = 0.5
) -> list[Part]:
    """Furnished on the inside if the corners run counter-clockwise."""
    ends = [*corners[1:], corners[0]]
    return [
        part
        for start, end in zip(corners, ends, strict=True)
        for part in wall(rng, start, end, furniture_depth)
    ]


def room(rng: Rng, half: float = 3.0) -> list[Part]:
    corners = [(-half, -half), (half, -half), (half, half), (-half, half)]
    return floor_and_ceiling(rng, 2 * half + 1) + walls_round(rng, corners)


def person(rng: Rng, name: str, path: Motion) -> Thing:
    """Limbs swing with the ground covered, so they rest when the person does."""
    shirt, trousers = Material.random(rng, 300, 0.7), Material.random(rng, 300, 0.25)
    skin = Material(0, 200, (1.25, 0.95, 0.8), 0.1)

    def limb(side: float, height: float, length: float, swing: float, seconds: float) -> Array:
        pose = path(seconds)
        stride = np.sin(4.5 * (pose[0, 3] + pose[1, 3]))
        joint = se3.exp(np.array([0, 0, 0, 0, swing * stride, 0.3 * swing * stride]))
        return pose @ on_floor(0, side, z=height) @ joint @ on_floor(0, 0, z=-length / 2)

    torso = shapes.revolved(
        np.array([(0, -0.3), (0.16, -0.3), (0.15, 0), (0.19, 0.24), (0, 0.32)]), 12
    )
    parts = [
        Part(torso, shirt, partial(limb, 0, 1.17, 0, 0.12)),
        Part(shapes.sphere(0.11), skin, partial(limb, 0, 1.6, 0, -0.3)),
    ]
    for side in (-1, 1):
        parts.append(
            Part(
                shapes.cylinder(0.08, 0.88),
                trousers,
                partial(limb, 0.09 * side, 0.89, 0.88, 0.4 * side),
            )
        )
        parts.append(
            Part(
                shapes.cylinder(0.05, 0.62),
                shirt,
                partial(limb, 0.23 * side, 1.43, 0.62, -0.5 * side),
            )
        )
    return Thing(name, "person", parts)


def robot_parts(robot: Robot) -> list[Part]:
    paint = Material(3, 500, (1.3, 0.8, 0.3), 0.4)
    return [
        Part(
            shapes.box(*link.size).moved(se3.from_xyz_rpy(*link.centre)),
            paint,
            partial(robot.link_pose, link.name),
        )
        for link in LINKS
        if link.size
    ]


def hand_held(rng: Rng, path: Motion, height: float, pitch: float) -> Motion:
    """The optical frame of a camera that is carried along `path`, with a hand's wobble."""
    phases, rates = rng.uniform(0, 7, 6), rng.uniform(1.5, 4, 6)
    mount = se3.from_xyz_rpy(0, 0, height, pitch=pitch) @ se3.BODY_FROM_OPTICAL
    return lambda seconds: path(seconds) @ mount @ se3.exp(0.02 * np.sin(phases + rates * seconds))
