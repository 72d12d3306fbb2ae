"""Publishes the map in each form that somebody listens to, and computes no other."""

from functools import lru_cache
from importlib.util import find_spec
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from nav_msgs.msg import OccupancyGrid, Path
from sensor_msgs.msg import PointCloud2
from shape_msgs.msg import Mesh, MeshTriangle, SolidPrimitive
from visualization_msgs.msg import Marker

from dynamic_slam_ros.evaluation.run_log import RunLog
from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.mapping.fusion import MapFusion
from dynamic_slam_ros.mapping.object_model import Completion, ObjectModel
from dynamic_slam_ros.nodes import displays
from dynamic_slam_ros.nodes.base import LATCHED, SlamNode
from dynamic_slam_ros.nodes.conversions import to_header, to_pose, to_xyz
from dynamic_slam_ros.sensors.messages import Message

_MOST_MAP_FACES, _MOST_COLLISION_FACES = 80_000, 1500
_MOST_PATH_POSES = 500


class MapPublishers:
    def __init__(self, node: SlamNode) -> None:
        self._node = node
        self._cloud = node.create_publisher(PointCloud2, "dynamic_slam/map_cloud", LATCHED)
        self._mesh = node.create_publisher(Marker, "dynamic_slam/map_mesh", LATCHED)
        self._grid = node.create_publisher(OccupancyGrid, "map", LATCHED)
        self._path = node.create_publisher(Path, "dynamic_slam/path", LATCHED)
        self._markers = node.create_publisher(Marker, "dynamic_slam/object_markers", 200)
        self._moveit = _CollisionObjects(node) if find_spec("moveit_msgs") else None
        self._published: dict[str, object] = {}  # by topic, the version of the map that it has

    def publish_map(self, fusion: MapFusion, stamp: int, version: object) -> None:
        due = [
            publisher
            for publisher in (self._cloud, self._mesh, self._grid)
            if publisher.get_subscription_count()
            and self._published.get(publisher.topic_name) != version
        ]
        if not due:
            return
        header, mesh = to_header(stamp, self._node.map_frame), fusion.mesh()
        self._published |= {publisher.topic_name: version for publisher in due}
        if self._cloud in due:
            self._cloud.publish(displays.cloud(header, mesh.vertices, mesh.colors))
        if self._mesh in due and len(mesh.faces):
            self._mesh.publish(displays.map_marker(header, mesh.simplified(_MOST_MAP_FACES)))
        if self._grid in due and (grid := fusion.live_grid()) is not None:
            self._grid.publish(displays.grid(header, grid))
        elif self._grid in due and len(mesh.faces):
            self._node.get_logger().warning(
                "There is no occupancy grid, as TF shows no base to tell up from. Set frames.base.",
                once=True,
            )

    def publish_tracks(self, fusion: MapFusion, log: RunLog, stamp: int) -> None:
        header = to_header(stamp, self._node.map_frame)
        if self._path.get_subscription_count():
            self._path.publish(
                displays.path(
                    header, log.corrected(1 + sum(log.states.values()) // _MOST_PATH_POSES)
                )
            )
        if self._markers.get_subscription_count():
            for identity, model in fusion.objects.items():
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
        for identity in self._added - set(fusion.objects):
            self._publisher.publish(
                self._type(header=header, id=self._named(identity), operation=self._type.REMOVE)
            )
        self._added = set(fusion.objects)
        for identity, model in fusion.objects.items():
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
