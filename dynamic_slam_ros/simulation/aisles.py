"""A store whose parallel aisles look exactly the same."""

from functools import partial

import numpy as np

from dynamic_slam_ros.simulation import props
from dynamic_slam_ros.simulation.props import Rng
from dynamic_slam_ros.simulation.robot import CAMERA_FRAME, Drift, Robot
from dynamic_slam_ros.simulation.scene import Scene

_PITCH, _LENGTH = 2.56, 6.0  # metres; the floor's texture repeats with the aisles
_FLOOR_TEXELS = 200


def aisles(rng: Rng, drift: Drift = Drift(0.02, 0.02)) -> Scene:  # noqa: B008
    """A robot drives up the first aisle, down the second, up the third, and back to the first."""
    seed = rng.integers(1 << 30)
    scenery = props.floor_and_ceiling(rng, 30, _FLOOR_TEXELS)
    for y in _PITCH * np.arange(-1, 5):
        same, side = np.random.default_rng(seed), _PITCH / 2 - 0.1
        scenery += props.wall(same, (0, y - side), (_LENGTH, y - side), 0.35)
        scenery += props.wall(same, (_LENGTH, y + side), (0, y + side), 0.35)
        scenery += props.wall(same, (_LENGTH + 3, y - _PITCH / 2), (_LENGTH + 3, y + _PITCH / 2))
        scenery += props.wall(same, (-3, y + _PITCH / 2), (-3, y - _PITCH / 2))
    near, far, half = -1.0, _LENGTH + 1, np.pi
    stops = [(0.0, 0.0, 0.0, 0.0)]
    for x, aisle, yaw in [(far, 1, half), (near, 2, 0), (far, 1, -half), (near, 0, 0)]:
        seconds, _, y, before = stops[-1]
        stops += [
            (seconds + 5, x, y, before),
            (seconds + 7, x + np.sign(x) * 0.6, (y + aisle * _PITCH) / 2, (before + yaw) / 2),
            (seconds + 9, x, aisle * _PITCH, yaw),
        ]
    stops.append((stops[-1][0] + 4, _LENGTH / 2, 0.0, 0.0))
    robot = Robot(props.floor_path(stops), lambda _: {"head_tilt": 0.15}, drift)
    return Scene(
        stops[-1][0], partial(robot.link_pose, CAMERA_FRAME), scenery, robot=robot, rate=10
    )
