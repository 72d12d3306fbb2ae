"""Records a scene as a bag with ground truth, and with masks in a folder inside it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np
import yaml

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.lens import Lens
from dynamic_slam_ros.sensors.messages import STRING, Message
from dynamic_slam_ros.sensors.recordings import bag_writer as msg
from dynamic_slam_ros.sensors.recordings.bag_recording import GROUND_TRUTH
from dynamic_slam_ros.sensors.recordings.bag_writer import BagWriter
from dynamic_slam_ros.simulation.renderer import Renderer
from dynamic_slam_ros.simulation.robot import BASE_FRAME, CAMERA_FRAME, LINKS, Robot, urdf
from dynamic_slam_ros.simulation.scene import Scene
from dynamic_slam_ros.simulation.scenes import SCENES
from dynamic_slam_ros.simulation.sensor import RENAMED, Sensor
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.errors import InputError
from dynamic_slam_ros.support.progress import progress
from dynamic_slam_ros.support.stamps import SECOND, format_stamp
from dynamic_slam_ros.support.worker import ahead

START = 1_700_000_000 * SECOND
_WRONG_CLASSES = ("vase", "remote", "cell phone")
_ROBOT_RATE = 50.0  # Hz of TF, odometry and joint states


@dataclass(frozen=True)
class Shot:
    seconds: float
    color: Array
    depth: Array  # metres
    masks: Array  # as a segmenter would give them

    @property
    def stamp(self) -> int:
        return stamp_at(self.seconds)


def stamp_at(seconds: float) -> int:
    return START + round(seconds * SECOND)


def film(scene: Scene, rng: np.random.Generator) -> Iterator[Shot]:
    renderer, sensor = Renderer(scene.scenery, scene.things), Sensor(scene.camera, rng)
    ignored = [i for i, thing in enumerate(scene.things, 1) if not thing.class_name]
    measure = sensor.stereo_depth if scene.is_stereo else sensor.depth
    perfect = (renderer.render(scene.camera, scene.camera_motion(now), now) for now in scene.times)
    for now, view in zip(scene.times, ahead(perfect), strict=True):
        velocity = se3.between(scene.camera_motion(now), scene.camera_motion(now + 0.01)) / 0.01
        masks = sensor.masks(view.things, scene.mask_faults, ignored)
        yield Shot(now, sensor.color(view.color, velocity, now), measure(view.depth), masks)


def mask_classes(scene: Scene) -> dict[int, str]:
    """By the ids in its masks."""
    classes = {i: thing.class_name for i, thing in enumerate(scene.things, 1) if thing.class_name}
    wrong = {RENAMED + i: _WRONG_CLASSES[i % len(_WRONG_CLASSES)] for i in classes}
    return classes | wrong if scene.mask_faults.renamed else classes


def simulate(name: str, path: Path, seed: int = 0, seconds: float | None = None) -> None:
    if name not in SCENES:
        raise InputError(f"There is no scene {name!r}. Choose from {', '.join(SCENES)}.")
    rng = np.random.default_rng(abs(seed))
    scene = SCENES[name](rng)
    record(replace(scene, seconds=min(seconds or scene.seconds, scene.seconds)), path, rng)


def record(scene: Scene, path: Path, rng: np.random.Generator) -> None:
    robot = list(_robot_messages(scene.robot, scene.seconds, rng))[::-1] if scene.robot else []
    with BagWriter(path) as bag:
        (path / "masks").mkdir()
        (path / "masks" / "classes.yaml").write_text(yaml.safe_dump(mask_classes(scene)))
        for shot in progress(film(scene, rng), "Simulating", len(scene.times)):
            while robot and robot[-1][1] <= shot.stamp + SECOND / _ROBOT_RATE:
                topic, stamp, message = robot.pop()
                bag.write(
                    topic, stamp, message, latched=topic in ("/tf_static", "/robot_description")
                )
            write_images(bag, shot.stamp, Lens(scene.camera), shot.color, shot.depth)
            cv2.imencode(".png", shot.masks)[1].tofile(
                path / "masks" / f"{format_stamp(shot.stamp)}.png"
            )
            rigid = {
                thing.name: thing.parts[0].motion for thing in scene.things if len(thing.parts) == 1
            }
            for name, motion in {"camera": scene.camera_motion, **rigid}.items():
                pose = msg.pose_stamped(msg.header(shot.stamp, "world"), motion(shot.seconds))
                bag.write(GROUND_TRUTH + name, shot.stamp, pose)


def write_images(
    bag: BagWriter, stamp: int, lens: Lens, color: Array, depth: Array, depth_delay: int = 0
) -> None:
    """On a RealSense's topics, compressed as `image_transport` would, and a little late."""
    head, time = msg.header(stamp, CAMERA_FRAME), stamp + round(SECOND / _ROBOT_RATE)
    jpeg = cv2.imencode(
        ".jpg", cv2.cvtColor(color, cv2.COLOR_RGB2BGR), [cv2.IMWRITE_JPEG_QUALITY, 90]
    )[1]
    png = cv2.imencode(".png", np.rint(depth * 1000).astype(np.uint16))[1]
    bag.write("/camera/color/camera_info", time, msg.camera_info(head, lens))
    bag.write(
        "/camera/color/image_raw/compressed",
        time,
        msg.compressed_image(head, "rgb8; jpeg compressed bgr8", jpeg.tobytes()),
    )
    depth_message = msg.compressed_image(
        msg.header(stamp + depth_delay, CAMERA_FRAME),
        "16UC1; compressedDepth png",
        bytes(12) + png.tobytes(),
    )
    bag.write("/camera/aligned_depth_to_color/image_raw/compressedDepth", time, depth_message)


def _robot_messages(
    robot: Robot, seconds: float, rng: np.random.Generator
) -> Iterator[tuple[str, int, Message]]:
    times = np.arange(round(seconds * _ROBOT_RATE) + 2) / _ROBOT_RATE
    fixed = [(link.parent, link.name, link.pose({})) for link in LINKS if link.axis is None]
    movable = [link for link in LINKS if link.axis is not None]
    yield "/robot_description", START, msg.build(STRING, urdf())
    yield "/tf_static", START, msg.transforms(START, fixed)
    variances = np.array([robot.drift.linear] * 2 + [1e3] * 3 + [robot.drift.angular]) ** 2
    poses = robot.odometry(times, rng)
    for now, before, pose in zip(times, poses[:1] + poses, poses, strict=False):
        stamp, joints = stamp_at(now), robot.joints(now)
        edges = [(link.parent, link.name, link.pose(joints)) for link in movable]
        yield "/tf", stamp, msg.transforms(stamp, [("odom", BASE_FRAME, pose), *edges])
        twist = se3.between(before, pose) * _ROBOT_RATE
        yield (
            "/odom",
            stamp,
            msg.odometry(msg.header(stamp, "odom"), BASE_FRAME, pose, twist, variances),
        )
        names = [link.name for link in movable]
        positions = np.array([joints.get(name, 0.0) for name in names], float)
        state = msg.build(
            "sensor_msgs/msg/JointState",
            msg.header(stamp, ""),
            names,
            positions,
            np.zeros(0),
            np.zeros(0),
        )
        yield "/joint_states", stamp, state
