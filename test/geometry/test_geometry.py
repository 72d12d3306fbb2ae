import numpy as np
import pytest
import trimesh
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from dynamic_slam_ros.geometry import se3, shapes
from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.geometry.rasteriser import rasterise
from dynamic_slam_ros.geometry.trajectory import Trajectory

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
