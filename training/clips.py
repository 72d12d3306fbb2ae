"""Short RGB-D clips with true poses, from the simulator or from a user's recordings."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np

from dynamic_slam_ros.evaluation import metrics
from dynamic_slam_ros.geometry import se3, shapes
from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.geometry.mesh import Mesh
from dynamic_slam_ros.geometry.trajectory import Trajectory
from dynamic_slam_ros.networks.images import OBJECT_SIZE, SCENE_SIZE
from dynamic_slam_ros.sensors.recordings.recording import open_recording
from dynamic_slam_ros.sensors.settings import FrameSettings, InputSettings
from dynamic_slam_ros.simulation import props
from dynamic_slam_ros.simulation.renderer import Renderer
from dynamic_slam_ros.simulation.scene import Material, Part, standing_at
from dynamic_slam_ros.simulation.sensor import Sensor
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.errors import InputError
from dynamic_slam_ros.vision.pyramid import halve, halve_depth
from dynamic_slam_ros.vision.regions import resize_labels
from training.command import Rng

_FRAMES = (0, 1, 3, 7, 12)  # of a 30 Hz camera, which gives gaps from 1 to 12
_TEXTURE_BANKS = 16
_UP = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True)
class Still:
    camera: Camera
    gray: Array  # uint8
    depth: Array  # float16, metres
    world_from_camera: Array


Clip = list[Still]


def room_clips(rng: Rng, count: int) -> Iterator[Clip]:
    """Of one cluttered room, from a fast hand-held camera."""
    half, height = rng.uniform(2, 3.5), rng.uniform(0.4, 0.9)
    parts = props.room(rng, half) + props.table(rng, 0, 0, height, tuple(rng.uniform(0.8, 2, 2)))
    for _ in range(rng.integers(8, 40)):
        x, y = rng.normal(0, 0.55, 2)
        size, level = rng.uniform(0.04, 0.4), height * (max(abs(x), abs(y)) < 0.8)
        place = props.on_floor(x, y, rng.uniform(0, 7), level + size / 3)
        parts.append(Part(_solid(rng, size), Material.random(rng, 300), standing_at(place)))
    renderer = _renderer(rng, parts)
    for _ in range(count):
        focal = rng.uniform(190, 310)
        camera = Camera(320, 240, focal, focal, *rng.normal((159.5, 119.5), 4))
        bearing, reach = rng.uniform(0, 7), rng.uniform(0.6, half - 0.7)
        eye = (reach * np.cos(bearing), reach * np.sin(bearing), height + rng.uniform(0.45, 0.9))
        aim = rng.normal((0, 0, height), (0.3, 0.3, 0.1) if rng.random() < 0.7 else (2, 2, 0.4))
        speed = rng.normal(0, np.repeat([0.3, 0.5], 3)) * rng.uniform(0.2, 1.5)
        start, sensor = looking_at(np.array(eye), aim), Sensor(camera, rng)
        start = start @ se3.from_xyz_rpy(0, 0, 0, yaw=rng.normal(0, 0.15))
        yield [
            _shot(rng, renderer, sensor, camera, start @ se3.exp(speed * frame / 30), speed)
            for frame in _FRAMES
        ]


def object_clip(rng: Rng) -> Clip:
    """Of one turning thing, cut out as the object tracker cuts it out."""
    size = rng.uniform(0.15, 0.6)
    parts = [
        Part(
            _solid(rng, size),
            Material.random(rng, 120 / size),
            standing_at(se3.exp(rng.normal(0, np.repeat([0.15 * size, 1], 3)))),
        )
        for _ in range(rng.integers(1, 4))
    ]
    renderer, distance = _renderer(rng, parts), 0.4 + size * rng.uniform(1, 4)
    focal = 2 * OBJECT_SIZE[0] * distance / size * rng.uniform(0.45, 0.9)
    camera = Camera(2 * OBJECT_SIZE[0], 2 * OBJECT_SIZE[1], focal, focal, *np.array(OBJECT_SIZE))
    sensor, spin = Sensor(camera, rng), rng.normal(0, np.repeat([0.2 * size, 0.8], 3))
    clip = []
    for frame in _FRAMES:
        pose = se3.exp(spin * frame / 30) @ se3.from_xyz_rpy(0, 0, -distance)
        still = _shot(rng, renderer, sensor, camera, pose, np.zeros(6))
        inside = (still.depth > 0).view(np.uint8)
        surround = np.uint8(cv2.mean(still.gray, inside)[0])
        clip.append(replace(still, gray=np.where(inside, still.gray, surround)))
    return clip


def recorded_clips(path: Path) -> list[Clip]:
    """The poses are the recording's ground truth, which may be a `trajectory.txt` of `run`."""
    recording = open_recording(path, InputSettings(), FrameSettings())
    truth, stills = recording.ground_truth().get("camera", Trajectory()), []
    for frame in recording.frames():
        if len(known := metrics.match(Trajectory([frame.stamp], [np.eye(4)]), truth)):
            gray = cv2.cvtColor(frame.color, cv2.COLOR_RGB2GRAY)
            stills.append(
                Still(
                    frame.camera.resized(*SCENE_SIZE),
                    cv2.resize(gray, SCENE_SIZE, interpolation=cv2.INTER_AREA),
                    resize_labels(frame.depth, SCENE_SIZE[::-1]).astype(np.float16),
                    known.truth[0],
                )
            )
    if len(stills) <= _FRAMES[-1]:
        raise InputError(
            f"{path} has under {_FRAMES[-1] + 1} frames with a true pose. Give a folder a "
            "groundtruth.txt, or a bag a /ground_truth/camera topic."
        )
    starts = range(len(stills) - _FRAMES[-1])
    return [[stills[start + frame] for frame in _FRAMES] for start in starts]


