"""A live robot with faulty clocks: `python -m benchmarks.clock_robot CASE...`. Needs ROS.

Prints a line of JSON for each case: how far `map -> odom -> base_link` is from the truth after
5 s of driving, and the diagnostics of `rgbd_input`.
"""

import json
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node
from sensor_msgs.msg import CameraInfo, Image
from tf2_msgs.msg import TFMessage

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.geometry.lens import Lens
from dynamic_slam_ros.replay import Graph
from dynamic_slam_ros.sensors.messages import frame_of, pose_values, stamp_of
from dynamic_slam_ros.sensors.recordings import bag_writer as msg
from dynamic_slam_ros.sensors.robot.transforms import TransformHistory
from dynamic_slam_ros.simulation import props
from dynamic_slam_ros.simulation.renderer import Renderer
from dynamic_slam_ros.simulation.sensor import Sensor
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.stamps import SECOND


@dataclass(frozen=True)
class Faults:
    """In seconds."""

    tf_latency: float = 0.0
    camera_ahead: float = 0.0
    depth_late: float = 0.0


CASES = {
    "none": Faults(),
    "tf_late_0.1": Faults(tf_latency=0.1),
    "tf_late_0.4": Faults(tf_latency=0.4),
    "camera_behind_0.3": Faults(camera_ahead=-0.3),
    "camera_behind_2": Faults(camera_ahead=-2.0),
    "camera_ahead_0.3": Faults(camera_ahead=0.3),
    "depth_late_0.2": Faults(depth_late=0.2),
}
_CAMERA = Camera(320, 240, 262.5, 262.5, 159.5, 119.5)
_MOUNT = (
    props.on_floor(0.1, 0, z=0.9) @ se3.from_xyz_rpy(0, 0, 0, pitch=0.26) @ se3.BODY_FROM_OPTICAL
)
_DRIVE = props.floor_path(
    [(0, -1.8, 0, 0), (1, -1.8, 0, 0), (4, -0.8, 0.1, 0.3), (8, 0.4, 0.7, 1.1)]
)
_JUDGED, _END = 6.0, 6.6  # seconds; the robot starts at 1 and is still under way
_DRIFT = 0.04  # m/s, of the odometry
_FRAME_RATE, _TF_RATE = 15, 50
_TOPICS = {"color/camera_info": CameraInfo, "color/image_raw": Image, "depth/image_raw": Image}

Sending = tuple[float, str, Any]  # when, where and what


def _film() -> list[tuple[float, Array, Array]]:
    rng = np.random.default_rng(0)
    renderer, sensor, shots = Renderer(props.room(rng), []), Sensor(_CAMERA, rng), []
    for now in np.arange(0, _END, 1 / _FRAME_RATE):
        view = renderer.render(_CAMERA, _DRIVE(now) @ _MOUNT, now)
        velocity = se3.between(_DRIVE(now) @ _MOUNT, _DRIVE(now + 0.01) @ _MOUNT) / 0.01
        depth = np.rint(1000 * sensor.depth(view.depth)).astype(np.uint16)
        shots.append((now, sensor.color(view.color, velocity, now), depth))
    return shots


def _odom_from_base(now: float) -> Array:
    return props.on_floor(0, _DRIFT * max(now - 1, 0)) @ se3.relative(_DRIVE(0), _DRIVE(now))


def _traffic(
    shots: list[tuple[float, Array, Array]], faults: Faults, start: int
) -> Iterator[Sending]:
    for now in np.arange(-0.5, _END, 1 / _TF_RATE):
        edges = [("odom", "base_link", _odom_from_base(now)), ("base_link", "optical", _MOUNT)]
        yield now + faults.tf_latency, "/tf", msg.transforms(start + round(now * SECOND), edges)
    for now, color, depth in shots:
        head, depth_head = (
            msg.header(start + round((now + faults.camera_ahead + late) * SECOND), "optical")
            for late in (0, faults.depth_late)
        )
        yield now + 0.03, "color/camera_info", msg.camera_info(head, Lens(_CAMERA))
        yield now + 0.03, "color/image_raw", msg.image(head, color, "rgb8")
        yield now + 0.03, "depth/image_raw", msg.image(depth_head, depth, "16UC1")


def _drive(shots: list[tuple[float, Array, Array]], faults: Faults) -> dict[str, Any]:
    node, statuses, corrections = Node("robot"), {}, TransformHistory()
    senders = {
        topic: node.create_publisher(kind, topic, 30)
        for topic, kind in {**_TOPICS, "/tf": TFMessage}.items()
    }

    def on_tf(message: Any) -> None:
        for each in message.transforms:
            if frame_of(each) == "map":
                values = pose_values(each.transform.translation, each.transform.rotation)
                corrections.add("map", each.child_frame_id, stamp_of(each), values)

    node.create_subscription(TFMessage, "/tf", on_tf, 200)
    node.create_subscription(
        DiagnosticArray,
        "/diagnostics",
        lambda message: statuses.update({status.name: status for status in message.status}),
        10,
    )

    def spin_until(deadline: float) -> None:
        while (left := deadline - time.time()) > 0:
            rclpy.spin_once(node, timeout_sec=left)

    with tempfile.TemporaryDirectory() as out, Graph(os.environ) as graph:
        for name in ("rgbd_input", "camera_tracker"):
            graph.start(name, {"out": out})
        while len(statuses) < 2:
            graph.restart_dead(tuple(graph.processes))
            spin_until(time.time() + 0.1)
        start = time.time_ns() + 3 * SECOND // 2
        for due, topic, message in sorted(_traffic(shots, faults, start), key=lambda each: each[0]):
            spin_until(start / SECOND + due)
            senders[topic].publish(msg.serialised(message))
    node.destroy_node()
    map_from_odom = corrections.lookup("map", "odom", start + round(_JUDGED * SECOND))
    if map_from_odom is None:
        raise RuntimeError("There is no map -> odom for the robot's present.")
    truth = se3.relative(_DRIVE(0), _DRIVE(_JUDGED))
    status = statuses["/rgbd_input"]
    return {
        "error_m": se3.separation(map_from_odom @ _odom_from_base(_JUDGED), truth)[0],
        "message": status.message,
        **{item.key: float(item.value) for item in status.values if "offset" in item.key},
    }


if __name__ == "__main__":
    rclpy.init()
    filmed = _film()
    for case in sys.argv[1:] or CASES:
        print(json.dumps({"case": case, **_drive(filmed, CASES[case])}), flush=True)
