"""Fuses a mesh from a few views of the simulated sensor, as map fusion would."""

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.geometry.mesh import Mesh
from dynamic_slam_ros.geometry.rasteriser import rasterise
from dynamic_slam_ros.mapping.object_volume import ObjectVolume
from dynamic_slam_ros.simulation.sensor import Sensor
from dynamic_slam_ros.values.frame import Frame
from dynamic_slam_ros.vision.regions import dilated
from training.clips import looking_at
from training.command import Rng

_FOCAL = 262.5  # pixels, of a VGA camera at working size
_ELEVATIONS = np.radians([-10, 60])
_DWELL = 3.0  # frames that each view counts for, so that one view confirms a surface


def scan(mesh: Mesh, views: int, rng: Rng) -> ObjectVolume:
    """The views go round it from a random start; a backdrop stands behind it."""
    box = mesh.box
    size = float(np.linalg.norm(box[1] - box[0]))
    distance = (0.35 + 1.1 * size) * rng.uniform(1, 1.3)
    side = 8 * int(_FOCAL * size / distance / 5 + 2)
    camera = Camera(side, side, _FOCAL, _FOCAL, side / 2, side / 2)
    volume, sensor = ObjectVolume.for_box(box, max_depth=10), Sensor(camera, rng)
    color = np.full((*camera.shape, 3), 180, np.uint8)
    for bearing in rng.uniform(0, 7) + 2.4 * np.arange(views):
        direction = se3.from_xyz_rpy(0, 0, 0, pitch=-rng.uniform(*_ELEVATIONS), yaw=bearing)[:3, 0]
        pose = looking_at(box.mean(axis=0) + distance * direction, box.mean(axis=0))
        perfect, _ = rasterise(camera, se3.transform(se3.inverse(pose), mesh.vertices), mesh.faces)
        backdrop = np.float32(distance + size + 0.1)
        depth = sensor.depth(np.where(perfect > 0, perfect, backdrop))
        mask = dilated(perfect > 0, 1) & (depth > 0) & (depth < distance + 0.7 * size)
        if mask.any():
            volume.observe(Frame(0, camera, color, depth), mask, pose, _DWELL)
    return volume
