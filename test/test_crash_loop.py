import os
import sys

import pytest

from dynamic_slam_ros.replay import Graph
from dynamic_slam_ros.support.errors import InputError


def test_a_node_that_keeps_crashing_ends_the_run(tmp_path, monkeypatch):
    (tmp_path / "python").write_text("#!/bin/sh\nkill -SEGV $$\n")
    (tmp_path / "python").chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(tmp_path / "python"))
    with Graph(os.environ) as graph:
        graph.start("camera_tracker", {})
        with pytest.raises(InputError, match="camera_tracker keeps crashing.*status -11"):
            for _ in range(5):
                graph.processes["camera_tracker"].wait()
                graph.restart_dead(("camera_tracker",))
    assert graph.restarts == 2
