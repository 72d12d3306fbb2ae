"""Publishes the map in each form that somebody listens to, and computes no other."""

import time
from functools import lru_cache
from importlib.util import find_spec
from itertools import product
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from nav_msgs.msg import OccupancyGrid, Path
from shape_msgs.msg import Mesh, MeshTriangle, SolidPrimitive
from visualization_msgs.msg import Marker

from dynamic_slam_ros.evaluation.run_log import RunLog
from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.mapping import occupancy
from dynamic_slam_ros.mapping.fusion import MapFusion
from dynamic_slam_ros.mapping.object_model import Completion, ObjectModel
from dynamic_slam_ros.nodes import displays
from dynamic_slam_ros.nodes.base import LATCHED, SlamNode
from dynamic_slam_ros.nodes.conversions import to_header, to_pose, to_xyz
from dynamic_slam_ros.nodes.surface_publisher import SurfacePublisher
from dynamic_slam_ros.sensors.messages import Message
from dynamic_slam_ros.support.arrays import Array

# Seconds; each a little less than a multiple of the node's tick.
_GRID_PERIOD, _TRACKS_PERIOD = 0.65, 0.4
_VIEWS_TO_FIND_UP = 50  # after which it is worth saying that there is no grid
_MOST_COLLISION_FACES = 1500


class MapPublishers:
    def __init__(self, node: SlamNode) -> None:
        self._node = node
        self._surface = SurfacePublisher(node)
        self._grid = node.create_publisher(OccupancyGrid, "map", LATCHED)
        self._path = node.create_publisher(Path, "dynamic_slam/path", LATCHED)
        self._markers = node.create_publisher(Marker, "dynamic_slam/object_markers", 200)
        self._moveit = _CollisionObjects(node) if find_spec("moveit_msgs") else None
        self._shown: set[int] = set()  # ids of the objects that have markers
        self._last_grid: occupancy.OccupancyGrid | None = None
        self._next_grid = self._next_tracks = 0.0

    def begin(self) -> None:
        """For another map."""
        self._surface.begin()

    def publish_surface(self, fusion: MapFusion, stamp: int) -> bool:
        """A short piece of the work for mesh and cloud. True if there is more."""
        return self._surface.step(fusion.static.placed(), stamp)

    def publish_grid(self, fusion: MapFusion, robot: Array | None, stamp: int) -> None:
        if not self._grid.get_subscription_count() or time.monotonic() < self._next_grid:
            return
        self._next_grid = time.monotonic() + _GRID_PERIOD
        if (grid := fusion.live_grid(robot)) is None:
            if fusion.static.submaps.views > _VIEWS_TO_FIND_UP:
                self._node.get_logger().warning(
                    "There is no occupancy grid yet, as nothing tells up from down: TF shows no "
                    "base, and no floor has been seen. Point the camera at the floor, or connect "
                    "it to the robot's base in TF.",
                    once=True,
                )
        elif self._last_grid is None or not grid.equals(self._last_grid):
            self._last_grid = grid
            self._grid.publish(displays.grid(to_header(stamp, self._node.map_frame), grid))

    def publish_tracks(self, fusion: MapFusion, log: RunLog, stamp: int) -> None:
        if time.monotonic() < self._next_tracks:
            return
        self._next_tracks = time.monotonic() + _TRACKS_PERIOD
        header = to_header(stamp, self._node.map_frame)
        if self._path.get_subscription_count():
            self._path.publish(displays.path(header, log.outline()))
        if self._markers.get_subscription_count():
            shown, self._shown = self._shown, set(fusion.object_map.present())
            for identity, kind in product(shown - self._shown, ("labels", "meshes", "trails")):
                self._markers.publish(
                    Marker(header=header, ns=kind, id=identity, action=Marker.DELETE)
                )
            for identity, model in fusion.object_map.present().items():
                for marker in displays.object_markers(header, model, log.recent_trail(identity)):
                    self._markers.publish(marker)
        if self._moveit:
            self._moveit.publish(header, fusion)


class _CollisionObjects:
    """Each object in MoveIt's planning scene: its completed mesh, or else its box."""

    def __init__(self, node: SlamNode) -> None:
        from moveit_msgs.msg import CollisionObject

        self._type: Any = CollisionObject
        self._publisher = node.create_publisher(CollisionObject, "collision_object", 200)
        self._named = lambda identity: node.config.frames.named(f"object_{identity}")
        self._added: set[int] = set()

    def publish(self, header: Message, fusion: MapFusion) -> None:
        if not self._publisher.get_subscription_count():
            return
        for identity in self._added - set(fusion.object_map.present()):
            self._publisher.publish(
                self._type(header=header, id=self._named(identity), operation=self._type.REMOVE)
            )
        self._added = set(fusion.object_map.present())
        for identity, model in fusion.object_map.present().items():
            self._publisher.publish(
                self._type(
                    header=header,
                    id=self._named(identity),
                    pose=to_pose(model.state.world_from_object),
                    operation=self._type.ADD,
                    **_collision_shape(model),
                )
            )


@lru_cache(maxsize=64)
def _collision_mesh(completion: Completion) -> Message:
    assert completion.mesh is not None
    mesh = completion.mesh.simplified(_MOST_COLLISION_FACES)
    return Mesh(
        triangles=[MeshTriangle(vertex_indices=face) for face in mesh.faces.astype(np.uint32)],
        vertices=[to_xyz(Point, vertex) for vertex in mesh.vertices],
    )


def _collision_shape(model: ObjectModel) -> dict[str, list[Message]]:
    if model.completion.mesh:
        return {"meshes": [_collision_mesh(model.completion)], "mesh_poses": [to_pose(np.eye(4))]}
    box = model.state.box
    size = np.maximum(box[1] - box[0], 0.01).tolist()
    return {
        "primitives": [SolidPrimitive(type=SolidPrimitive.BOX, dimensions=size)],
        "primitive_poses": [to_pose(se3.from_xyz_rpy(*box.mean(axis=0)))],
    }
