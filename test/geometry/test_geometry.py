from types import SimpleNamespace

import numpy as np
import pytest
import trimesh
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import ndimage
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from dynamic_slam_ros.evaluation import metrics
from dynamic_slam_ros.geometry import se3, shapes
from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.geometry.rasteriser import rasterise
from dynamic_slam_ros.geometry.trajectory import Trajectory
from dynamic_slam_ros.vision import residuals
from dynamic_slam_ros.vision.consensus import Matches, find_consensus
from dynamic_slam_ros.vision.features import detect, match
from dynamic_slam_ros.vision.pyramid import (
    CONTRAST,
    INVERSE_DEPTH,
    SMOOTH,
    WEIGHT,
    build_pyramid,
    halve_depth,
)
from dynamic_slam_ros.vision.sampling import Samples, sample

CAMERA = Camera(160, 120, 130.0, 135.0, 78.0, 61.0)
twists = arrays(float, 6, elements=st.floats(-1.8, 1.8))


@given(twists)
def test_exp_is_the_matrix_exponential_and_log_undoes_it(twist):
    generator = np.zeros((4, 4))
    generator[:3, :3], generator[:3, 3] = se3.skew(twist[3:]), twist[:3]
    assert np.allclose(se3.exp(twist), expm(generator), atol=1e-7)
    assert np.allclose(se3.log(se3.exp(twist)), twist, atol=1e-7)


@given(twists)
def test_angles_and_quaternions_agree_with_scipy(values):
    pose = se3.from_xyz_rpy(*values)
    assert np.allclose(pose[:3, :3], Rotation.from_euler("xyz", values[3:]).as_matrix())
    assert np.allclose(
        Rotation.from_quat(se3.to_xyz_quaternion(pose)[3:]).as_matrix(), pose[:3, :3]
    )


@pytest.mark.parametrize("axis", [(1, 0, 0), (0, 1, 0), (0, 0.6, -0.8)])
def test_log_holds_at_half_a_turn(axis):
    pose = se3.exp(np.array([1, 2, 3, *(np.pi * np.array(axis))]))
    assert np.allclose(se3.exp(se3.log(pose)), pose)


@given(twists, twists)
def test_adjoint_moves_a_twist_between_frames(place, twist):
    pose = se3.exp(place)
    assert np.allclose(
        se3.exp(se3.adjoint(pose) @ twist), pose @ se3.exp(twist) @ np.linalg.inv(pose), atol=1e-7
    )


@given(twists, st.integers(0, 2 * 10**18))
def test_a_trajectory_survives_its_text(tmp_path_factory, twist, stamp):
    path = tmp_path_factory.mktemp("text") / "trajectory.txt"
    path.write_text(Trajectory([stamp], [se3.exp(twist)]).to_text())
    read = Trajectory.read(path)
    assert read.stamps == [stamp]
    assert np.allclose(read.poses[0], se3.exp(twist), atol=1e-6)


@given(arrays(float, (6, 6), elements=st.floats(-1, 1)), st.floats(-8, 8))
def test_inverting_information_agrees_with_lapack(root, exponent):
    matrix = (root @ root.T + 0.01 * np.eye(6)) * 10**exponent
    assert np.allclose(
        se3.inverted(matrix, 0.0) * 10**exponent, np.linalg.inv(matrix) * 10**exponent
    )


@pytest.mark.parametrize("cell", [1, 2, 3, 4, 9])
def test_each_cell_gives_its_steepest_allowed_pixel(cell):
    rng = np.random.default_rng(cell)
    gray, mask = rng.integers(256, size=CAMERA.shape), rng.random(CAMERA.shape) < 0.3
    (level,) = build_pyramid(CAMERA, gray, np.full(CAMERA.shape, 2, np.float32), count=1)
    slope = np.abs(np.gradient(level.contrast)).sum(axis=0) * mask
    steepest = [
        slope[v : v + cell, u : u + cell].max()
        for v in range(2, CAMERA.height - cell - 1, cell)
        for u in range(2, CAMERA.width - cell - 1, cell)
    ]
    samples = sample(level, cell, mask)
    assert np.allclose(samples.at(slope), list(filter(None, steepest)), atol=1e-5)
    pixels = CAMERA.project(samples.points[:3].T)
    assert np.allclose(pixels @ (1, CAMERA.width), samples.pixels, atol=0.01)


@pytest.mark.parametrize("shape", [(120, 160), (37, 21), (6, 6)])
def test_contrast_is_the_blurred_image_against_its_surround(shape):
    gray = np.random.default_rng(0).integers(256, size=shape).astype(np.float32)
    (level,) = build_pyramid(CAMERA, gray, np.ones(shape, np.float32), count=1)
    sharp = ndimage.gaussian_filter(gray, 0.7, mode="mirror", radius=1)
    surround = ndimage.uniform_filter(gray, 9, mode="mirror")
    assert np.allclose(level.contrast, (sharp - surround) / (surround + 50), atol=1e-4)