def looking_at(eye: Array, aim: Array) -> Array:
    forward = (aim - eye) / np.linalg.norm(aim - eye)
    right = np.cross(forward, _UP) / np.linalg.norm(np.cross(forward, _UP))
    pose = np.eye(4)
    pose[:3] = np.stack([right, np.cross(forward, right), forward, eye], axis=1)
    return pose


def _solid(rng: Rng, size: float) -> Mesh:
    if rng.random() < 0.7:
        return shapes.box(*size * rng.permutation([1, rng.uniform(0.4, 1), rng.uniform(0.05, 1)]))
    if rng.random() < 0.7:
        return shapes.cylinder(size * rng.uniform(0.1, 0.5), size)
    return shapes.sphere(size / 2)


def _renderer(rng: Rng, parts: list[Part]) -> Renderer:
    """Real rooms have many plain surfaces, and dark ones."""

    def varied(material: Material) -> Material:
        red, green, blue = np.array(material.tint) * rng.uniform(0.15, 1.35)
        return replace(
            material,
            tint=(red, green, blue),
            contrast=rng.uniform(0, 0.08) if rng.random() < 0.45 else rng.uniform(0.1, 1.3),
            texels_per_metre=material.texels_per_metre * np.exp(rng.normal(0, 0.6)),
        )

    parts = [replace(part, material=varied(part.material)) for part in parts]
    return Renderer(parts, [], int(rng.integers(_TEXTURE_BANKS)))


def _shot(
    rng: Rng, renderer: Renderer, sensor: Sensor, camera: Camera, pose: Array, speed: Array
) -> Still:
    view = renderer.render(camera, pose, 0.0)
    color = sensor.color(view.color, speed * rng.uniform(0.5, 3), rng.uniform(0, 5))
    # Depth is taken a little before or after colour, and is registered a little off.
    shift = speed[[4, 3]] * (1, -1) * camera.fx * rng.normal(0, 0.004) + rng.normal(0, 0.5, 2)
    depth = np.roll(sensor.depth(view.depth), np.rint(shift).astype(int), (1, 0))
    # Black and glossy things return no depth, and nor does the rim of a registered image.
    depth *= cv2.blur(view.color[..., 1], (7, 7)) > rng.uniform(30, 42)
    depth[:, : rng.integers(12)] = depth[: rng.integers(20)] = 0
    gray = halve(cv2.cvtColor(color, cv2.COLOR_RGB2GRAY))
    return Still(camera.halved(), gray, halve_depth(depth).astype(np.float16), pose)
