import time

import numpy as np
import pytest

from dynamic_slam_ros.nodes import snapshots
from dynamic_slam_ros.support.errors import InputError


def slowly(name, seconds):
    time.sleep(seconds)
    yield name, np.array(1)


def test_a_node_that_is_writing_is_awaited_past_any_timeout(tmp_path, monkeypatch):
    monkeypatch.setattr(snapshots, "_ANSWER_TIMEOUT", 0.1)
    writers = {node: snapshots.SnapshotWriter(tmp_path, node) for node in snapshots.NODES}

    def request():
        for node, writer in writers.items():
            writer.write("epoch", lambda node=node: slowly(node, 0.6))

    with snapshots.collected(tmp_path, "epoch", request, ending=False) as parts:
        assert [name for name, _ in parts.export(with_session=False)] == list(snapshots.NODES)
    with (
        snapshots.collected(tmp_path, "another epoch", lambda: None, ending=False) as parts,
        pytest.raises(InputError, match="No state came from camera_tracker and object_tracker"),
    ):
        parts.export(with_session=False)
