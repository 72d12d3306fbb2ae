"""The faults of an RGB-D camera, structured-light or stereo, and those of a segmenter."""

from collections.abc import Collection

import cv2
import numpy as np

from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.simulation.scene import MaskFaults
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.jit import kernel

RENAMED = 128  # added to the id of a thing whose mask has the wrong class

_USUAL_FAULTS = MaskFaults()
_STEREO_WAVES, _STEREO_SPECKLE = 0.004, 0.002  # 1/m
_MATCHING_WINDOW = 0.012  # radians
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

    def stereo_depth(self, perfect: Array) -> Array:
        """With wavy noise, fattened outlines, pixels that fly between surfaces, and holes."""
        is_valid = (perfect > _RANGE[0]) & (perfect < _RANGE[1])
        exact = np.where(is_valid, 1 / np.maximum(perfect, _RANGE[0]), np.float32(0))
        window = max(round(_MATCHING_WINDOW * self._camera.fx), 1) | 1
        fattened = cv2.dilate(exact, np.ones((3, 3), np.uint8))
        is_flying = self._cut(self._blotches) > -0.3
        inverse = np.where(is_flying, cv2.blur(fattened, (window, window)), fattened)
        inverse += self._bend + _STEREO_WAVES * self._cut(self._blotches)
        inverse += _STEREO_SPECKLE * self._cut(self._speckle)
        at_second_lens = np.arange(self._camera.width) + 0.05 * self._camera.fx * exact
        is_shared = at_second_lens > np.maximum.accumulate(at_second_lens, axis=1) - 1
        is_valid &= is_shared & (self._cut(self._blotches) < 2.4) & (inverse > 0.1)
        return np.where(is_valid, 1 / np.maximum(inverse, np.float32(0.1)), np.float32(0))

    def masks(
        self, things: Array, faults: MaskFaults = _USUAL_FAULTS, ignored: Collection[int] = ()
    ) -> Array:
        """From ids below `RENAMED`. Those `ignored` have no class, and show only when merged."""
        v, u = np.indices(things.shape, np.float32)
        masks = cv2.remap(
            things,
            u + faults.outline * self._cut(self._blotches),
            v + faults.outline * self._cut(self._blotches),
            cv2.INTER_NEAREST,
        )
        chances = self._rng.random(256)
        ids = (np.arange(256) * (chances > faults.missed)).astype(np.uint8)
        ids[list(ignored)] = 0
        ids[:RENAMED] += np.uint8(RENAMED) * ((ids > 0) & (chances > 1 - faults.renamed))[:RENAMED]
        for thing in np.unique(masks) if faults.merged else ():
            if ids[thing] and self._rng.random() < faults.merged:
                near = cv2.dilate((masks == thing).view(np.uint8), np.ones((9, 9), np.uint8))
                ids[np.setdiff1d(masks[near > 0], [0])] = ids[thing]
        return cv2.dilate(ids.take(masks), np.ones((3, 3), np.uint8))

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
