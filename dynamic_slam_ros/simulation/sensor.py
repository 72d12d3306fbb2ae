"""The faults of a structured-light RGB-D camera, and those of a segmenter."""

import cv2
import numpy as np

from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.jit import kernel

_EXPOSURE_TIME = 0.01  # seconds
_INVERSE_DEPTH_STEP = 1 / 348  # 1/m: an eighth of a pixel of disparity at a Kinect's baseline
_INVERSE_DEPTH_NOISE, _BEND = 0.0010, 0.002  # 1/m
_RANGE = (0.3, 8.0)  # metres
_SPARE = 64  # Noise is cut from a sheet this much larger, at a random place.


class Sensor:
    def __init__(self, camera: Camera, rng: np.random.Generator) -> None:
        self._camera, self._rng = camera, rng
        v, u = np.indices(camera.shape)
        x, y = (u - camera.cx) / camera.fx, (v - camera.cy) / camera.fy
        self._vignette = (1 / (1 + 0.6 * (x * x + y * y))).astype(np.float32)
        self._bend = (_BEND * (3 * (x * x + y * y) + rng.normal(0, 0.5) * x - 0.5)).astype(
            np.float32
        )
        shape = (camera.height + _SPARE, camera.width + _SPARE)
        self._white = rng.standard_normal(shape, np.float32)
        self._speckle, self._blotches = (_smooth_noise(rng, shape, size) for size in (1.0, 5.0))
        self._gain = 1.0

    def color(self, perfect: Array, velocity: Array, seconds: float) -> Array:
        """With blur from the camera's twist, vignetting, a hunting auto-exposure and noise."""
        smear = (velocity[[4, 3]] * (1, -1) + velocity[:2] / 2.5) * self._camera.fx * _EXPOSURE_TIME
        image = cv2.GaussianBlur(perfect, (3, 3), 0.6)
        if np.abs(smear).max() > 1:
            reach = int(np.abs(smear).max() / 2) + 1
            streak = np.zeros((2 * reach + 1,) * 2, np.float32)
            for along in np.linspace(-0.5, 0.5, 4 * reach):
                streak[tuple(np.rint(reach + along * smear[::-1]).astype(int))] += 1 / (4 * reach)
            image = cv2.filter2D(image, -1, streak)
        wanted = 135 / max(float(image[::8, ::8].mean()), 20) * (1 + 0.15 * np.sin(1.3 * seconds))
        self._gain += 0.15 * (wanted - self._gain)
        return _expose(image, self._vignette * np.float32(self._gain), self._cut(self._white))

    def depth(self, perfect: Array) -> Array:
        """With steps, noise, a bend, ragged edges, projector shadows and holes."""
        shadow = round(0.04 * self._camera.fx)  # pixels per unit of inverse depth
        noise = self._cut(self._speckle), self._cut(self._white), self._cut(self._blotches)
        return _measure(perfect, self._bend, *noise, shadow)

    def masks(self, things: Array) -> Array:
        """Outlines that are off by a few pixels, and one thing in ten missed altogether."""
        v, u = np.indices(things.shape, np.float32)
        masks = cv2.remap(
            things,
            u + 2 * self._cut(self._blotches),
            v + 2 * self._cut(self._blotches),
            cv2.INTER_NEAREST,
        )
        masks = cv2.dilate(masks, np.ones((3, 3), np.uint8))
        return (np.arange(256) * (self._rng.random(256) > 0.1)).astype(np.uint8).take(masks)

    def _cut(self, sheet: Array) -> Array:
        top, left = self._rng.integers(_SPARE, size=2)
        return np.ascontiguousarray(
            sheet[top : top + self._camera.height, left : left + self._camera.width]
        )


def _smooth_noise(rng: np.random.Generator, shape: tuple[int, int], size: float) -> Array:
    noise = cv2.GaussianBlur(rng.standard_normal(shape, np.float32), (0, 0), size)
    return noise / noise.std()


@kernel
def _expose(image: Array, gain: Array, noise: Array) -> Array:
    exposed = np.empty_like(image)
    for v in range(image.shape[0]):
        for u in range(image.shape[1]):
            for channel in range(3):
                exposed[v, u, channel] = min(
                    max(image[v, u, channel] * gain[v, u] + 2.5 * noise[v, u], 0.0), 255.0
                )
    return exposed


@kernel
def _measure(
    perfect: Array, bend: Array, speckle: Array, white: Array, blotches: Array, shadow: int
) -> Array:
    height, width = perfect.shape
    depth = np.zeros_like(perfect)
    for v in range(height):
        lit_from = -1e9  # The projector sits beside the lens; what is nearer hides what follows it.
        for u in range(width):
            z = perfect[v, min(max(u + int(white[v, u] * 0.8), 0), width - 1)]
            if not _RANGE[0] < z < _RANGE[1]:
                continue
            at_projector = u + shadow / z
            is_lit = at_projector > lit_from - 1
            lit_from = max(lit_from, at_projector)
            if is_lit and blotches[v, u] < 2.7 - 0.1 * z:
                inverse_depth = 1 / z + bend[v, u] + _INVERSE_DEPTH_NOISE * speckle[v, u]
                depth[v, u] = 1 / (
                    np.rint(inverse_depth / _INVERSE_DEPTH_STEP) * _INVERSE_DEPTH_STEP
                )
    return depth
