"""A few points of a resting object, which tell at next to no cost if anything has changed."""

from dataclasses import dataclass

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.objects.association import Association
from dynamic_slam_ros.objects.parameters import EXISTENCE
from dynamic_slam_ros.objects.views import View
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.jit import brief_kernel

_COUNT = 96
_LEAST_IN_VIEW = 0.4  # share of the probes, for them to speak of the whole
_OTHER_SHADE = 0.3  # relative change of a channel, beyond what exposure and shading make


@dataclass(frozen=True)
class Reading:
    """`in_view` is a share of all probes, and the rest are shares of those in view."""

    in_view: float = 0.0
    fitting: float = 0.0
    hidden: float = 0.0
    seen_through: float = 0.0
    recolored: float = 0.0

    @property
    def is_empty(self) -> bool:
        is_through = self.seen_through > max(EXISTENCE.empty_share, 2.5 * self.fitting)
        return is_through and self.in_view > _LEAST_IN_VIEW

    def change_from(self, other: "Reading") -> float:
        return self.in_view * (
            abs(self.seen_through - other.seen_through)
            + abs(self.recolored - other.recolored)
            + abs(self.hidden - other.hidden) / 2
        )


@dataclass(frozen=True)
class Probes:
    rows: Array  # (N, 6) float32: a point in the object's frame, and its colour

    @staticmethod
    def of(views: list[View], masks: list[Array]) -> "Probes":
        parts = [np.zeros((0, 6))]
        for view, mask in zip(views, masks, strict=True):
            crop = view.crop
            pixels = np.flatnonzero(mask & (crop.depth > 0))
            spread = np.arange(-(-_COUNT // len(views)) * bool(len(pixels))) * 0.6180339887 % 1
            v, u = np.divmod(pixels[(spread * len(pixels)).astype(int)], crop.camera.width)
            points = se3.transform(
                view.object_from_camera, crop.camera.lift(u, v, crop.depth[v, u])
            )
            parts.append(np.hstack([points, crop.color[v, u]]))
        return Probes(np.concatenate(parts).astype(np.float32))

    def read(self, frame: Association, camera_from_object: Array, bend: float = 0.0) -> Reading:
        """Depth may be off by `bend` metres beside its noise."""
        distance, image = max(float(camera_from_object[2, 3]), 0.1), frame.frame
        smear = frame.smear(distance)
        in_view, *counts = _read(
            self.rows,
            (image.depth, image.color),
            image.camera.intrinsics,
            camera_from_object,
            (frame.sensor.depth_noise(distance) + smear / 2, bend),
            1 + int(2 * smear * image.camera.fx / distance),
        )
        shares = (count / max(in_view, 1) for count in counts)
        return Reading(in_view / max(len(self.rows), 1), *shares)


@brief_kernel
def _read(
    rows: Array,
    images: tuple[Array, Array],
    focal: Array,
    pose: Array,
    errors: tuple[float, float],
    reach: int,
) -> tuple[int, int, int, int, int]:
    """A probe is seen through only if the pixels `reach` away see through it too."""
    (depth, color), (noise, bend) = images, errors
    in_view, fitting, hidden, through, recolored = 0, 0, 0, 0, 0
    for i in range(len(rows)):
        x, y, z = se3.move(pose, rows[i, 0], rows[i, 1], rows[i, 2])
        column, row = x / z * focal[0] + focal[2] + 0.5, y / z * focal[1] + focal[3] + 0.5
        if not (
            z > 0.1
            and reach <= min(column, row, depth.shape[1] - column - 1, depth.shape[0] - row - 1)
        ):
            continue
        u, v = int(column), int(row)
        in_view += 1
        if depth[v, u] <= 0:
            continue
        is_recolored = False
        for channel in range(3):
            was, now = rows[i, 3 + channel], np.float32(color[v, u, channel])
            is_recolored |= abs(was - now) > _OTHER_SHADE * (max(was, now) + 20)
        nearest = depth[v, u]
        for beside in (
            depth[v - reach, u],
            depth[v + reach, u],
            depth[v, u - reach],
            depth[v, u + reach],
        ):
            nearest = min(nearest, beside) if beside > 0 else nearest
        # Under a book the table lies hardly further than the noise, but it has another colour.
        if nearest - z > (1.5 if is_recolored else 4.0) * noise + bend:
            through += 1
        elif z - depth[v, u] > 4 * noise + bend:
            hidden += 1
        else:
            fitting += 1
            recolored += is_recolored
    return in_view, fitting, hidden, through, recolored
