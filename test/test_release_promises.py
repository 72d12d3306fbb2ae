"""Holds the product against `data/release_0.1.0.json`, which describes what was released."""

import dataclasses
import inspect
import json
import re
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from dynamic_slam_ros import cli
from dynamic_slam_ros.config import Config

ROOT = Path(__file__).parents[1]
RELEASED = json.loads((ROOT / "test" / "data" / "release_0.1.0.json").read_text())


@pytest.mark.parametrize("name", RELEASED["interfaces"])
def test_a_message_keeps_its_fields(name):
    lines = (line.partition("#")[0].split() for line in (ROOT / name).read_text().splitlines())
    assert [" ".join(words) for words in lines if words] == RELEASED["interfaces"][name]


def test_settings_keep_their_defaults_and_take_every_released_value():
    defaults = Config().as_dict()
    for key, released in RELEASED["settings"].items():
        assert defaults[key] == released["default"]
        for value in released["accepts"]:
            assert Config().updated({key: value}).as_dict()[key] == value


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_a_command_keeps_its_flags(command, capsys):
    with pytest.raises(SystemExit) as stopped:
        cli.main([command, "--help"])
    assert stopped.value.code == 0
    assert set(RELEASED["flags"][command]) <= set(re.findall(r"--[\w-]+", capsys.readouterr().out))


@pytest.mark.parametrize("path", RELEASED["python"])
def test_a_name_keeps_its_path_arguments_and_members(path):
    module, _, name = path.rpartition(".")
    thing, released = (
        getattr(import_module(f"dynamic_slam_ros.{module}"), name),
        RELEASED["python"][path],
    )
    fields = (
        {field.name for field in dataclasses.fields(thing)}
        if dataclasses.is_dataclass(thing)
        else set()
    )
    assert set(released["members"]) <= fields | set(dir(thing))
    if "arguments" in released:
        now, count = list(inspect.signature(thing).parameters.values()), len(released["arguments"])
        assert [argument.name for argument in now[:count]] == released["arguments"]
        assert all(argument.default is not argument.empty for argument in now[count:])


def test_a_program_written_against_the_release_runs(short_robot_bag, tmp_path, monkeypatch):
    from dynamic_slam_ros import offline
    from dynamic_slam_ros.geometry.alignment import PoseBelief
    from dynamic_slam_ros.geometry.results import Detection, Instances, TrackingState
    from dynamic_slam_ros.pipeline import Pipeline
    from dynamic_slam_ros.sensors.recording import open_recording
    from dynamic_slam_ros.tracking.method import Method
    from dynamic_slam_ros.tracking.methods import METHODS

    problems, joint = [], METHODS["joint"]

    class Mine(Method):
        def locate(self, problem):
            problems.append(problem)
            found = joint(config.tracking).locate(problem)
            return PoseBelief(found.pose, found.information)

    class Corner:
        def segment(self, frame):
            labels = np.zeros(frame.depth.shape, np.uint8)
            labels[:40, :40] = 1
            return Instances(frame.stamp, labels, (Detection("person", 1.0),))

    config = Config.load(None, ["segmentation.backend=none"])
    summary = offline.run(short_robot_bag, tmp_path, config)
    assert summary["counts"]["poses"] == 30 and summary["errors"]["ate_rmse_m"] < 0.01
    assert set(RELEASED["output_files"]) <= {path.name for path in tmp_path.iterdir()}

    monkeypatch.setitem(METHODS, "joint", lambda _: Mine())
    pipeline = Pipeline(config, Corner())
    scenes = list(
        pipeline.process(open_recording(short_robot_bag, config.input, config.frames).frames())
    )
    pipeline.finish()
    pipeline.save(tmp_path / "mine.npz")
    last = scenes[-1].tracked
    assert last.state == TrackingState.TRACKING and last.static[10:30, 10:30].max() == 0
    assert np.allclose(last.anchor.in_world(last.keyframe_poses), last.world_from_camera)
    assert len(problems) >= 29 and problems[-1].seed.surprise >= 0
    assert len(pipeline.log.corrected()) == 30 and len(pipeline.fusion.mesh().faces) > 1000
