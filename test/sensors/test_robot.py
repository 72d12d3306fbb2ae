"""TF, odometry and the robot's own body."""

import numpy as np
import pytest
import trimesh

from drivers import messages_of, write_bag
from dynamic_slam_ros.geometry import se3, shapes
from dynamic_slam_ros.sensors.assembler import FrameAssembler
from dynamic_slam_ros.sensors.messages import pose_of, stamp_of
from dynamic_slam_ros.sensors.recordings import bag_writer as msg
from dynamic_slam_ros.sensors.recordings.bag_storage import Bag
from dynamic_slam_ros.sensors.robot.proprioception import Proprioception
from dynamic_slam_ros.sensors.robot.transforms import TransformHistory
from dynamic_slam_ros.sensors.robot.urdf import read_links
from dynamic_slam_ros.sensors.roles import Role
from dynamic_slam_ros.sensors.settings import FrameSettings, InputSettings
from dynamic_slam_ros.sensors.tally import Tally
from dynamic_slam_ros.simulation.recorder import START
from dynamic_slam_ros.simulation.renderer import Renderer
from dynamic_slam_ros.simulation.robot import GRIPPER_FRAME
from dynamic_slam_ros.simulation.scene import Thing
from dynamic_slam_ros.values.frame import Frame, RobotState
from helpers import opened, processed

MOUNT = se3.from_xyz_rpy(0.1, 0, 1, pitch=0.2)


def test_a_real_robots_tf_and_odometry_topic_agree(data):
    bag = Bag(data / "bags" / "neato_odometry")
    by_tf, by_topic = (Proprioception(FrameSettings(), Tally()) for _ in range(2))
    for robot in (by_tf, by_topic):
        robot.transforms.add_message(
            msg.transforms(0, [("base_footprint", "optical", MOUNT)]), True
        )
    history, compared = [], []
    for record in bag.records(["/tf", "/tf_static", "/odom"]):
        message = record.decode()
        if record.topic != "/odom":
            by_tf.transforms.add_message(message, record.topic == "/tf_static")
            continue
        by_topic.add_odometry(message)
        history.append(message)
        if len(history) > 5:
            states = [robot.state("optical", stamp_of(history[-3])) for robot in (by_tf, by_topic)]
            compared.append(
                [state.odom_from_camera for state in states]
                + [pose_of(history[-3].pose.pose) @ MOUNT]
            )
    compared = np.array(compared)
    assert np.ptp(compared[:, 2, :2, 3], axis=0).max() > 0.5
    assert np.allclose(compared[:, 0], compared[:, 2], atol=0.01) and np.allclose(
        compared[:, 1], compared[:, 2]
    )
    assert [(state.root_frame, state.root_is_fixed) for state in states] == [
        ("odom", True),
        ("base_footprint", False),
    ]
    assert states[1].velocity_covariance[5, 5] == 0.01


def test_transforms_interpolate_and_never_extrapolate():
    tree = TransformHistory("map")
    tree.add_message(
        msg.transforms(10, [("/odom", "base", np.eye(4)), ("map", "odom", MOUNT)]), False
    )
    tree.add_message(
        msg.transforms(20, [("odom", "base", se3.from_xyz_rpy(2, 0, 0)), ("base", "odom", MOUNT)]),
        False,
    )
    tree.add("odom", "base", 15, (np.nan, 0, 0, 0, 0, 0, 1))
    assert tree.lookup("base", "odom", 15)[0, 3] == pytest.approx(-1)
    assert tree.lookup("odom", "base", 21) is None
    assert tree.lineage("base") == ["base", "odom"]


