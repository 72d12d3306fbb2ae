"""`rgbd_input` beside live drivers whose topics, TF and clocks are not what one would wish."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from test_nodes import environment, leaves_nothing_behind  # noqa: F401

HERE = Path(__file__).parent


@pytest.mark.parametrize(
    "case, offset, warning",
    [("tf_late_0.4", 0, "Odometry comes"), ("camera_behind_2", 2, "ok")],
)
def test_the_robot_is_placed_in_spite_of_its_clocks(environment, case, offset, warning):  # noqa: F811
    command = [sys.executable, "-m", "benchmarks.clock_robot", case]
    output = subprocess.check_output(command, env=environment, cwd=HERE.parents[1], timeout=300)
    result = json.loads(output)
    # Odometry drifts by 20 cm, and a busy machine delays the correction by a few of those.
    assert result["error_m"] < 0.05 and result["message"].startswith(warning)
    assert result["odometry_offset_s"] == pytest.approx(offset, abs=0.06)


def test_an_old_zed_on_its_defaults(environment, tmp_path):  # noqa: F811
    search_path = f"{HERE.parent}:{environment['PYTHONPATH']}"
    command = [sys.executable, HERE / "old_zed.py", tmp_path]
    subprocess.run(command, env=environment | {"PYTHONPATH": search_path}, check=True, timeout=300)
