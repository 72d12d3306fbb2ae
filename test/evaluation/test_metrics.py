import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from dynamic_slam_ros.evaluation import metrics
from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.trajectory import Trajectory

twists = arrays(float, 6, elements=st.floats(-1.8, 1.8))


@given(twists)
def test_ate_ignores_the_frame_and_measures_the_rest(twist):
    stamps = list(range(0, 4 * 10**8, 10**8))
    square = [(1, 1), (1, -1), (-1, -1), (-1, 1)]
    truth = Trajectory(stamps, [se3.from_xyz_rpy(x, y, 0) for x, y in square])
    saddle = Trajectory(
        stamps, [se3.exp(twist) @ se3.from_xyz_rpy(x, y, 0.02 * x * y) for x, y in square]
    )
    assert metrics.match(saddle, truth).ate == pytest.approx(0.02)
