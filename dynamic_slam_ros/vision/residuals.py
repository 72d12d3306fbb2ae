"""Photometric and depth residuals of sampled points against a reference image.

These are StaticFusion's residuals (Scona et al., 2018, Eq. 2 and 3) under its Cauchy penalty
(Eq. 6), with two departures: local contrast stands for intensity, which cancels exposure and
vignetting, and inverse depth for depth, whose noise is then the same at every range. As in its
Eq. 7 and 8, a residual counts for less where the image is steep.

Kernels take the sensor as `noise`, which is `SensorModel.noise_terms`.
"""

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.jit import brief_kernel, kernel
from dynamic_slam_ros.support.simd import bilinear8, prefetch
from dynamic_slam_ros.values.sensor_model import (
    CONTRAST_NOISE,
    DEPTH_DISTORTION,
    EDGE_NOISE,
    INVERSE_DEPTH_NOISE,
)
from dynamic_slam_ros.vision.pyramid import (
    CONTRAST,
    CONTRAST_DX,
    CONTRAST_DY,
    INVERSE_DEPTH,
    SMOOTH,
    WEIGHT,
    Level,
)
from dynamic_slam_ros.vision.sampling import Samples

# A slope per pixel below this many times the noise must not pass as information.
_NOISE_SLOPE = np.float32(0.4)
_CAUCHY_WIDTH2 = np.float32(4.0)  # in variances

# Points lie on different surfaces if their inverse depths differ by more than this many times the
# noise, plus this share.
_GAP_SIGMAS, _GAP_SHARE = np.float32(10 / 3), np.float32(0.025)

_AHEAD = 16  # samples by which loading from memory runs before the arithmetic

# A normalised residual runs from 0 (agrees) to 1 (does not); these two lie outside that scale.
UNSEEN, IN_FREE_SPACE = -1.0, 2.0


def linearise(
    samples: Samples,
    weights: Array,
    reference: Level,
    reference_from_camera: Array,
    depth_weight: float,
) -> tuple[Array, Array]:
    """The weighted 7x7 sum [J r]ᵀ[J r] for a step in the samples' frame, and their
    `normalised_residuals`."""
    intrinsics, noise = reference.camera.intrinsics, samples.sensor.noise_terms
    return _linearise(
        points=samples.points,
        weights=weights,
        maps=reference.maps,
        intrinsics=intrinsics,
        pose=reference_from_camera,
        noise=noise,
        depth_weight=depth_weight,
    )


def normalised_residuals(samples: Samples, reference: Level, reference_from_camera: Array) -> Array:
    """Per sample: how badly it fits the reference, `UNSEEN` or `IN_FREE_SPACE`."""
    intrinsics = reference.camera.intrinsics
    looked_up, moved = look_up(
        samples.points,
        reference.maps,
        intrinsics,
        reference_from_camera,
        samples.sensor.noise_terms,
    )
    return _normalised_residuals(looked_up, moved, samples.points, reference_from_camera)


@kernel
def surface_gap(inverse_depth: np.float32, crossed: np.float32, noise: Array) -> np.float32:
    """The difference in inverse depth beyond which two points lie on different surfaces.

    Depth images are distorted, so it grows with the radians of image that a point has `crossed`.
    """
    return (
        _GAP_SIGMAS * noise[INVERSE_DEPTH_NOISE]
        + _GAP_SHARE * inverse_depth
        + noise[DEPTH_DISTORTION] * crossed
    )


@kernel
def _linearise(
    points: Array,
    weights: Array,
    maps: Array,
    intrinsics: Array,
    pose: Array,
    noise: Array,
    depth_weight: float,
) -> tuple[Array, Array]:
    looked_up, moved = look_up(points, maps, intrinsics, pose, noise)
    terms, to_camera = (
        normal_equations(looked_up, moved, weights, intrinsics, noise),
        se3.adjoint(pose),
    )
    system = np.zeros((7, 7))
    for a in range(7):
        for b in range(7):
            system[a, b] = terms[0, a, b] + depth_weight * terms[1, a, b]
    return _carried(_carried(system, to_camera), to_camera), _normalised_residuals(
        looked_up, moved, points, pose
    )


@kernel
def _carried(system: Array, adjoint: Array) -> Array:
    """The transpose of `system` times `adjoint`; twice over, that changes the step's frame."""
    result = np.zeros((7, 7))
    for a in range(7):
        result[6, a] = system[a, 6]
        for b in range(6):
            for k in range(6):
                result[b, a] += system[a, k] * adjoint[k, b]
    return result