def test_halving_keeps_the_camera_and_depth_consistent():
    v, u = np.indices(CAMERA.shape)
    depth = (1 / (0.5 + 0.2 * (u - CAMERA.cx) / CAMERA.fx)).astype(np.float32)  # 0.2 x + 0.5 z = 1
    assert np.allclose(CAMERA.halved().points(halve_depth(depth)) @ (0.2, 0, 0.5), 1, atol=1e-4)
    assert halve_depth(np.float32([[1, 3], [0, 1.02]]))[0, 0] == pytest.approx(1.01)


@pytest.mark.parametrize("term, channel", [(0, CONTRAST), (1, INVERSE_DEPTH)])
@pytest.mark.parametrize("seed", range(4))
def test_dense_jacobians_match_finite_differences(term, channel, seed):
    rng = np.random.default_rng(seed)
    v, u = np.indices(CAMERA.shape)
    point, pose = np.append(rng.uniform(-0.3, 0.3, 2), 2.0), se3.exp(rng.normal(0, 0.05, 6))
    slopes, seen = rng.normal(0, 0.002, 2), se3.transform(pose, point)

    def value(pixel):
        return 1 / seen[2] + 0.004 + (pixel - CAMERA.project(seen)) @ slopes

    def residual(step):
        moved = se3.transform(pose @ se3.exp(step), point)
        return value(CAMERA.project(moved)) - (1 / moved[2] if term else 0.49)

    maps = np.zeros((*CAMERA.shape, 8), np.float32)
    maps[..., [SMOOTH, WEIGHT]], maps[..., INVERSE_DEPTH] = 1, 1 / seen[2]
    maps[..., channel], maps[..., channel + 1 : channel + 3] = value(np.dstack([u, v])), slopes
    samples = Samples(np.float32([[*point, 0.49, 0, 0]]).T.copy(), np.zeros(1, np.int32))
    level = SimpleNamespace(camera=CAMERA, maps=maps)
    without, with_depth = (
        residuals.linearise(samples, np.ones(1, "f4"), level, pose, weight)[0] for weight in (0, 1)
    )
    system = with_depth - without if term else without
    numerical = np.array([residual(step) - residual(-step) for step in 1e-5 * np.eye(6)]) / 2e-5
    assert np.allclose(
        system[:6, 6] / system[6, 6] * residual(np.zeros(6)), numerical, rtol=0.01, atol=1e-4
    )


@pytest.mark.parametrize("seed", range(5))
def test_consensus_finds_the_pose_among_half_outliers(seed):
    rng = np.random.default_rng(seed)
    seen, pose = rng.uniform((-1, -1, 1), (1, 1, 3), (200, 3)), se3.exp(rng.normal(0, 0.7, 6))
    known = se3.transform(pose, seen + rng.normal(0, 0.001, seen.shape))
    known[:100] = rng.permutation(known[:100])
    found = find_consensus(Matches(seen, known, np.ones(200), 260.0), trials=100)
    assert max(se3.separation(found.pose, pose)) < 0.003
    assert found.inliers[100:].all() and found.inliers[:100].sum() < 6


def test_features_match_across_a_quarter_turn(people_scene, people_shots):
    gray = people_shots[0].color[:, :240, 1].copy()
    upright, turned = (
        detect(people_scene.camera, image.copy(), np.ones(gray.shape, "f4"))
        for image in (gray, np.rot90(gray))
    )
    ours, theirs = match(upright, turned)
    expected = np.stack([upright.pixels[ours, 1], 239 - upright.pixels[ours, 0]], axis=1)
    assert np.count_nonzero(
        np.linalg.norm(expected - turned.pixels[theirs], axis=1) < 1
    ) > 0.6 * len(upright)


def test_the_rasteriser_draws_a_room_from_inside():
    room = shapes.box(4, 2, 6).moved(se3.from_xyz_rpy(0, 0, 0, pitch=0.4))
    depth, _ = rasterise(CAMERA, room.vertices, room.faces)
    points = se3.transform(se3.from_xyz_rpy(0, 0, 0, pitch=-0.4), CAMERA.points(depth))
    assert depth.all()
    assert np.allclose((np.abs(points) / (2, 1, 3)).max(axis=1), 1, atol=1e-4)


@pytest.mark.parametrize(
    "mesh, volume",
    [(shapes.box(1, 2, 3), 6), (shapes.cylinder(1, 2), 6.28), (shapes.sphere(1), 4.19)],
)
def test_shapes_face_outwards(mesh, volume):
    assert trimesh.Trimesh(mesh.vertices, mesh.faces).volume == pytest.approx(volume, rel=0.04)


@given(twists)
def test_ate_ignores_the_frame_and_measures_the_rest(twist):
    stamps = list(range(0, 4 * 10**8, 10**8))
    square = [(1, 1), (1, -1), (-1, -1), (-1, 1)]
    truth = Trajectory(stamps, [se3.from_xyz_rpy(x, y, 0) for x, y in square])
    saddle = Trajectory(
        stamps, [se3.exp(twist) @ se3.from_xyz_rpy(x, y, 0.02 * x * y) for x, y in square]
    )
    assert metrics.match(saddle, truth).ate == pytest.approx(0.02)
