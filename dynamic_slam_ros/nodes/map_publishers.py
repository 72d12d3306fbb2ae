"""Publishes the map in each form that somebody listens to, and computes no other."""

from importlib.util import find_spec
from typing import Any

import numpy as np
from nav_msgs.msg import OccupancyGrid, Path
from sensor_msgs.msg import PointCloud2
from shape_msgs.msg import SolidPrimitive
from visualization_msgs.msg import Marker

from dynamic_slam_ros.evaluation.run_log import RunLog
from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.mapping.fusion import MapFusion
from dynamic_slam_ros.nodes import displays
from dynamic_slam_ros.nodes.base import LATCHED, SlamNode
from dynamic_slam_ros.nodes.conversions import to_header, to_pose
from dynamic_slam_ros.sensors.messages import Message

_MOST_MAP_FACES = 80_000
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
        if self._grid in due and (grid := fusion.grid(mesh)) is not None:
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
                for marker in displays.object_markers(
                    header, model.state, model.volume.mesh(), log.recent_trail(identity)
                ):
                    self._markers.publish(marker)
        if self._moveit:
            self._moveit.publish(header, fusion)


class _CollisionObjects:
    """Each object as a box in MoveIt's planning scene."""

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
            box = model.state.box
            size = np.maximum(box[1] - box[0], 0.01).tolist()
            self._publisher.publish(
                self._type(
                    header=header,
                    id=self._named(identity),
                    pose=to_pose(model.state.world_from_object),
                    primitives=[SolidPrimitive(type=SolidPrimitive.BOX, dimensions=size)],
                    primitive_poses=[to_pose(se3.from_xyz_rpy(*box.mean(axis=0)))],
                    operation=self._type.ADD,
                )
            )
