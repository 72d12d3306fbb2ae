"""Hard scenes for objects: plain and identical things, hands, stereo depth and rough masks."""

from collections.abc import Sequence

import numpy as np

from dynamic_slam_ros.geometry import se3, shapes
from dynamic_slam_ros.geometry.mesh import Mesh
from dynamic_slam_ros.simulation import props
from dynamic_slam_ros.simulation.props import Rng, floor_path, on_floor
from dynamic_slam_ros.simulation.scene import (
    ROUGH_MASKS,
    Material,
    Motion,
    Part,
    Scene,
    Thing,
    standing_at,
)
from dynamic_slam_ros.support.arrays import Array

TABLE_HEIGHT = 0.7
_SKIN = Material(0, 400, (1.25, 0.92, 0.75), 0.08)


def tumble(rng: Rng) -> Scene:
    """A hand picks up a plain mug, turns it every way while its grip slips, and sets it down."""
    z = TABLE_HEIGHT + 0.05
    path = pose_path(
        [
            (1.5, 0.62, 0.05, z, 0, 0, 1.9),
            (2.7, 0.5, 0.0, z + 0.2, 0.3, -0.4, 2.2),
            (4.2, 0.47, -0.08, z + 0.24, 1.2, 0.2, 1.2),
            (5.7, 0.5, 0.06, z + 0.2, 0.1, 1.1, 2.3),
            (7.2, 0.48, 0.0, z + 0.18, -0.7, 0.1, 1.0),
            (8.5, 0.6, -0.12, z, 0, 0, 1.4),
        ]
    )
    glaze = Material(1, 300, tuple(rng.permutation([0.5, 0.8, 1.3]).tolist()), 0.0)
    reach = props.curve([(0.2, 0.45, 0), (1.4, 0, 0), (5, 0, 0.5), (8.6, 0, 0), (9.8, 0.45, 0)])

    def grip(seconds: float) -> Array:
        away, slip = reach(seconds)
        return path(seconds) @ on_floor(0, 0, 2.9 + slip) @ on_floor(away, 0)

    things = [Thing("mug", "cup", [Part(_mug(), glaze, path)]), hand(grip, 0.045)]
    return _at_table(rng, 10, things, [(0, 0, 0, 0), (10, 0, 0.04, -0.05)])


def tidy(rng: Rng) -> Scene:
    """Of two identical boxes one is carried off at 2 s, and is back elsewhere at 7 s.

    Meanwhile a board hides its twin, and the camera turns away from a plain can and back.
    """
    z, print_ = TABLE_HEIGHT + 0.07, Material.random(rng, 900)
    carried = pose_path(
        [
            (2.0, 0.75, 0.2, z, 0, 0, 0.5),
            (2.5, 0.75, 0.3, z + 0.15, 0, 0, 0.6),
            (3.2, 0.6, 1.3, z + 0.3, 0, 0, 0.9),
            (5.2, -0.6, 1.3, z + 0.3, 0, 0, 1.0),
            (6.0, 0.5, 0.6, z + 0.3, 0, 0, 1.0),
            (7.0, 0.92, 0.02, z, 0, 0, 0.9),
        ]
    )
    box, tin = shapes.box(0.08, 0.12, 0.14), Material(2, 300, (1.3, 0.5, 0.4), 0.0)
    board = Part(
        shapes.box(0.01, 0.22, 0.3),
        Material.random(rng, 500, 0.5),
        floor_path(
            [(2.4, 0.5, -1.0, 0), (3.4, 0.5, -0.1, 0), (4.4, 0.5, -0.1, 0), (5.2, 0.5, -1, 0)]
        ),
    )
    things = [
        Thing("box", "book", [Part(box, print_, carried)]),
        Thing("twin", "book", [Part(box, print_, standing_at(on_floor(0.75, -0.15, 0.5, z)))]),
        Thing(
            "can",
            "bottle",
            [Part(shapes.cylinder(0.04, 0.14), tin, standing_at(on_floor(0.68, 0.36, z=z)))],
        ),
        Thing("board", "", [_raised(board, 0.92)]),
    ]
    looking = [(0, 0, 0, 0.1), (5.2, 0, 0, 0.1), (6.2, 0, 0, -1), (7, 0, 0, -1), (8, 0, 0, 0.1)]
    return _at_table(rng, 10, things, looking)


def clutter(rng: Rng) -> Scene:
    """Twenty things at rest, half of them plain, seen by a camera that passes the table."""
    things = []
    for index in range(20):
        height, width = rng.uniform(0.05, 0.1), rng.uniform(0.06, 0.08)
        mesh = shapes.box(0.06, width, height) if index % 3 else shapes.cylinder(width / 2, height)
        row, column = divmod(index, 5)
        place = on_floor(
            0.58 + 0.16 * row, 0.16 * (column - 2), rng.uniform(0, 3), TABLE_HEIGHT + height / 2
        )
        part = Part(mesh, Material.random(rng, 900, index % 2), standing_at(place))
        things.append(Thing(f"thing_{index}", "book" if index % 3 else "cup", [part]))
    return _at_table(rng, 8, things, [(0, -0.1, -0.15, 0.15), (8, -0.1, 0.15, -0.15)])


def hand(grip: Motion, radius: float) -> Thing:
    """With its forearm along x, round something of this radius at the origin. It has no class."""

    def piece(mesh: Mesh, *xyz_rpy: float) -> Part:
        return Part(mesh.moved(se3.from_xyz_rpy(*xyz_rpy)), _SKIN, grip)

    lying, finger = np.pi / 2, shapes.cylinder(0.009, 0.08)
    parts = [
        piece(shapes.cylinder(0.032, 0.45), radius + 0.27, 0, 0, 0, lying),
        piece(shapes.box(0.05, 2 * radius + 0.03, 0.065), radius + 0.025, 0, 0),
        piece(finger, 0.025, -radius - 0.008, 0.015, 0, lying),
        *(piece(finger, 0.02, radius + 0.008, z, 0, lying) for z in (-0.02, 0, 0.02)),
    ]
    return Thing("hand", "", parts)


def pose_path(keys: Sequence[Sequence[float]]) -> Motion:
    """Through rows of (seconds, x, y, z, roll, pitch, yaw)."""
    values = props.curve(keys)
    return lambda seconds: se3.from_xyz_rpy(*values(seconds))


def _mug() -> Mesh:
    wall = [(0, -0.05), (0.042, -0.05), (0.045, 0.05), (0.04, 0.05), (0.037, -0.044), (0, -0.044)]
    bars = [((0.035, 0.014, 0.01), 0.06, z) for z in (-0.028, 0.03)] + [
        ((0.01, 0.014, 0.06), 0.075, 0)
    ]
    handle = [shapes.box(*size).moved(on_floor(x, 0, z=z)) for size, x, z in bars]
    return Mesh.joined([shapes.revolved(np.array(wall), 32), *handle])


def _raised(part: Part, height: float) -> Part:
    return Part(part.mesh, part.material, lambda now: part.motion(now) @ on_floor(0, 0, z=height))


def _at_table(
    rng: Rng, seconds: float, things: list[Thing], looking: Sequence[Sequence[float]]
) -> Scene:
    return Scene(
        seconds,
        props.hand_held(rng, floor_path(looking), 1.2, 0.5),
        props.room(rng) + props.table(rng, 0.8, 0, TABLE_HEIGHT, size=(0.75, 1.2)),
        things,
        is_stereo=True,
        mask_faults=ROUGH_MASKS,
    )
