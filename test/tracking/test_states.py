import pytest

from dynamic_slam_ros.tracking.back_end.links import LinkKind
from dynamic_slam_ros.tracking.parameters import StateParameters
from dynamic_slam_ros.tracking.states import StateMachine
from dynamic_slam_ros.values.results import TrackingState

TRACKING, DEGRADED, LOST = TrackingState


@pytest.fixture
def states():
    states = StateMachine(StateParameters())
    states.began_map(is_first=True)
    return states


def miss(states, seconds, rate=30, **changes):
    view = {"sigma": 0.01, "has_depth": True, "is_clear": False, "has_odometry": False, **changes}
    for _ in range(round(seconds * rate)):
        states.missed(1 / rate, **view)
    return states.state


def test_it_begins_lost_and_could_be_anywhere():
    states = StateMachine(StateParameters())
    assert states.is_lost and not states.is_in_map


@pytest.mark.parametrize(
    "sigma, depth, state", [(0.005, 1, TRACKING), (0.03, 1, DEGRADED), (0.03, 9, TRACKING)]
)
def test_the_sigma_for_tracking_grows_with_the_scene(states, sigma, depth, state):
    states.aligned(0.03, sigma, depth)
    assert states.state == state


@pytest.mark.parametrize("rate", [10, 30, 90])
def test_dead_reckoning_lasts_as_long_at_any_rate(states, rate):
    assert miss(states, 0.2, rate) == DEGRADED
    assert miss(states, 0.2, rate) == LOST
    assert states.search_radius == pytest.approx(0.3 + 2 * 0.4)


@pytest.mark.parametrize(
    "view, state",
    [
        ({"has_depth": False}, LOST),
        ({"sigma": 0.3}, LOST),
        ({"sigma": 0.3, "has_odometry": True}, DEGRADED),
    ],
)
def test_one_missed_frame(states, view, state):
    assert miss(states, 1 / 30, **view) == state


def test_recovery_needs_more_evidence_than_going_on(states):
    weak = {"agreeing": 0.02, "inliers": 12, "sigma": 0.01, "has_odometry": False}
    assert states.accepts(**weak)
    assert not states.accepts(**{**weak, "inliers": 0}) and not states.accepts(
        **{**weak, "sigma": 1}
    )
    miss(states, 1)
    assert not states.accepts(**weak) and states.accepts(**{**weak, "agreeing": 0.1, "inliers": 30})
    states.aligned(0.03, 0.01, 2)
    assert states.state == TRACKING and states.search_radius == 0


def test_a_new_map_waits_for_a_clear_view_and_is_tentative_until_joined(states):
    miss(states, 5, has_odometry=True)
    assert not states.has_timed_out
    miss(states, 0.2, has_odometry=True, is_clear=True)
    assert states.has_timed_out and (states.bridge(True), states.bridge(False)) == (
        LinkKind.ODOMETRY,
        LinkKind.GUESS,
    )
    states.began_map(is_first=False)
    assert states.published_state(is_placed=True, is_map_loaded=False) == DEGRADED
    assert states.carried_covariance[0, 0] > 1
    states.joined_map()
    assert states.published_state(is_placed=True, is_map_loaded=False) == TRACKING
    assert not states.carried_covariance.any()


def test_a_map_without_a_place_is_never_called_tracking(states):
    assert states.published_state(is_placed=False, is_map_loaded=False) == DEGRADED
    assert states.published_state(is_placed=False, is_map_loaded=True) == LOST


@pytest.mark.parametrize("is_trusted, kind", [(True, LinkKind.ODOMETRY), (False, LinkKind.HINT)])
def test_a_pose_from_outside_begins_a_search(states, is_trusted, kind):
    states.search_near(1.5, is_trusted)
    assert states.is_lost and states.is_in_map and states.bridge(True) == kind
    miss(states, 0.3, is_clear=True)
    assert states.has_timed_out == is_trusted


def test_the_pose_is_degraded_for_a_while_after_a_slide_or_a_jump(states):
    def published_after(seconds):
        for _ in range(round(seconds * 30)):
            states.aligned(1 / 30, 0.005, 2)
        return states.published_state(is_placed=True, is_map_loaded=False)

    states.aligned(1 / 30, 0.08, 2, has_odometry=True)
    states.corrected(0.03)
    assert published_after(0.1) == TRACKING
    states.aligned(1 / 30, 0.08, 2)
    assert (published_after(0.5), published_after(0.6)) == (DEGRADED, TRACKING)
    states.corrected(0.3)
    assert (published_after(0.5), published_after(0.6)) == (DEGRADED, TRACKING)
