"""Run by test_live_input.py: a wrapper from before 5.1, which at first publishes map -> odom."""

import os
import sys
import time
from pathlib import Path

import numpy as np
from sensor_msgs.msg import CameraInfo, Image
from tf2_msgs.msg import TFMessage

import drivers
from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.geometry.lens import Lens
from dynamic_slam_ros.replay import Graph
from dynamic_slam_ros.sensors.recordings import bag_writer as msg
from dynamic_slam_ros.simulation import props
from dynamic_slam_ros.simulation.renderer import Renderer
from robot_side import Probe

CAMERA = Camera(320, 180, 200.0, 200.0, 160.0, 90.0)
POSE = props.on_floor(0, 0, z=1) @ se3.BODY_FROM_OPTICAL
PRESET = Path(__file__).parents[2] / "config" / "cameras" / "zed.yaml"

probe = Probe()
view = Renderer(props.room(np.random.default_rng(0)), []).render(CAMERA, POSE, 0)
senders = [
    probe.create_publisher(kind, topic, 10)
    for kind, topic in (
        (TFMessage, "/tf"),
        (CameraInfo, "zed/zed_node/rgb/camera_info"),
        (Image, "zed/zed_node/rgb/image_rect_color"),
        (Image, "zed/zed_node/depth/depth_registered"),
    )
]


def said_after_a_frame(*more_edges):
    head = msg.header(now := time.time_ns(), "optical")
    messages = (
        msg.transforms(now, [("odom", "optical", POSE), *more_edges]),
        msg.camera_info(head, Lens(CAMERA)),
        drivers.COLORS["bgra8"](head, view.color),
        drivers.DEPTHS["32FC1"](head, view.depth),
    )
    for sender, message in zip(senders, messages, strict=True):
        sender.publish(msg.serialised(message))
    probe.wait(0.1)
    return probe.statuses().get("/rgbd_input", {}).get("message", "")


with Graph(os.environ) as graph:
    for node in ("rgbd_input", "camera_tracker"):
        graph.start(node, {"out": sys.argv[1], "preset_file": str(PRESET)})
    rival = "map", "odom", np.eye(4)
    probe.until(lambda: "publish_map_tf:=false" in said_after_a_frame(rival) and probe.poses)
    probe.until(lambda: said_after_a_frame() == "ok")
