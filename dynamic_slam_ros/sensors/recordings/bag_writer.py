"""Writes ROS 2 bags, and builds the messages that a driver would send."""

from pathlib import Path
from types import TracebackType
from typing import Any

import numpy as np
from rosbags.interfaces import (
    Connection,
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import StoragePlugin, Writer

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.lens import Lens
from dynamic_slam_ros.sensors import messages
from dynamic_slam_ros.sensors.messages import Message
from dynamic_slam_ros.sensors.recordings.bag_storage import typestore
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.errors import InputError
from dynamic_slam_ros.support.stamps import SECOND

_NEVER = QosTime(0, 0)
_LATCHED = Qos(
    history=QosHistory.KEEP_LAST,
    depth=1,
    reliability=QosReliability.RELIABLE,
    durability=QosDurability.TRANSIENT_LOCAL,
    deadline=_NEVER,
    lifespan=_NEVER,
    liveliness=QosLiveliness.AUTOMATIC,
    liveliness_lease_duration=_NEVER,
    avoid_ros_namespace_conventions=False,
)


class BagWriter:
    """A context manager that writes a new ROS 2 bag. Stamps are nanoseconds."""

    def __init__(self, path: Path, storage: StoragePlugin = StoragePlugin.MCAP) -> None:
        if path.exists():
            raise InputError(f"{path} exists already. Remove it or choose another name.")
        # Version 8 is the last whose metadata Humble reads.
        self._writer = Writer(path, version=8, storage_plugin=storage)
        self._connections: dict[str, Connection] = {}

    def __enter__(self) -> "BagWriter":
        self._writer.open()
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._writer.close()

    def write(self, topic: str, time: int, message: Message, latched: bool = False) -> None:
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(
                topic,
                message.__msgtype__,
                typestore=typestore(),
                offered_qos_profiles=[_LATCHED] * latched,
            )
        self._writer.write(self._connections[topic], time, serialised(message))


def serialised(message: Message) -> bytes:
    return bytes(typestore().serialize_cdr(message, message.__msgtype__))


def build(message_type: str, *fields: Any) -> Message:
    return typestore().types[message_type](*fields)


def header(stamp: int, frame: str) -> Message:
    return build(
        "std_msgs/msg/Header", build("builtin_interfaces/msg/Time", *divmod(stamp, SECOND)), frame
    )


def image(head: Message, pixels: Array, encoding: str) -> Message:
    data = np.frombuffer(pixels.tobytes(), np.uint8)
    is_big_endian = int(pixels.dtype.byteorder == ">")
    return build(
        messages.IMAGE,
        head,
        *pixels.shape[:2],
        encoding,
        is_big_endian,
        len(data) // len(pixels),
        data,
    )


def compressed_image(head: Message, description: str, data: bytes) -> Message:
    return build(messages.COMPRESSED_IMAGE, head, description, np.frombuffer(data, np.uint8))


def camera_info(head: Message, lens: Lens) -> Message:
    camera = lens.camera
    model = "rational_polynomial" if len(lens.distortion) > 5 else "plumb_bob"
    return build(
        messages.CAMERA_INFO,
        head,
        camera.height,
        camera.width,
        "equidistant" if lens.is_fisheye else model,
        np.array(lens.coefficients or (0.0,) * 5),
        camera.matrix.ravel(),
        np.eye(3).ravel(),
        np.hstack([camera.matrix, np.zeros((3, 1))]).ravel(),
        0,
        0,
        build("sensor_msgs/msg/RegionOfInterest", 0, 0, 0, 0, False),
    )


def pose_stamped(head: Message, pose: Array) -> Message:
    return build(messages.POSE_STAMPED, head, _rigid("Pose", "Point", pose))


def transforms(stamp: int, edges: list[tuple[str, str, Array]]) -> Message:
    """From (parent, child, `parent_from_child`)."""
    stamped = [
        build(
            "geometry_msgs/msg/TransformStamped",
            header(stamp, parent),
            child,
            _rigid("Transform", "Vector3", pose),
        )
        for parent, child, pose in edges
    ]
    return build(messages.TF_MESSAGE, stamped)


def odometry(
    head: Message, child: str, pose: Array, twist: Array, twist_variances: Array
) -> Message:
    linear, angular = (build("geometry_msgs/msg/Vector3", *half) for half in twist.reshape(2, 3))
    velocity = build("geometry_msgs/msg/Twist", linear, angular)
    return build(
        messages.ODOMETRY,
        head,
        child,
        build("geometry_msgs/msg/PoseWithCovariance", _rigid("Pose", "Point", pose), np.zeros(36)),
        build("geometry_msgs/msg/TwistWithCovariance", velocity, np.diag(twist_variances).ravel()),
    )


def _rigid(kind: str, position_kind: str, pose: Array) -> Message:
    values = se3.to_xyz_quaternion(pose)
    position = build(f"geometry_msgs/msg/{position_kind}", *values[:3])
    return build(
        f"geometry_msgs/msg/{kind}", position, build("geometry_msgs/msg/Quaternion", *values[3:])
    )