@kernel
def look_up(
    points: Array, maps: Array, intrinsics: Array, pose: Array, noise: Array
) -> tuple[Array, Array]:
    """Per point: the reference's channels (8, N), and its own x/z, y/z, 1/z, contrast and gap.

    Only the last loop gathers; split off, the arithmetic here and in the callers vectorises.
    """
    count = points.shape[1]
    height, width = maps.shape[:2]
    moved = np.empty((5, count), np.float32)
    # One output a loop: with more, the compiler cannot rule out overlap and gives up vectorising.
    for axis in range(3):
        a, b, c, d = (
            np.float32(pose[axis, 0]),
            np.float32(pose[axis, 1]),
            np.float32(pose[axis, 2]),
            np.float32(pose[axis, 3]),
        )
        for i in range(count):
            moved[axis, i] = a * points[0, i] + b * points[1, i] + c * points[2, i] + d
    for i in range(count):
        moved[2, i] = np.float32(1) / max(moved[2, i], np.float32(1e-3))
    for axis in range(2):
        for i in range(count):
            moved[axis, i] *= moved[2, i]
    for i in range(count):
        moved[3, i] = points[3, i]
    for i in range(count):
        across = abs(moved[0, i] - points[0, i] / points[2, i])
        down = abs(moved[1, i] - points[1, i] / points[2, i])
        moved[4, i] = surface_gap(moved[2, i], max(across, down), noise)
    flat = maps.ravel()
    fx, fy, cx, cy = intrinsics[0], intrinsics[1], intrinsics[2], intrinsics[3]
    looked_up, starts = np.empty((8, count), np.float32), np.zeros(count + _AHEAD, np.int32)
    zero = np.float32(0)
    for i in range(count):
        u, v = moved[0, i] * fx + cx, moved[1, i] * fy + cy
        inside = (u >= 1) & (u < np.float32(width - 2)) & (v >= 1) & (v < np.float32(height - 2))
        # Outside, the corner stands in: it is neither smooth nor has it any slope.
        starts[i] = (np.int32(v) * np.int32(width) + np.int32(u)) * 8 if inside else 0
    for i in range(count):
        for offset in (0, 8, width * 8, width * 8 + 8):
            prefetch(flat, starts[i + _AHEAD] + offset)
        u, v = moved[0, i] * fx + cx, moved[1, i] * fy + cy
        across, down = (u - np.floor(u), v - np.floor(v)) if starts[i] else (zero, zero)
        channels = bilinear8(flat, starts[i], width * 8, across, down)
        for channel in range(8):
            looked_up[channel, i] = channels[channel]
    return looked_up, moved


@brief_kernel
def _normalised_residuals(seen: Array, moved: Array, points: Array, pose: Array) -> Array:
    roll = np.arctan2(pose[1, 0] - pose[0, 1], pose[0, 0] + pose[1, 1])
    cosine, sine = np.float32(np.cos(roll)), np.float32(np.sin(roll))
    result = np.empty(moved.shape[1], np.float32)
    for i in range(len(result)):
        gap = (moved[2, i] - seen[INVERSE_DEPTH, i]) / moved[4, i]
        # Slopes tell two textures apart better than values do. Blur weakens a slope but keeps its
        # direction, so the tolerance grows with their strength.
        dx = cosine * points[4, i] - sine * points[5, i]
        dy = sine * points[4, i] + cosine * points[5, i]
        strength2 = dx * dx + dy * dy + seen[CONTRAST_DX, i] ** 2 + seen[CONTRAST_DY, i] ** 2
        change2 = (seen[CONTRAST_DX, i] - dx) ** 2 + (seen[CONTRAST_DY, i] - dy) ** 2
        error2 = (
            change2 / (np.float32(0.35) * strength2 + np.float32(0.02) ** 2)
            + np.float32(0.4) * gap * gap
        )
        value = error2 / (error2 + np.float32(1))
        if (gap < -1) | (seen[WEIGHT, i] < 0.5):
            value = np.float32(UNSEEN)
        if gap > 1:
            value = np.float32(IN_FREE_SPACE)
        result[i] = value if seen[SMOOTH, i] > 0.99 else np.float32(UNSEEN)
    return result


@kernel
def normal_equations(
    seen: Array, moved: Array, weights: Array, intrinsics: Array, noise: Array
) -> Array:
    """Cauchy-weighted sums (2, 7, 7), for a step taken in the reference's frame."""
    zero, one = np.float32(0), np.float32(1)
    count = len(weights)
    rows = np.empty((7, count), np.float32)
    systems = np.empty((2, 7, 7))
    edge_noise2, noise_slope2 = noise[EDGE_NOISE] ** 2, (_NOISE_SLOPE * noise[CONTRAST_NOISE]) ** 2
    for term in range(2):
        is_depth = term == 1
        first = INVERSE_DEPTH if is_depth else CONTRAST
        value, dx, dy = seen[first], seen[first + 1], seen[first + 2]
        expected = moved[2] if is_depth else moved[3]
        noise2 = noise[INVERSE_DEPTH_NOISE if is_depth else CONTRAST_NOISE] ** 2
        least_smooth = np.float32(0.99) if is_depth else np.float32(-1)
        depth_term = one if is_depth else zero
        scale, residual = rows[0], rows[6]
        for i in range(count):
            residual[i] = value[i] - expected[i]
            slope2 = dx[i] ** 2 + dy[i] ** 2
            variance = noise2 + edge_noise2 * slope2
            weight = weights[i] * seen[WEIGHT, i] / (variance + residual[i] ** 2 / _CAUCHY_WIDTH2)
            weight *= one if is_depth else slope2 / (slope2 + noise_slope2)
            apart = abs(moved[2, i] - seen[INVERSE_DEPTH, i]) > moved[4, i] * np.float32(2)
            hidden = apart & (seen[SMOOTH, i] > 0.99)
            scale[i] = zero if hidden | (seen[SMOOTH, i] < least_smooth) else np.sqrt(weight)
        for i in range(count):
            rows[1, i] = scale[i] * dy[i] * intrinsics[1]
            rows[2, i] = scale[i] * depth_term * moved[2, i]
            rows[6, i] *= scale[i]
            rows[0, i] = scale[i] * dx[i] * intrinsics[0]
        for i in range(count):
            x, y, inverse_depth = moved[0, i], moved[1, i], moved[2, i]
            gx, gy = rows[0, i], rows[1, i]
            gz = rows[2, i] - gx * x - gy * y
            rows[0, i], rows[1, i], rows[2, i] = (
                gx * inverse_depth,
                gy * inverse_depth,
                gz * inverse_depth,
            )
            rows[3, i], rows[4, i], rows[5, i] = y * gz - gy, gx - x * gz, x * gy - y * gx
        for a in range(7):
            for b in range(a + 1):
                total = zero
                for i in range(count):
                    total += rows[a, i] * rows[b, i]
                systems[term, a, b] = systems[term, b, a] = total
    return systems
