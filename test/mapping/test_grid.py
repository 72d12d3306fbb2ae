import numpy as np
import pytest

from benchmarks.grid import judged
from benchmarks.ground_cases import CASES
from dynamic_slam_ros.mapping.grid.ground import Columns, classify
from dynamic_slam_ros.mapping.occupancy import FREE, OCCUPIED, RESOLUTION, UNKNOWN
from dynamic_slam_ros.mapping.settings import MappingSettings


@pytest.mark.parametrize(
    ("name", "mount_error"),
    [("stairs", (0, 4)), ("ramp", (0, -4)), ("bare_room", (-3, 3)), ("person_gone", (0, 0))],
)
def test_the_grid_is_safe_with_a_poor_mount_and_stereo_noise(name, mount_error):
    verdict = judged(CASES[name](np.random.default_rng(0)), mount_error, stereo=True)
    assert verdict.floor_free > 0.98 and verdict.floor_occupied == 0
    assert verdict.obstacle_occupied > 0.9 and verdict.wrongly_free == 0
    assert verdict.mount_off < 0.5


def lane(profile, **settings):
    """The middle row of cells over ground whose heights along x are `profile`; NaN is unseen."""
    x = np.arange(0, 4, 0.0125)
    heights = np.tile(profile(x).astype(np.float32), 11)
    cells = (np.arange(11)[:, None] * 80 + (x / RESOLUTION + 1e-6).astype(int)).ravel()
    seen = ~np.isnan(heights)
    columns = Columns((11, 80), cells[seen].astype(np.int32), heights[seen], seen[seen])
    return classify(columns, np.array([[400.0, 0, 0]]), MappingSettings(**settings), 0.02)[0][5]


@pytest.mark.parametrize("sign", [1, -1])
def test_the_settings_say_which_step_and_slope_are_free(sign):
    def step(x):
        return sign * 0.07 * (x > 2)

    def slope(x):
        return sign * np.tan(np.radians(15)) * np.clip(x - 2, 0, None)

    assert np.all(lane(step, max_step=0.1) == FREE) and np.all(lane(slope, max_slope=20) == FREE)
    for profile in (step, slope):
        cells = lane(profile)
        assert np.all(cells[:36] == FREE) and np.all(cells[52:] == OCCUPIED)


def test_unseen_ground_is_not_free_and_the_edge_before_a_hidden_drop_is_occupied():
    level = lane(lambda x: np.where((x > 1) & (x < 2), np.nan, 0))
    assert np.all(level[22:38] == UNKNOWN) and np.all(level[41:] == FREE)
    drop = lane(lambda x: np.select([x < 1, x < 2], [0, np.nan], -0.5))
    assert np.all(drop[:17] == FREE) and drop[19] == OCCUPIED and not np.any(drop[19:] == FREE)
