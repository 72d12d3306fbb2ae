"""Seeded textures with detail at every scale, as photographs have."""

from functools import cache

import cv2
import numpy as np

from dynamic_slam_ros.support.arrays import Array

SIZE = 512
LEVELS = 6
_COUNT = 12


@cache
def texture_bank(seed: int = 0) -> Array:
    """(count, 2 SIZE, SIZE, 3) uint8. Level l is SIZE >> l square and starts at row `level_row`."""
    rng = np.random.default_rng(seed)
    bank = np.zeros((_COUNT, 2 * SIZE, SIZE, 3), np.uint8)
    for atlas in bank:
        image, row = _dead_leaves(rng), 0
        for _ in range(LEVELS):
            atlas[row : row + len(image), : len(image)] = image
            row += len(image)
            image = cv2.pyrDown(image)
    return bank


def _dead_leaves(rng: np.random.Generator) -> Array:
    """Shapes dropped on top of each other, large ones first."""
    image = np.full((SIZE, SIZE, 3), 140, np.uint8)
    saturation, round_share = rng.uniform(5, 35), rng.uniform(0, 0.7)
    for radius in np.sort(np.minimum(3 / rng.uniform(0.001, 1, 900) ** 0.65, 90))[::-1]:
        centre = rng.uniform(0, SIZE, 2)
        color = np.clip(rng.uniform(40, 230) + rng.normal(0, saturation, 3), 0, 255).tolist()
        if rng.random() < round_share:
            cv2.circle(image, centre.astype(int).tolist(), int(radius), color, -1, cv2.LINE_AA)
        else:
            size = radius * rng.uniform(0.6, 2.6, 2)
            corners = cv2.boxPoints(
                (centre.tolist(), size.tolist(), rng.choice([0, rng.uniform(0, 90)]))
            )
            cv2.fillConvexPoly(image, corners.astype(np.int32), color, cv2.LINE_AA)
    return image
