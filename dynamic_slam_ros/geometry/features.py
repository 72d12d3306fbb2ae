"""Evenly spread corners with depth and ORB descriptors, and their matching."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.jit import kernel
from dynamic_slam_ros.support.simd import count_bits

_CELL = 8  # pixels; one corner at most in each, so that a loud shirt cannot outvote a plain room
_MOST_CORNERS = 800
_LEAST_CORNERNESS = 2e-5
_PATCH_RADIUS = 10
_BORDER = 16  # added round the image, since its rim may be all that an obstacle leaves free
_MOST_DIFFERENT_BITS = 64
_RIVAL_RATIO = 0.85


@dataclass(frozen=True)
class Features:
    pixels: Array  # (N, 2) float32
    points: Array  # (N, 3) float32, in the camera's frame
    descriptors: Array  # (N, 4) uint64

    def __len__(self) -> int:
        return len(self.pixels)

    def subset(self, keep: Array) -> "Features":
        return Features(self.pixels[keep], self.points[keep], self.descriptors[keep])

    def at(self, image: Array) -> Array:
        u, v = np.rint(self.pixels).astype(int).T
        return image[v, u]


def detect(camera: Camera, gray: Array, depth: Array, cell: int = _CELL) -> Features:
    corners = _best_per_cell(cv2.cornerMinEigenVal(gray, 3), depth, cell)
    corners = corners[np.argsort(-corners[:, 3], kind="stable")[:_MOST_CORNERS]]
    pixels = np.ascontiguousarray(corners[:, :2])
    points = camera.lift(*corners[:, :3].T).astype(np.float32)
    if len(pixels) == 0:
        return Features(pixels, points, np.zeros((0, 4), np.uint64))
    padded = cv2.copyMakeBorder(gray, *[_BORDER] * 4, cv2.BORDER_REPLICATE)
    centres = pixels + _BORDER
    keypoints = [
        cv2.KeyPoint(u, v, 1.0, angle)
        for (u, v), angle in zip(centres.tolist(), _angles(padded, centres).tolist(), strict=True)
    ]
    orb = cv2.ORB.create(nlevels=1, edgeThreshold=_BORDER, patchSize=2 * _PATCH_RADIUS + 1)
    return Features(pixels, points, orb.compute(padded, keypoints)[1].view(np.uint64))


def match(
    query: Features, known: Features, expected: Array | None = None, radius: float = 1e9
) -> tuple[Array, Array]:
    """Indices into `query` and `known` of clear, mutual best matches.

    `expected` (N, 2) is where the known features should appear, give or take `radius` pixels.
    """
    expected = known.pixels if expected is None else expected
    partner = _match(
        np.ascontiguousarray(query.descriptors.T),
        np.ascontiguousarray(query.pixels.T),
        known.descriptors,
        expected.astype(np.float32),
        np.float32(radius),
    )
    matched = np.flatnonzero(partner >= 0)
    return matched, partner[matched]


@kernel
def _best_per_cell(cornerness: Array, depth: Array, cell: int) -> Array:
    """Rows of (u, v, depth, cornerness), to a fraction of a pixel."""
    height, width = depth.shape
    corners = np.empty(((height // cell + 1) * (width // cell + 1), 4), np.float32)
    count = 0
    for top in range(2, height - 2, cell):
        for left in range(2, width - 2, cell):
            best, u, v = _LEAST_CORNERNESS, -1, -1
            for row in range(top, min(top + cell, height - 2)):
                for column in range(left, min(left + cell, width - 2)):
                    if cornerness[row, column] > best:
                        best, u, v = cornerness[row, column], column, row
            if u < 0 or depth[v, u] <= 0:
                continue
            west, east = cornerness[v, u - 1], cornerness[v, u + 1]
            north, south = cornerness[v - 1, u], cornerness[v + 1, u]
            if max(west, east, north, south) >= best:
                continue
            corners[count, 0] = u + (east - west) / (4 * best - 2 * (east + west))
            corners[count, 1] = v + (south - north) / (4 * best - 2 * (south + north))
            corners[count, 2], corners[count, 3] = depth[v, u], best
            count += 1
    return corners[:count]


@kernel
def _angles(gray: Array, centres: Array) -> Array:
    """Degrees from each centre to its patch's centroid of brightness."""
    angles = np.empty(len(centres), np.float32)
    for i in range(len(centres)):
        u, v = int(centres[i, 0] + 0.5), int(centres[i, 1] + 0.5)
        moment_u, moment_v = 0, 0
        for dv in range(-_PATCH_RADIUS, _PATCH_RADIUS + 1, 2):
            reach = int(math.sqrt(_PATCH_RADIUS**2 - dv * dv))
            for du in range(-reach, reach + 1):
                moment_u += du * gray[v + dv, u + du]
                moment_v += dv * gray[v + dv, u + du]
        angles[i] = math.degrees(math.atan2(moment_v, moment_u)) % 360
    return angles


@kernel
def _match(query: Array, pixels: Array, known: Array, expected: Array, radius: float) -> Array:
    count = query.shape[1]
    no_match = np.int32(999)
    best, rival = np.full(count, no_match, np.int32), np.full(count, no_match, np.int32)
    partner = np.full(count, -1, np.int32)
    distances = np.empty(count, np.int32)
    best_of_known = np.empty(len(known), np.int32)
    for k in range(len(known)):
        u, v = expected[k, 0], expected[k, 1]
        a, b, c, d = known[k, 0], known[k, 1], known[k, 2], known[k, 3]
        least = no_match
        for q in range(count):
            bits = count_bits(query[0, q] ^ a) + count_bits(query[1, q] ^ b)
            bits += count_bits(query[2, q] ^ c) + count_bits(query[3, q] ^ d)
            near = max(abs(pixels[0, q] - u), abs(pixels[1, q] - v)) < radius
            distances[q] = np.int32(bits) if near else no_match
            least = min(least, distances[q])
        best_of_known[k] = least
        for q in range(count):
            rival[q] = min(rival[q], max(best[q], distances[q]))
            partner[q] = np.int32(k) if distances[q] < best[q] else partner[q]
            best[q] = min(best[q], distances[q])
    for q in range(count):
        clear = best[q] <= _MOST_DIFFERENT_BITS and best[q] < _RIVAL_RATIO * rival[q]
        if not clear or best[q] > best_of_known[partner[q]]:
            partner[q] = -1
    return partner
