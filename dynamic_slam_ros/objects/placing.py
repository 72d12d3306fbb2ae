"""Finds where on a whole shape the visible part of an object lies."""

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.grid import Grid
from dynamic_slam_ros.support.arrays import Array

_POINTS, _ITERATIONS = 120, 14
_TOLERANCE = 0.02  # of the shape's diagonal
_LEAD = 0.12  # likewise, at first
_MOST_RESIDUAL = 0.3
_TURN_COST = 0.02  # per radian from the expected orientation; it decides for a symmetric shape

# Things mostly turn about the vertical.
_TURNS = np.array(
    [se3.from_xyz_rpy(0, 0, 0, yaw=yaw) for yaw in np.arange(12) * np.pi / 6]
    + [se3.from_xyz_rpy(0, 0, 0, *tilt) for tilt in ((0.7, 0), (-0.7, 0), (0, 0.7), (0, -0.7))]
)


def place(shape: Grid, points: Array, expected: Array) -> Array | None:
    """`object_from_camera` that lays `points` on the signed distances `shape`, if any does."""
    points = points[:: 1 + len(points) // _POINTS]
    size, centre = float(np.linalg.norm(shape.box[1] - shape.box[0])), points.mean(axis=0)
    poses = _TURNS @ expected
    sights = poses[:, :3, :3] @ centre
    poses[:, :3, 3] = _facing_centres(shape, sights) - sights
    for slack in size * np.linspace(1, 0, _ITERATIONS) ** 2:
        tolerance = _TOLERANCE * (size + 3 * slack)
        moved, distances, normals, faces_camera = _contacts(shape, poses, points, _LEAD * slack)
        rows = np.concatenate([normals, np.cross(moved, normals), distances[..., None]], axis=2)
        weights = (0.02 + faces_camera) / (tolerance**2 + distances**2)
        systems = (rows * weights[..., None]).transpose(0, 2, 1) @ rows
        systems += np.diag(np.repeat([size**-2, 1, 0], (3, 3, 1))) * len(points)
        poses = np.array([se3.exp(se3.descent(system)) for system in systems]) @ poses
    _, distances, _, faces_camera = _contacts(shape, poses, points)
    residuals = np.mean(1 - faces_camera / (1 + (distances / tolerance) ** 2), axis=1)
    turns = np.array([se3.separation(expected, pose)[1] for pose in poses])
    best = np.argmin(residuals + _TURN_COST * turns)
    return poses[best] if residuals[best] < _MOST_RESIDUAL else None


def _facing_centres(shape: Grid, sights: Array) -> Array:
    """For each line of sight, the centre of the surface that faces it."""
    is_surface = np.abs(shape.values) < 0.7 * shape.spacing
    normals = np.array(np.gradient(shape.values))[:, is_surface]
    shown = np.maximum(-sights @ normals, 0)
    return shown @ shape.points[is_surface] / (shown.sum(axis=1, keepdims=True) + 1e-12)


def _contacts(
    shape: Grid, poses: Array, points: Array, lead: float = 0.0
) -> tuple[Array, Array, Array, Array]:
    """Per pose and point: its place, its distance, the shape's normal, and if that can be seen.

    The shape is probed `lead` metres nearer the camera, so a point behind a board finds its front.
    """
    turned = points @ poses[:, :3, :3].transpose(0, 2, 1)
    moved = turned + poses[:, None, :3, 3]
    to_camera = -turned / np.linalg.norm(points, axis=1, keepdims=True)
    stencil = shape.spacing / 2 * np.vstack([np.eye(3), -np.eye(3)])
    probes = (moved + lead * to_camera)[..., None, :] + stencil
    values = shape.at(probes) + np.linalg.norm(probes - np.clip(probes, *shape.box), axis=-1)
    normals = values[..., :3] - values[..., 3:]
    normals /= np.linalg.norm(normals, axis=-1, keepdims=True) + 1e-9
    facing = np.sum(normals * to_camera, axis=-1)
    return moved, values.mean(axis=-1) - lead * facing, normals, facing > -0.2
