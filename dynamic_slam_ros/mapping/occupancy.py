"""The map seen from above, for a navigation stack."""

from dataclasses import dataclass

import cv2
import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.support.arrays import Array

RESOLUTION = 0.05  # metres
UNKNOWN, FREE, OCCUPIED = -1, 0, 100
_FLOOR_NOISE = 0.10  # metres above z = 0 that are still floor
_LEAST_OBSTACLE_POINTS = 2


@dataclass(frozen=True)
class OccupancyGrid:
    cells: Array  # (rows, columns) int8; rows run along y and columns along x
    origin: tuple[float, float]  # of the corner of the first cell

    def to_pgm(self) -> bytes:
        gray = np.select([self.cells == FREE, self.cells == OCCUPIED], [254, 0], 205).astype(
            np.uint8
        )
        return f"P5\n{gray.shape[1]} {gray.shape[0]}\n255\n".encode() + gray[::-1].tobytes()

    def to_yaml(self, image_name: str) -> str:
        """As `map_server` reads it. Grey 205 must stay above the free threshold, to be unknown."""
        return (
            f"image: {image_name}\nmode: trinary\nresolution: {RESOLUTION}\n"
            f"origin: [{self.origin[0]:.3f}, {self.origin[1]:.3f}, 0.0]\n"
            "negate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196\n"
        )


def free_outline(
    camera: Camera, depth: Array, world_from_camera: Array, obstacle_height: float
) -> Array:
    """The camera, then in each column the nearest obstacle or else the furthest floor: (N, 3)."""
    v, u = np.mgrid[: camera.height, : camera.width]
    points = camera.lift(u, v, depth)
    heights = se3.transform(world_from_camera, points)[..., 2]
    is_obstacle = (depth > 0) & (heights > _FLOOR_NOISE) & (heights < obstacle_height)
    nearest_obstacle = np.where(is_obstacle, depth, np.inf).argmin(axis=0)
    furthest_floor = (depth * (heights <= _FLOOR_NOISE)).argmax(axis=0)
    rows, columns = np.where(is_obstacle.any(axis=0), nearest_obstacle, furthest_floor), u[0]
    ends = points[rows, columns] * (heights[rows, columns] < obstacle_height)[:, None]
    return np.vstack([np.zeros(3), ends]).astype(np.float32)


def occupancy_grid(surface: Array, outlines: list[Array], obstacle_height: float) -> OccupancyGrid:
    """From surface points and outlines of free space, all in an upright map with its floor at 0."""
    flat = np.concatenate([np.zeros((1, 3)), surface, *outlines])[:, :2]
    origin = np.floor(flat.min(axis=0) / RESOLUTION - 1) * RESOLUTION
    columns, rows = ((flat.max(axis=0) - origin) / RESOLUTION + 2).astype(int)

    def cells_of(points: Array) -> Array:
        return ((points[:, :2] - origin) / RESOLUTION).astype(np.int32)

    def counts(points: Array) -> Array:
        x, y = cells_of(points).T
        return np.bincount(y * columns + x, minlength=rows * columns).reshape(rows, columns)

    heights = surface[:, 2]
    free = (counts(surface[np.abs(heights) <= _FLOOR_NOISE]) > 0).astype(np.uint8)
    for outline in outlines:
        cv2.fillPoly(free, [cells_of(outline)], (1,))
    occupied = (
        counts(surface[(heights > _FLOOR_NOISE) & (heights < obstacle_height)])
        >= _LEAST_OBSTACLE_POINTS
    )
    cells = np.select([occupied, free > 0], [OCCUPIED, FREE], UNKNOWN).astype(np.int8)
    return OccupancyGrid(cells, (float(origin[0]), float(origin[1])))
