"""The map seen from above, for a navigation stack."""

from dataclasses import dataclass

import numpy as np

from dynamic_slam_ros.support.arrays import Array

RESOLUTION = 0.05  # metres
UNKNOWN, FREE, OCCUPIED = -1, 0, 100


@dataclass(frozen=True)
class OccupancyGrid:
    """Cells of `FREE`, `OCCUPIED` or unknown. `origin` is x and y in the map, in metres."""

    cells: Array  # (rows, columns) int8; rows run along y and columns along x
    origin: tuple[float, float]  # of the corner of the first cell

    def equals(self, other: "OccupancyGrid") -> bool:
        return self.origin == other.origin and np.array_equal(self.cells, other.cells)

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