def test_head_and_gripper_come_through_tf_and_the_arm_is_masked(robot_scene, short_robot_bag):
    frame = list(opened(short_robot_bag, "frames.gripper=gripper").frames())[-2]
    seconds = (frame.stamp - START) / 1e9
    world_from_camera = robot_scene.camera_motion(seconds)
    assert np.allclose(
        robot_scene.robot.base_motion(seconds) @ frame.robot.base_from_camera,
        world_from_camera,
        atol=1e-3,
    )
    assert np.allclose(
        world_from_camera @ frame.robot.camera_from_gripper,
        robot_scene.robot.link_pose(GRIPPER_FRAME, seconds),
        atol=1e-3,
    )
    arm = Renderer(
        robot_scene.scenery[:-7], [Thing("", "", robot_scene.scenery[-7:]), *robot_scene.things]
    )
    is_arm = arm.render(frame.camera, world_from_camera, seconds).things == 1
    assert is_arm.mean() > 0.02 and np.mean(frame.depth[is_arm] > 0) < 0.02
    assert np.mean(frame.depth[~is_arm] > 0) > 0.85


def test_urdf_meshes_resolve_and_a_missing_one_is_reported(tmp_path, monkeypatch, caplog):
    (tmp_path / "share" / "arm").mkdir(parents=True)
    box = shapes.box(100, 200, 300)
    trimesh.Trimesh(box.vertices, box.faces).export(tmp_path / "share" / "arm" / "link.stl")
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    shapes_by_link = {
        "mesh": '<mesh filename="package://arm/link.stl" scale="0.001 0.001 0.001"/>',
        "tube": '<cylinder radius="0.1" length="1"/>',
        "gone": '<mesh filename="package://arm/gone.stl"/>',
    }
    links = (
        f'<link name="{name}"><visual><origin xyz="1 0 0"/><geometry>{shape}</geometry></visual>'
        "</link>"
        for name, shape in shapes_by_link.items()
    )
    body = read_links(f"<robot>{''.join(links)}</robot>")
    assert np.allclose(body["mesh"].vertices.max(axis=0), (1.05, 0.1, 0.15))
    assert np.allclose(body["tube"].vertices.max(axis=0), (1.1, 0.1, 0.5))
    assert "gone" not in body and "gone.stl" in caplog.text


def test_a_body_frame_on_the_images_is_noticed(people_scene, people_shots, tmp_path, caplog):
    link = ("/tf_static", 0, msg.transforms(0, [("r1/base_link", "r1/camera_link", MOUNT)]))
    bag = write_bag(
        tmp_path / "bag",
        [link, *messages_of(people_scene.camera, people_shots[:3], frame="r1/camera_link")],
    )
    assert np.allclose(
        next(opened(bag).frames()).robot.base_from_camera, MOUNT @ se3.BODY_FROM_OPTICAL
    )
    assert "not an optical frame" in caplog.text


def test_late_tf_is_waited_for_briefly(people_scene, people_shots):
    assembler = FrameAssembler(InputSettings(), FrameSettings(), Tally())
    entries = messages_of(people_scene.camera, people_shots[:3], frame="optical")
    assembler.add(Role.COLOR_INFO, entries.pop(4)[2])

    def send(index, odometry_first):
        if odometry_first:
            assembler.add(
                Role.TF, msg.transforms(people_shots[index].stamp, [("odom", "optical", MOUNT)])
            )
        assembler.add(Role.COLOR, entries[2 * index][2])
        assembler.add(Role.DEPTH, entries[2 * index + 1][2])

    def priors(milliseconds):
        return [
            frame.robot.odom_from_camera is not None
            for frame in assembler.frames(milliseconds * 10**6)
        ]

    send(0, True)
    assert priors(0) + priors(300) == [True]
    send(1, False)
    assert priors(400) == []
    assembler.add(Role.TF, msg.transforms(people_shots[1].stamp, [("odom", "optical", MOUNT)]))
    assert priors(420) == [True]
    send(2, False)
    assert (priors(500), priors(560)) == ([], [False])


def test_the_floor_is_at_zero_when_the_base_is_at_the_axle(people_scene, people_shots):
    truth, shot = people_scene.camera_motion(0), people_shots[0]
    robot = RobotState(base_from_camera=se3.from_xyz_rpy(0, 0, -0.15) @ truth)
    _, (scene,) = processed([Frame(0, people_scene.camera, shot.color, shot.depth, robot=robot)])
    assert scene.tracked.world_from_camera[2, 3] == pytest.approx(truth[2, 3], abs=0.015)
