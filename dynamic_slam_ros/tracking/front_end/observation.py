"""A frame prepared for tracking."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.stamps import SECOND
from dynamic_slam_ros.tracking.front_end.projector_dots import (
    has_projector_dots,
    without_projector_dots,
)
from dynamic_slam_ros.values.frame import Frame
from dynamic_slam_ros.values.sensor_model import DEFAULT_SENSOR, SensorModel
from dynamic_slam_ros.vision.clusters import Clusters, cluster
from dynamic_slam_ros.vision.features import Features, detect
from dynamic_slam_ros.vision.pyramid import Pyramid, build_pyramid, halve, halve_depth
from dynamic_slam_ros.vision.sampling import Samples, sample

_MOST_WORKING_PIXELS = 120_000
COARSE_CELL = 3
_SAMPLE_CELLS = (4, COARSE_CELL, 2)


@dataclass(frozen=True)
class Prepared:
    """A frame at working size with its features: the work that needs no tracker state."""

    frame: Frame
    features: Features
    full_frame: Frame | None = None  # as it came, for the object tracker
    had_projector_dots: bool = False  # They are gone from `frame`.


@dataclass(frozen=True)
class Observation:
    """A frame at working size and free of rolling shutter, with all that alignment needs of it."""

    frame: Frame
    gray: Array  # (H, W) uint8
    pyramid: Pyramid
    samples: list[Samples]  # per pyramid level that is aligned, finest first
    clusters: Clusters
    features: Features

    @property
    def sensor(self) -> SensorModel:
        return self.samples[0].sensor


def prepare(frame: Frame) -> Prepared:
    small = at_working_size(frame)
    has_dots = has_projector_dots(small.color)
    if has_dots:
        small = replace(small, color=without_projector_dots(small.color))
    return Prepared(small, detect(small.camera, to_gray(small), small.depth), frame, has_dots)


def repeats_color(prepared: Prepared, before: Prepared, within: float) -> bool:
    """Whether it has new depth, but the colour image of a frame at most `within` seconds before.

    In dim light a RealSense halves its colour rate and sends each image twice. Aligned to, the
    copy would say with great certainty that the camera stands still.
    """
    frame, other = prepared.frame, before.frame
    return (
        len(prepared.features) > 0
        and abs(frame.stamp - other.stamp) <= SECOND * within
        and np.array_equal(frame.color[::16], other.color[::16])  # a quick way out
        and np.array_equal(frame.color, other.color)
        and not np.array_equal(frame.depth, other.depth)
    )


def observe(
    frame: Frame, features: Features, is_seeded: bool = True, sensor: SensorModel = DEFAULT_SENSOR
) -> Observation:
    """Features bring the pose within reach of two levels; without a seed it takes all three."""
    gray = to_gray(frame)
    pyramid = build_pyramid(frame.camera, gray, frame.depth)
    return Observation(
        frame=frame,
        gray=gray,
        pyramid=pyramid,
        samples=sample_levels(pyramid[: 2 if is_seeded else 3], sensor),
        clusters=cluster(pyramid),
        features=features,
    )


def sample_levels(pyramid: Pyramid, sensor: SensorModel = DEFAULT_SENSOR) -> list[Samples]:
    return [
        sample(level, cell, sensor=sensor)
        for level, cell in zip(pyramid, _SAMPLE_CELLS, strict=False)
    ]


def to_gray(frame: Frame) -> Array:
    return cv2.cvtColor(frame.color, cv2.COLOR_RGB2GRAY)


def at_working_size(frame: Frame) -> Frame:
    """About 320x240. Depth sensors resolve no more, and averaging takes noise out."""
    if frame.depth.size <= _MOST_WORKING_PIXELS:
        return frame
    camera, color, depth = frame.camera.halved(), halve(frame.color), halve_depth(frame.depth)
    return replace(frame, camera=camera, color=color, depth=depth)
