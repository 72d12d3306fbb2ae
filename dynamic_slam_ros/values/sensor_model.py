"""All that the stages assume of the camera, apart from its intrinsics."""

from dataclasses import astuple, dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from dynamic_slam_ros.support.arrays import Array

# The order of `SensorModel.noise_terms`
INVERSE_DEPTH_NOISE, DEPTH_DISTORTION, CONTRAST_NOISE, EDGE_NOISE = range(4)

Metres = TypeVar("Metres", float, Array)


@dataclass(frozen=True)
class SensorModel:
    """The noise and the timing of an RGB-D camera. The defaults are those of a Kinect.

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

    def depth_noise(self, depth: Metres) -> Metres:
        """Metres, of one reading at this depth."""
        return self.least_depth_noise + self.inverse_depth_noise * depth * depth

    @cached_property
    def noise_terms(self) -> Array:
        """(4,) float32: what the kernels of dense alignment need."""
        terms = (
            self.inverse_depth_noise,
            self.depth_distortion,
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
