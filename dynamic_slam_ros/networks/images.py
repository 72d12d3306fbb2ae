"""Batches of RGB-D images as the learned tracker takes them."""

from dataclasses import dataclass, fields
from functools import cached_property

import cv2
import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.vision.regions import resize_labels

SCENE_SIZE, OBJECT_SIZE = (160, 120), (96, 96)  # pixels across and down
_NEAREST = 0.05  # metres


@dataclass(frozen=True)
class Images:
    """B images of one size, with their intrinsics in pixels."""

    gray: Tensor  # (B, 1, H, W), 0 to 1
    inverse_depth: Tensor  # likewise: 1/depth, or 0 where that is unknown
    weight: Tensor  # likewise: how far each pixel belongs to what is tracked
    intrinsics: Tensor  # (B, 4): fx, fy, cx, cy

    @staticmethod
    def of(
        camera: Camera, gray: Array, depth: Array, weight: Array, size: tuple[int, int] = SCENE_SIZE
    ) -> "Images":
        """A batch of one, from grey levels and metres."""
        depth = resize_labels(depth, size[::-1])
        gray, weight = (
            cv2.resize(image.astype(np.float32), size, interpolation=cv2.INTER_AREA)
            for image in (gray, weight)
        )
        inverse_depth = (depth > 0) / np.maximum(depth, np.float32(_NEAREST))
        planes = torch.from_numpy(np.stack([gray / 255, inverse_depth, weight]))[:, None, None]
        intrinsics = torch.tensor(camera.resized(*size).intrinsics)[None]
        return Images(planes[0], planes[1], planes[2], intrinsics)

    @staticmethod
    def joined(batches: list["Images"]) -> "Images":
        return Images(*(torch.cat([getattr(b, f.name) for b in batches]) for f in fields(Images)))

    def to(self, device: torch.device) -> "Images":
        return Images(*(getattr(self, field.name).to(device) for field in fields(self)))

    def halved(self) -> "Images":
        gray, total, weight, known = (
            functional.avg_pool2d(plane, 2)
            for plane in (self.gray, self.inverse_depth, self.weight, self.has_depth)
        )
        intrinsics = self.intrinsics / 2 - self.intrinsics.new_tensor([0, 0, 0.25, 0.25])
        return Images(gray, total / known.clamp(min=0.25), weight, intrinsics)

    @cached_property
    def has_depth(self) -> Tensor:
        return (self.inverse_depth > 0).float()

    @cached_property
    def mean_inverse_depth(self) -> Tensor:
        """(B, 1, 1, 1)."""
        total, count = (p.sum((2, 3), keepdim=True) for p in (self.inverse_depth, self.has_depth))
        return (total + 1e-3) / (count + 1e-3)

    def points(self, stride: int = 1) -> Tensor:
        """(B, 3, N), of the pixels that `every` picks; 1 m away where there is no depth."""
        inverse_depth = self.inverse_depth[:, 0, stride // 2 :: stride, stride // 2 :: stride]
        v, u = (
            torch.arange(stride // 2, size, stride).to(inverse_depth)
            for size in self.gray.shape[2:]
        )
        fx, fy, cx, cy = self.intrinsics[..., None, None].unbind(1)
        depth = 1 / torch.where(inverse_depth > 0, inverse_depth, 1.0)
        points = [(u - cx) / fx * depth, (v[:, None] - cy) / fy * depth, depth]
        return torch.stack(points, 1).flatten(2)

    def look_up(self, maps: Tensor, points: Tensor) -> Tensor:
        """Bilinear values (B, C, N) of `maps` where `points` are seen; 0 outside the image."""
        pixels = points[:, :2] * inverse_depth_of(points) * self.intrinsics[:, :2, None]
        size = pixels.new_tensor(maps.shape[:1:-1])[:, None]
        grid = (pixels + self.intrinsics[:, 2:, None]) * 2 / (size - 1) - 1
        return functional.grid_sample(maps, grid.mT[:, None], align_corners=True)[:, :, 0]

    def by_point(self, points: Tensor, across: Tensor, down: Tensor) -> Tensor:
        """Slopes (B, ..., 3, N) by the points, from slopes (B, ..., N) by their pixels."""
        fx, fy = self.intrinsics[:, :2].reshape(-1, *[1] * (across.ndim - 1), 2).unbind(-1)
        x, y, z = points.unbind(-2)
        inverse_depth = 1 / z.clamp(min=_NEAREST)
        dx, dy = across * (fx * inverse_depth), down * (fy * inverse_depth)
        return torch.stack([dx, dy, -(dx * x + dy * y) * inverse_depth], -2)


def inverse_depth_of(points: Tensor) -> Tensor:
    return 1 / points[:, 2:].clamp(min=_NEAREST)


def every(maps: Tensor, stride: int) -> Tensor:
    """(B, C, N): the middle pixel of each square of this side."""
    return maps[..., stride // 2 :: stride, stride // 2 :: stride].flatten(2)


def slopes(maps: Tensor, stride: int = 1) -> tuple[Tensor, Tensor]:
    """Central differences across and down, at the pixels that `every` picks, as images."""
    padded, (height, width) = functional.pad(maps, (1, 1, 1, 1), "replicate"), maps.shape[2:]

    def shifted(down: int, across: int) -> Tensor:
        top, left = 1 + down, 1 + across
        rows = slice(top + stride // 2, top + height, stride)
        return padded[..., rows, left + stride // 2 : left + width : stride]

    return (shifted(0, 1) - shifted(0, -1)) / 2, (shifted(1, 0) - shifted(-1, 0)) / 2
