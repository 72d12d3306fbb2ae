"""Light that changes from frame to frame."""

import numpy as np

from dynamic_slam_ros.support.arrays import Array


def spotlight(shape: tuple[int, ...], centre: Array, radius: float, edge: float = 0.3) -> Array:
    """(H, W) float32, 1 inside the beam and 0 outside. Lengths are in widths of the image."""
    v, u = (np.arange(size, dtype=np.float32) / shape[1] for size in shape[:2])
    distance = np.hypot(u - float(centre[0]), v[:, None] - float(centre[1]))
    return np.clip(0.5 + (radius - distance) / (edge * radius), 0, 1).astype(np.float32)


def under_moving_spotlight(color: Array, seconds: float) -> Array:
    """A dim room and a beam, bright enough to saturate, that sweeps the view twice a second."""
    centre = np.array([0.5 + 0.35 * np.sin(6.3 * seconds), 0.375 + 0.25 * np.sin(4.1 * seconds)])
    gain = 0.35 + 1.4 * spotlight(color.shape, centre, 0.25)
    return np.minimum(color * gain[..., None], 255).astype(np.uint8)
