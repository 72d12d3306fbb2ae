"""The robot's own links, cut from depth."""

import numpy as np
import pytest
import trimesh

from dynamic_slam_ros.geometry import se3, shapes
from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.sensors.robot.robot_body import RobotBody
from dynamic_slam_ros.sensors.robot.urdf import read_links

CAMERA = Camera(320, 240, 260.0, 260.0, 159.5, 119.5)
ARM = np.s_[100:140, 140:180]  # within the front of a 10 cm cube, 0.6 m ahead


def cut(depth, **links):
    """Each link is a mesh and its place in the camera's frame."""
    body = RobotBody({name: mesh for name, (mesh, _) in links.items()})
    poses = np.array([se3.from_xyz_rpy(*place) for _, place in links.values()])
    kept = depth.copy()
    body.cut_from(kept, CAMERA, list(range(len(links))), poses, padding=0.04)
    return kept == 0


@pytest.mark.parametrize("inside", [0.04, 0.15, 0.4])
def test_a_link_round_the_camera_hides_neither_the_arm_nor_the_room(inside):
    depth = np.full(CAMERA.shape, 2, np.float32)
    depth[ARM], depth[:40] = 0.55, 0.35
    head = shapes.box(0.3, 0.3, 1), (0, 0, inside - 0.5)
    is_cut = cut(depth, head=head, arm=(shapes.box(0.1, 0.1, 0.1), (0, 0, 0.6)))
    assert np.array_equal(is_cut, depth == np.float32(0.55))


@pytest.mark.parametrize("seen, is_body", [(0.4, False), (0.53, True), (0.66, True), (2, False)])
def test_only_depth_near_a_link_is_its_own(seen, is_body):
    depth = np.full(CAMERA.shape, seen, np.float32)
    is_cut = cut(depth, arm=(shapes.box(0.1, 0.1, 0.1), (0, 0, 0.6)))
    assert np.all(is_cut[ARM] == is_body) and not is_cut[:60].any()


def link_from(path):
    shape = f'<geometry><mesh filename="file://{path}"/></geometry>'
    return read_links(f'<robot><link name="a"><collision>{shape}</collision></link></robot>')["a"]


def test_collada_is_in_the_unit_that_it_names(tmp_path):
    text = trimesh.creation.box((100, 200, 300)).export(file_type="dae").decode()
    (tmp_path / "a.dae").write_text(
        text.replace("<asset>", '<asset><unit meter="0.001" name="mm"/>', 1)
    )
    assert np.allclose(link_from(tmp_path / "a.dae").box[1], (0.05, 0.1, 0.15))


def test_a_fine_mesh_gets_coarser_and_keeps_its_hollow(tmp_path):
    trimesh.creation.torus(0.15, 0.02, 200, 50).export(tmp_path / "ring.stl")
    ring = link_from(tmp_path / "ring.stl")
    is_cut = cut(np.full(CAMERA.shape, 0.6, np.float32), ring=(ring, (0, 0, 0.6)))
    assert len(ring.faces) < 4000 and is_cut[120, 225] and not is_cut[120, 160]
