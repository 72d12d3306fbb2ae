"""Finds the large planes of a depth image that face a given way."""

from dataclasses import dataclass

import numpy as np

from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.tracking.floor.parameters import PlaneParameters
from dynamic_slam_ros.values.sensor_model import SensorModel

_LEG = 3  # samples along each side of the triangles that give normals
_REFITS = 3


@dataclass(frozen=True)
class Plane:
    """In the camera's frame."""

    up: Array  # (3,) its unit normal, towards the camera's side
    height: float  # m of the camera above it
    centre: Array  # (3,) of what was seen of it
    width: float  # m of that, along its shorter axis
    tilt_sigma: float  # radians, from noise alone
    beneath: float  # share of the samples that lie well behind it

    def tilt_from(self, up: Array) -> float:
        return float(np.arccos(np.clip(self.up @ up, -1, 1)))


def find_planes(
    camera: Camera,
    depth: Array,
    up: Array,
    most_tilt: float,
    sensor: SensorModel,
    params: PlaneParameters,
) -> list[Plane]:
    """Those whose normal is within `most_tilt` of `up` (3,), the largest in the image first.

    MSAC (Torr and Zisserman, 2000), with neighbouring samples in place of random triples.
    """
    points, normals, image_size = _samples(camera, depth, sensor.reliable_range, params.spacing)
    tolerance = np.cos(min(most_tilt + params.local_tilt, np.pi / 2))
    is_open, least = normals @ up > tolerance, params.least_share * image_size
    planes = []
    for _ in range(params.most_planes):
        seeds = np.flatnonzero(is_open & (normals @ up > np.cos(most_tilt)))
        if np.count_nonzero(is_open) < least or not len(seeds):
            break
        seeds = seeds[:: 1 + len(seeds) // params.hypotheses]
        candidates, facing = points[is_open], normals[is_open]
        # A plane is the w for which w . point = -1.
        guesses = normals[seeds] / -np.sum(normals[seeds] * points[seeds], axis=1, keepdims=True)
        for _ in range(_REFITS):
            guesses = _fit(candidates, _support(guesses, candidates, facing, sensor, params) > 0)
        support = _support(guesses, candidates, facing, sensor, params)
        best = int(support.sum(axis=1).argmax())
        is_inlier = support[best] > 0
        if np.count_nonzero(is_inlier) < least:
            break
        is_open[np.flatnonzero(is_open)[is_inlier]] = False
        plane = _described(guesses[best], candidates[is_inlier], points, params)
        if plane.tilt_from(up) < most_tilt and plane.tilt_sigma < params.most_tilt_sigma:
            planes.append(plane)
    return planes


def _samples(camera: Camera, depth: Array, reach: float, spacing: int) -> tuple[Array, Array, int]:
    """Points (N, 3), their normals (N, 3), and how many a whole image would give."""
    v, u = np.mgrid[spacing // 2 : camera.height : spacing, spacing // 2 : camera.width : spacing]
    z = depth[v, u]
    grid = camera.lift(u, v, np.where((z > 0) & (z < reach), z, np.nan))
    here, right, above = grid[_LEG:, :-_LEG], grid[_LEG:, _LEG:], grid[:-_LEG, :-_LEG]
    normals = np.cross(right - here, above - here).reshape(-1, 3)
    lengths = np.linalg.norm(normals, axis=1)
    is_valid = lengths > 0
    return here.reshape(-1, 3)[is_valid], normals[is_valid] / lengths[is_valid, None], z.size


def _support(
    planes: Array, points: Array, normals: Array, sensor: SensorModel, params: PlaneParameters
) -> Array:
    """(P, N): 1 for a point on the plane, falling to 0 for an outlier."""
    heights = 1 / (np.linalg.norm(planes, axis=1, keepdims=True) + 1e-9)
    # An error along the ray moves a point off the plane by its share of the depth.
    noise = heights * (sensor.depth_noise(points[:, 2]) / points[:, 2])
    limits = np.clip(params.inlier_sigmas * noise, *params.inlier_limits)
    support = np.maximum(1 - ((planes @ points.T + 1) * heights / limits) ** 2, 0)
    return support * (planes * heights @ normals.T > np.cos(params.local_tilt))


def _fit(points: Array, is_inlier: Array) -> Array:
    """(P, 3) by least squares in inverse depth, in which noise is the same at every range."""
    rays, weights = points / points[:, 2:], is_inlier.astype(float)
    products = (rays[:, :, None] * rays[:, None, :]).reshape(-1, 9)
    systems = (weights @ products).reshape(-1, 3, 3) + 1e-9 * np.eye(3)
    return -np.linalg.solve(systems, (weights @ (rays / points[:, 2:]))[..., None])[..., 0]


def _described(plane: Array, inliers: Array, points: Array, params: PlaneParameters) -> Plane:
    height = 1 / float(np.linalg.norm(plane))
    up, centre = plane * height, inliers.mean(axis=0)
    _, across, _ = np.sqrt(np.abs(np.linalg.eigvalsh(np.cov(inliers.T))))
    roughness = np.std(inliers @ up)
    return Plane(
        up=up,
        height=height,
        centre=centre,
        width=float(np.sqrt(12) * across),  # as for an even spread
        tilt_sigma=float(roughness / across * np.sqrt(params.correlated_samples / len(inliers))),
        beneath=float(np.mean(points @ up + height < -params.beneath)),
    )
