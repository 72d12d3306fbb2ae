"""A frame so small that comparing it with many others costs next to nothing."""

from dataclasses import dataclass

import cv2

from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.values.frame import Frame

_MOST_PIXELS = 30_000


@dataclass(frozen=True)
class Thumbnail:
    stamp: int
    camera: Camera
    gray: Array  # (H, W) uint8
    depth: Array  # (H, W) float32, metres

    @staticmethod
    def of(frame: Frame) -> "Thumbnail":
        camera, gray = frame.camera, cv2.cvtColor(frame.color, cv2.COLOR_RGB2GRAY)
        while gray.size > _MOST_PIXELS:
            camera = camera.halved()
            gray = cv2.resize(gray, (camera.width, camera.height), interpolation=cv2.INTER_AREA)
        stride = frame.camera.width // camera.width
        depth = frame.depth[stride // 2 :: stride, stride // 2 :: stride].copy()
        return Thumbnail(frame.stamp, camera, gray, depth)
