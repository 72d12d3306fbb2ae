"""A ring of corridors, for routes that come back to where they began."""

from dataclasses import dataclass

import numpy as np

from dynamic_slam_ros.simulation import props
from dynamic_slam_ros.simulation.props import Rng, on_floor
from dynamic_slam_ros.simulation.scene import Part
from dynamic_slam_ros.support.arrays import Array

_RADIUS, _HALF_WIDTH = 1.0, 1.3  # m


@dataclass(frozen=True)
class Ring:
    length: float  # m, along its middle

    @property
    def _side(self) -> float:
        return self.length / 4 - np.pi / 2 * _RADIUS

    def at(self, distance: float) -> Array:
        """The pose on the floor, this far along it counter-clockwise."""
        side = self._side
        turns, along = divmod(distance, self.length / 4)
        start = on_floor(0, 0, turns * np.pi / 2) @ on_floor(min(along, side) - side / 2, -side / 2)
        return start @ on_floor(0, 0, max(along - side, 0) / _RADIUS) @ on_floor(0, -_RADIUS)

    def scenery(self, rng: Rng) -> list[Part]:
        square, middle = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]), self._side / 2 + _RADIUS
        return [
            *props.floor_and_ceiling(rng, 2 * middle + 4),
            *props.walls_round(rng, ((middle + _HALF_WIDTH) * square).tolist(), 0.35),
            *props.walls_round(rng, ((middle - _HALF_WIDTH) * square[::-1]).tolist(), 0.35),
        ]
