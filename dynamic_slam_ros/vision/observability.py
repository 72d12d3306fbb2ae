"""Finds the directions of motion that two aligned images really constrain.

Gauss-Newton takes its information JᵀJ from the slopes of one image, so noise on a blank wall passes
for texture. Noise differs between two images and texture does not. The product of one image's
Jacobian with the other's therefore keeps the texture's share of the information, and loses the
noise's. That share, per direction of motion, is its coherence. It is also low where the images are
wrongly aligned.
"""

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.jit import kernel
from dynamic_slam_ros.values.sensor_model import CONTRAST_NOISE, EDGE_NOISE, INVERSE_DEPTH_NOISE
from dynamic_slam_ros.vision.alignment import SCENE_DEPTH_WEIGHT, Reference
from dynamic_slam_ros.vision.pyramid import CONTRAST, INVERSE_DEPTH, SMOOTH, WEIGHT, Level
from dynamic_slam_ros.vision.residuals import look_up
from dynamic_slam_ros.vision.sampling import Samples


def coherence(
    image: Level,
    samples: Samples,
    weights: Array,
    references: list[Reference],
    level: int,
    pose: Array,
) -> tuple[Array, Array]:
    """Six twists (the columns of a 6x6), and the coherence of each: 0 for noise, 1 for texture.

    `samples` are of `image`, which is pyramid level `level` of a frame taken from `pose`.
    """
    sums, noise = np.zeros((2, 6, 6)), samples.sensor.noise_terms
    for reference in references:
        other, other_from_camera = (
            reference.pyramid[level],
            se3.relative(reference.body_from_camera, pose),
        )
        seen, moved = look_up(
            samples.points, other.maps, other.camera.intrinsics, other_from_camera, noise
        )
        _add_products(
            sums,
            own=image.maps.reshape(-1, 8),
            pixels=samples.pixels,
            points=samples.points,
            weights=weights.astype(np.float32, copy=False),
            seen=seen,
            moved=moved,
            pose=other_from_camera,
            focal=np.array([image.camera.intrinsics[:2], other.camera.intrinsics[:2]]),
            noise=noise,
        )
    common, differing = sums
    total = common + differing
    whitening = np.linalg.inv(np.linalg.cholesky(total + (1e-9 * total.trace() + 1e-3) * np.eye(6)))
    values, vectors = np.linalg.eigh(whitening @ (common - differing) @ whitening.T)
    return whitening.T @ vectors, values


@kernel
def _add_products(
    sums: Array,
    own: Array,
    pixels: Array,
    points: Array,
    weights: Array,
    seen: Array,
    moved: Array,
    pose: Array,
    focal: Array,
    noise: Array,
) -> None:
    """Add the squares of the sum and of the difference of the two images' Jacobians."""
    rows, count = np.empty((2, 6, 2 * len(pixels)), np.float32), 0
    for i in range(len(pixels)):
        weight = weights[i] * seen[WEIGHT, i]
        is_same_surface = abs(moved[2, i] - seen[INVERSE_DEPTH, i]) < 2 * moved[4, i]
        if weight < 0.01 or seen[SMOOTH, i] < 0.99 or not is_same_surface:
            continue
        x, y, z = points[0, i], points[1, i], points[2, i]
        for first in (CONTRAST, INVERSE_DEPTH):
            is_depth = 1.0 if first == INVERSE_DEPTH else 0.0
            dx, dy = own[pixels[i], first + 1], own[pixels[i], first + 2]
            other_dx, other_dy = seen[first + 1, i], seen[first + 2, i]
            variance = noise[INVERSE_DEPTH_NOISE if is_depth else CONTRAST_NOISE] ** 2
            variance += noise[EDGE_NOISE] ** 2 * (dx**2 + dy**2 + other_dx**2 + other_dy**2) / 2
            scale = np.sqrt(weight * (SCENE_DEPTH_WEIGHT if is_depth else 1.0) / variance)
            ax, ay, az = _gradient(
                dx * focal[0, 0], dy * focal[0, 1], is_depth, x / z, y / z, 1 / z
            )
            gx, gy, gz = _gradient(
                other_dx * focal[1, 0],
                other_dy * focal[1, 1],
                is_depth,
                moved[0, i],
                moved[1, i],
                moved[2, i],
            )
            bx = pose[0, 0] * gx + pose[1, 0] * gy + pose[2, 0] * gz
            by = pose[0, 1] * gx + pose[1, 1] * gy + pose[2, 1] * gz
            bz = pose[0, 2] * gx + pose[1, 2] * gy + pose[2, 2] * gz
            for term in range(2):
                sign = 1 - 2 * term
                gx, gy, gz = (
                    scale * (ax + sign * bx),
                    scale * (ay + sign * by),
                    scale * (az + sign * bz),
                )
                rows[term, 0, count], rows[term, 1, count], rows[term, 2, count] = gx, gy, gz
                rows[term, 3, count] = y * gz - z * gy
                rows[term, 4, count] = z * gx - x * gz
                rows[term, 5, count] = x * gy - y * gx
            count += 1
    for term in range(2):
        for a in range(6):
            for b in range(a + 1):
                left, right, total = rows[term, a], rows[term, b], 0.0
                for i in range(count):
                    total += np.float64(left[i]) * np.float64(right[i])
                sums[term, a, b] += total
                sums[term, b, a] = sums[term, a, b]


@kernel
def _gradient(
    across: float, down: float, is_depth: float, x: float, y: float, inverse_depth: float
) -> tuple[float, float, float]:
    """Of a residual by its point's position. `across` and `down` are slopes per unit of x and y."""
    along = is_depth * inverse_depth - across * x - down * y
    return across * inverse_depth, down * inverse_depth, along * inverse_depth
