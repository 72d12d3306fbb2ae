from dataclasses import replace

import numpy as np
import pytest

from benchmarks.ground_cases import bare_room, cells_in
from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.mapping.occupancy import FREE
from dynamic_slam_ros.simulation import props
from dynamic_slam_ros.simulation.scene import Scene
from dynamic_slam_ros.values.frame import RobotState
from helpers import against_truth, frames_of, processed, small, truth_at


def heights_and_tilts(trajectory, motion):
    """Errors in metres and degrees, of a map that should be upright with its floor at 0."""
    truth = np.array(truth_at(motion, trajectory.stamps).poses)
    errors = np.abs(np.array(trajectory.poses) - truth)[:, 2]
    return errors[:, 3], np.degrees(np.linalg.norm(errors[:, :3], axis=1))


def test_a_poor_mount_is_measured_said_and_kept_out_of_the_base(caplog):
    case = replace(bare_room(np.random.default_rng(0)), seconds=2)
    pipeline, results = processed(case.frames(mount_error=(1.5, -3)))
    assert np.degrees(pipeline.log.mount_error) == pytest.approx((1.5, -3), abs=0.25)
    assert caplog.text.count("than TF says") == 1
    tracked = results[-1].tracked
    base = tracked.world_from_camera @ se3.inverse(tracked.frame.robot.base_from_camera)
    assert np.allclose(base[2], (0, 0, 1, 0), atol=0.01)


@pytest.mark.parametrize("pitch", [15, -25], ids=["floor in view", "no floor in view"])
def test_a_base_that_appears_late_is_taken_up(pitch):
    case = replace(bare_room(np.random.default_rng(0)), seconds=2, pitch=pitch)
    frames = list(case.frames())
    frames[:5] = [replace(frame, robot=RobotState()) for frame in frames[:5]]
    pipeline, _ = processed(frames)
    for trajectory in (pipeline.log.corrected(), pipeline.log.online()):
        truth = truth_at(case.camera_motion, trajectory.stamps)
        assert len(truth) == 20 and np.abs(np.subtract(trajectory.poses, truth.poses)).max() < 0.02
    assert pipeline.fusion.grid() is not None


def test_a_hand_held_map_stands_up_once_the_floor_is_seen_and_a_table_is_no_floor(tmp_path):
    rng = np.random.default_rng(0)
    pitch = props.curve([(0, -0.25), (0.5, -0.25), (2.5, 0.5)])

    def motion(seconds):
        turned = se3.from_xyz_rpy(0.2 * seconds - 1.5, 0, 1.4, 0.1, pitch(seconds)[0])
        return turned @ se3.BODY_FROM_OPTICAL

    scenery = props.room(rng) + props.table(rng, 0, -0.6, 0.75, (0.8, 1.0))
    scene = small(Scene(3, motion, scenery), rate=15)
    pipeline, results = processed(frames_of(scene))
    assert not results[0].tracked.levelling.is_upright and results[-1].tracked.levelling.is_upright
    for trajectory in (pipeline.log.corrected(), pipeline.log.online()):
        heights, tilts = heights_and_tilts(trajectory, motion)
        assert heights.max() < 0.04 and tilts.max() < 1
        assert against_truth(trajectory, scene).ate < 0.02
    assert np.mean(cells_in(pipeline.fusion.grid(), [(2.2, 3.5, 1.0, 1.4)]) == FREE) > 0.9

    pipeline.save(tmp_path / "map.npz")
    again, _ = processed(frames_of(scene)[-9:], f"state.load={tmp_path / 'map.npz'}")
    assert again.fusion.grid() is not None
    assert heights_and_tilts(again.log.corrected(), motion)[0].max() < 0.04


def test_the_floor_holds_a_long_walk_level():
    """Depth that is warped from top to bottom makes the pitch drift."""
    rng = np.random.default_rng(0)
    scenery = props.floor_and_ceiling(rng, 60) + props.wall(rng, (-2, -1.2), (26, -1.2), 0.35)
    scenery += props.wall(rng, (26, 1.2), (-2, 1.2), 0.35)
    walk = props.hand_held(rng, lambda seconds: props.on_floor(seconds, 0), 1.3, 0.25)
    scene = small(Scene(20, walk, scenery), rate=8)
    warp = np.linspace(-0.004, 0.004, scene.camera.height, dtype=np.float32)[:, None]
    frames = [
        replace(each, depth=each.depth / (1 + each.depth * warp)) for each in frames_of(scene)
    ]
    pipeline, _ = processed(frames, "mapping.voxel_size=0.1")
    assert heights_and_tilts(pipeline.log.corrected(), walk)[0].max() < 0.03
