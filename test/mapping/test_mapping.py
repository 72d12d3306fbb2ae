import cv2
import numpy as np
import pytest
import trimesh
import yaml
from hypothesis import given
from hypothesis import strategies as st

from dynamic_slam_ros.geometry import se3, shapes
from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.geometry.rasteriser import rasterise
from dynamic_slam_ros.geometry.trajectory import Trajectory
from dynamic_slam_ros.mapping.blocks import Blocks, find
from dynamic_slam_ros.mapping.volume import Measurement, Volume
from helpers import distances_to, vertices_in, world_from_map

CAMERA = Camera(160, 128, 130.0, 130.0, 79.5, 63.5)


def measured(depth, belonging=1.0):
    depth = np.broadcast_to(np.float32(depth), CAMERA.shape).copy()
    return Measurement(
        CAMERA,
        np.full((*CAMERA.shape, 3), (200, 100, 50), np.uint8),
        depth,
        np.full(CAMERA.shape, belonging, "f4"),
    )


@given(st.sets(st.tuples(*[st.integers(-3000, 3000)] * 3), min_size=2, max_size=200))
def test_blocks_are_found_until_they_are_removed(keys):
    blocks, keys = Blocks(), sorted(keys)
    blocks.add(np.array(keys * 2, np.int32))
    blocks.voxels[: blocks.count, 0, 0] = blocks.coordinates[: blocks.count, 0]
    blocks.remove(np.array([find(blocks.table, blocks.coordinates, *key) for key in keys[::2]]))
    for index, key in enumerate(keys):
        block = find(blocks.table, blocks.coordinates, *key)
        assert blocks.voxels[block, 0, 0] == key[0] and block >= 0 if index % 2 else block == -1


def test_a_ball_seen_all_round_gives_a_true_coloured_mesh(tmp_path):
    ball = shapes.revolved(
        0.2 * np.array([(np.sin(a), -np.cos(a)) for a in np.linspace(0, np.pi, 60)]), 90
    )
    volume = Volume(0.01, 4.0)
    for roll, pitch in np.random.default_rng(0).uniform(-np.pi, np.pi, (60, 2)):
        pose = se3.from_xyz_rpy(0, 0, 0, roll, pitch) @ se3.from_xyz_rpy(0, 0, -0.7)
        volume.fuse(
            measured(rasterise(CAMERA, ball.moved(se3.inverse(pose)).vertices, ball.faces)[0]), pose
        )
    (tmp_path / "ball.ply").write_bytes(volume.mesh().to_ply())
    mesh = trimesh.load_mesh(tmp_path / "ball.ply", process=False)
    assert np.abs(np.linalg.norm(mesh.vertices, axis=1) - 0.2).max() < 0.005
    assert mesh.is_watertight and mesh.volume == pytest.approx(4 / 3 * np.pi * 0.2**3, rel=0.05)
    assert np.abs(mesh.visual.vertex_colors[:, :3] - np.array([200, 100, 50])).max() <= 1
    assert volume.render(CAMERA, pose)[64, 80] == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(
    "later", [measured(2.0), measured(1.0, belonging=-1.0)], ids=["seen through", "found moving"]
)
def test_a_surface_loses_its_place(later):
    volume = Volume(0.02, 4.0)
    for _ in range(30):
        volume.fuse(measured(1.0), np.eye(4))
    assert np.allclose(volume.mesh().vertices[:, 2], 1, atol=0.003)
    for _ in range(10):
        volume.fuse(later, np.eye(4))
    assert not np.any(volume.mesh().vertices[:, 2] < 1.9)


def test_erasing_an_objects_place_spares_the_table_under_it():
    volume, depth = Volume(0.02, 4.0), np.ones(CAMERA.shape)
    depth[50:80, 65:95] = 0.8
    for _ in range(5):
        volume.fuse(measured(depth), se3.from_xyz_rpy(0, 0, 1, roll=np.pi))
    heights = volume.mesh().vertices[:, 2]
    volume.erase(np.array([(-0.3, -0.3, -0.08), (0.3, 0.3, 0.3)]), lambda at: at[:, 2] > 0.03)
    left = volume.mesh().vertices[:, 2]
    assert heights.max() > 0.19 and left.max() < 0.05
    assert np.count_nonzero(left < 0.01) == np.count_nonzero(heights < 0.01)


def test_the_robots_map_is_upright_with_no_arm_and_no_box(robot_scene, robot_result):
    points = vertices_in(robot_result / "map.ply")
    placement = world_from_map(Trajectory.read(robot_result / "trajectory.txt"), robot_scene)
    assert np.allclose(placement[2], (0, 0, 1, 0), atol=0.02)
    room = robot_scene.scenery[:-7]  # without the robot's links
    points = se3.transform(placement, points)
    near_the_work = np.all(np.abs(points - (0.3, 0, 1)) < (1, 1.4, 0.25), axis=1)
    assert np.count_nonzero(near_the_work & (distances_to(room, points) > 0.05)) < 30
    assert np.mean(distances_to(room, points) < 0.06) > 0.95


def test_the_occupancy_grid_has_a_free_floor_and_occupied_tables(robot_scene, robot_result):
    description = yaml.safe_load((robot_result / "map.yaml").read_text())
    darkness = (
        1 - cv2.imread(str(robot_result / description["image"]), cv2.IMREAD_GRAYSCALE)[::-1] / 255
    )
    map_from_world = se3.inverse(
        world_from_map(Trajectory.read(robot_result / "trajectory.txt"), robot_scene)
    )

    def at(x, y):
        points = se3.transform(
            map_from_world, np.stack(np.meshgrid(x, y, [0]), axis=-1).reshape(-1, 3)
        )
        columns, rows = (
            ((points[:, :2] - description["origin"][:2]) / description["resolution"]).astype(int).T
        )
        return darkness[rows, columns]

    floor = at(np.linspace(1.4, 2.2, 15), np.linspace(-0.4, 1.5, 30))
    assert (
        np.mean(floor < description["free_thresh"]) > 0.95
        and floor.max() < description["occupied_thresh"]
    )
    assert np.all(at([0.6, 0.9], [-0.7, 1.3]) > description["occupied_thresh"])
    assert np.any(
        (darkness > description["free_thresh"]) & (darkness < description["occupied_thresh"])
    )
