"""Regions of a frame that may be objects: a segmenter's masks, and whatever moves."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.values.results import Detection, TrackedFrame
from dynamic_slam_ros.vision.regions import Window, eroded, grow

LEAST_PIXELS = 200
_LEAST_MOVING_PIXELS = 500


@dataclass(frozen=True)
class Region:
    mask: Array
    detection: Detection | None  # None for a region that is known only to move

    @property
    def class_name(self) -> str | None:
        return self.detection.class_name if self.detection else None


def barred_pixels(tracked: TrackedFrame, never_mapped: Collection[str]) -> Array:
    """Those without depth, and those of a class that must never become an object."""
    barred = tracked.frame.depth == 0
    return (
        barred if tracked.instances is None else barred | tracked.instances.of_classes(never_mapped)
    )


def detected_regions(tracked: TrackedFrame, never_mapped: Collection[str]) -> list[Region]:
    instances = tracked.instances
    if instances is None:
        return []
    regions = [
        Region(instances.labels == label, detection)
        for label, detection in enumerate(instances.detections, start=1)
        if detection.class_name not in never_mapped
    ]
    return [region for region in regions if np.count_nonzero(region.mask) >= LEAST_PIXELS]


def moving_region(
    tracked: TrackedFrame, free: Array, tried: list[Window], rng: np.random.Generator
) -> Region | None:
    """One connected moving surface among the `free` pixels: best a large, near and untried one."""
    moving = free & (tracked.static < 0.5)
    core = np.flatnonzero(eroded(moving, 4))
    if not len(core):
        return None
    seed = np.zeros(moving.shape, np.uint8)
    fresh = np.ones(moving.shape, np.float32)
    for window in tried:
        fresh[window] *= 0.2
    odds = fresh.ravel()[core] / tracked.frame.depth.ravel()[core].astype(float) ** 2
    seed.flat[rng.choice(core, p=odds / odds.sum())] = 1
    mask = grow(seed, tracked.frame.depth, moving, steps=sum(moving.shape)).view(bool)
    return Region(mask, None) if np.count_nonzero(mask) >= _LEAST_MOVING_PIXELS else None
