"""All that the stages assume of the camera, apart from its intrinsics."""

import math
from dataclasses import astuple, dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.support.arrays import Array

# The order of `SensorModel.noise_terms`
INVERSE_DEPTH_NOISE, DEPTH_DISTORTION, CONTRAST_NOISE, EDGE_NOISE = range(4)

# Tolerances must also absorb the errors of poses and of interpolation, however good the camera is.
_LEAST_TOLERATED_NOISE, _LEAST_TOLERATED_DISTORTION = 0.002, 0.03
# Depth's errors repeat from frame to frame, so less noise than this earns it no more weight.
_LEAST_ALIGNED_NOISE = 0.003

Metres = TypeVar("Metres", float, Array)


@dataclass(frozen=True)
class SensorModel:
    """The noise and the timing of an RGB-D camera. It starts as a Kinect, and is learnt as it runs.

    Noise is one standard deviation, in the working image of about 320x240 pixels. A camera that
    triangulates has the same noise in inverse depth at every range, so its noise in depth grows
    with the square of the range.
    """

    inverse_depth_noise: float = 0.003  # 1/m: 3 mm at one metre, 27 mm at three
    least_depth_noise: float = 0.001  # m, however near the surface is
    # 1/m of inverse depth per radian across the image. Unlike noise, it does not average out.
    depth_distortion: float = 0.05
    reliable_range: float = 3.5  # m; depth beyond it is too poor to earn a feature more trust
    contrast_noise: float = 0.010  # grey levels over the mean of those round the pixel
    edge_noise: float = 0.25  # pixels by which blur and calibration shift every edge
    corner_noise: float = 0.7  # pixels, of a feature's place
    readout_time: float = 0.0  # s from the top row to the bottom row; negative if read upwards
    # Share of a step or a turn by which imperfect calibration makes its measurement err
    calibration_error: float = 0.01
    # The real error of a visual pose over its nominal sigma, from how well the links agree
    pose_error_scale: float = 2.0
    color_depth_offset: float = 1.0  # pixels between a step in depth and its edge in colour
    nearest_depth: float = 0.5  # m; the camera has given readings from here
    furthest_depth: float = 4.5  # m; to here
    frame_period: float = 1 / 30  # s
    projector_dots: float = 0.0  # share of the recent images that showed an emitter's pattern

    @property
    def tolerated_noise(self) -> float:
        """1/m: the noise of inverse depth that tolerances are multiples of."""
        return max(self.inverse_depth_noise, _LEAST_TOLERATED_NOISE)

    def depth_noise(self, depth: Metres) -> Metres:
        """Metres, of one reading at this depth."""
        return self.least_depth_noise + self.tolerated_noise * depth * depth

    def systematic_covariance(self, motion: Array, scene_depth: float) -> Array:
        """(6, 6): the error of a measured (4, 4) motion that no number of pixels averages out.

        It grows with how far the scene, `scene_depth` metres away, has moved in the image.
        """
        distance, angle = se3.separation(np.eye(4), motion)
        sigma = self.calibration_error * math.hypot(distance / scene_depth, angle)
        return np.diag(np.repeat([sigma * scene_depth, sigma], 3) ** 2)

    @cached_property
    def noise_terms(self) -> Array:
        """(4,) float32: what the kernels of dense alignment need."""
        terms = (
            max(self.inverse_depth_noise, _LEAST_ALIGNED_NOISE),
            max(self.depth_distortion, _LEAST_TOLERATED_DISTORTION),
            self.contrast_noise,
            self.edge_noise,
        )
        return np.array(terms, np.float32)

    def to_array(self) -> Array:
        return np.array(astuple(self), np.float64)

    @staticmethod
    def from_array(values: Array) -> "SensorModel":
        return SensorModel(*values.tolist())


DEFAULT_SENSOR = SensorModel()
