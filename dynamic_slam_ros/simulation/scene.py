"""What a simulated scene is made of."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.geometry.mesh import Mesh
from dynamic_slam_ros.simulation.robot import Robot
from dynamic_slam_ros.support.arrays import Array

Motion = Callable[[float], Array]  # seconds to a pose in the world

VGA_CAMERA = Camera(640, 480, 525.0, 525.0, 319.5, 239.5)


@dataclass(frozen=True)
class Material:
    texture: int
    texels_per_metre: float
    tint: tuple[float, float, float] = (1.0, 1.0, 1.0)
    contrast: float = 1.0
    offset: tuple[float, float] = (0.0, 0.0)  # texels

    @staticmethod
    def random(
        rng: np.random.Generator, texels_per_metre: float, contrast: float = 1.0
    ) -> "Material":
        red, green, blue = rng.uniform(0.7, 1.2, 3)
        across, down = rng.uniform(0, 512, 2)
        return Material(
            int(rng.integers(1000)), texels_per_metre, (red, green, blue), contrast, (across, down)
        )


@dataclass(frozen=True)
class Part:
    """A rigid, textured piece. Its texture is fixed in its own frame."""

    mesh: Mesh
    material: Material
    motion: Motion


@dataclass(frozen=True)
class Thing:
    """What a segmenter would call one instance."""

    name: str
    class_name: str
    parts: list[Part]


@dataclass(frozen=True)
class MaskFaults:
    """How a segmenter errs. The chances are for each thing in each frame."""

    outline: float = 2.0  # pixels by which it is off
    missed: float = 0.1
    merged: float = 0.0  # with whatever touches it in the image, a hand included
    renamed: float = 0.0  # to another class


ROUGH_MASKS = MaskFaults(outline=4.0, missed=0.3, merged=0.3, renamed=0.2)


@dataclass(frozen=True)
class Scene:
    seconds: float
    camera_motion: Motion  # of the optical frame
    scenery: list[Part]
    things: list[Thing] = field(default_factory=list)
    robot: Robot | None = None
    camera: Camera = VGA_CAMERA
    rate: float = 30.0  # frames per second
    is_stereo: bool = False  # depth as from a RealSense, and not by structured light
    mask_faults: MaskFaults = MaskFaults()

    @property
    def times(self) -> Array:
        return np.arange(round(self.seconds * self.rate)) / self.rate


def standing_at(pose: Array) -> Motion:
    return lambda _: pose
