"""Image pyramids laid out for dense alignment."""

from dataclasses import dataclass

import cv2
import numpy as np

from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.jit import kernel

LEVELS = 3

# The channels of a level, interleaved so that one lookup touches one cache line. Depth is held
# as its inverse, "nearness", which is linear across a plane and has even noise at all ranges.
CONTRAST, CONTRAST_DX, CONTRAST_DY, NEARNESS, NEARNESS_DX, NEARNESS_DY, SMOOTH, WEIGHT = range(8)

_SURROUND = (9, 9)  # pixels; removing their mean removes vignetting and exposure
_DARK_LEVEL = 50.0  # grey levels; keeps noise in the dark from passing as contrast
_DEPTH_STEP = np.float32(0.05)  # relative change of depth that is an edge rather than a slope


@dataclass(frozen=True)
class Level:
    camera: Camera
    maps: Array  # (H, W, 8) float32
    depth: Array  # (H, W) float32, metres
    gray: Array  # (H, W) float32


Pyramid = list[Level]


def build_pyramid(
    camera: Camera, gray: Array, depth: Array, weight: Array | None = None
) -> Pyramid:
    """Finest level first. `weight` (0 to 1) says how far each pixel belongs to what is tracked."""
    image = gray.astype(np.float32)
    weight = np.ones_like(depth) if weight is None else weight
    levels = []
    for index in range(LEVELS):
        if index:
            camera, depth = camera.halved(), halve_depth(depth)
            image, weight = halve(image), halve(weight)
        sharp = cv2.GaussianBlur(image, (3, 3), 0.7)
        surround = cv2.blur(image, _SURROUND)
        contrast = (sharp - surround) / (surround + _DARK_LEVEL)
        levels.append(Level(camera, _interleave(contrast, depth, weight), depth, image))
    return levels


def halve(image: Array) -> Array:
    size = (image.shape[1] // 2, image.shape[0] // 2)
    return cv2.resize(image, size, interpolation=cv2.INTER_AREA)


@kernel
def halve_depth(depth: Array) -> Array:
    """The mean of each 2x2 block's nearest surface, so that no point hangs between two."""
    result = np.empty((depth.shape[0] // 2, depth.shape[1] // 2), np.float32)
    zero, one, far = np.float32(0), np.float32(1), np.float32(1e9)
    for v in range(result.shape[0]):
        top, bottom = depth[2 * v], depth[2 * v + 1]
        for u in range(result.shape[1]):
            block = (top[2 * u], top[2 * u + 1], bottom[2 * u], bottom[2 * u + 1])
            limit = far
            for z in block:
                limit = min(limit, z if z > zero else far)
            limit *= one + _DEPTH_STEP
            total, count = zero, zero
            for z in block:
                inside = one if (z > zero) & (z < limit) else zero
                total += inside * z
                count += inside
            result[v, u] = total / max(count, one)
    return result


@kernel
def _interleave(contrast: Array, depth: Array, weight: Array) -> Array:
    height, width = depth.shape
    zero, half, one = np.float32(0), np.float32(0.5), np.float32(1)
    nearness = np.empty_like(depth)
    for v in range(height):
        for u in range(width):
            nearness[v, u] = one / depth[v, u] if depth[v, u] > zero else zero
    maps = np.empty((height, width, 8), np.float32)
    maps[0], maps[-1], maps[:, 0], maps[:, -1] = zero, zero, zero, zero
    for v in range(1, height - 1):
        for u in range(1, width - 1):
            centre = nearness[v, u]
            left, right = nearness[v, u - 1], nearness[v, u + 1]
            up, down = nearness[v - 1, u], nearness[v + 1, u]
            bend = max(abs(left + right - centre - centre), abs(up + down - centre - centre))
            smooth = one if bend < _DEPTH_STEP * centre else zero
            maps[v, u, CONTRAST] = contrast[v, u]
            maps[v, u, CONTRAST_DX] = half * (contrast[v, u + 1] - contrast[v, u - 1])
            maps[v, u, CONTRAST_DY] = half * (contrast[v + 1, u] - contrast[v - 1, u])
            maps[v, u, NEARNESS] = centre
            maps[v, u, NEARNESS_DX] = smooth * half * (right - left)
            maps[v, u, NEARNESS_DY] = smooth * half * (down - up)
            maps[v, u, SMOOTH] = smooth
            maps[v, u, WEIGHT] = weight[v, u]
    return maps
