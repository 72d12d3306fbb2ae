"""Collects the other nodes' state, so that `map_fusion` can save the whole."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.lib.npyio import NpzFile

from dynamic_slam_ros.map_file import contents, read_map
from dynamic_slam_ros.nodes.stateful import snapshot_path
from dynamic_slam_ros.support.arrays import Export

NODES = ("rgbd_input", "camera_tracker", "object_tracker")
_FIGURES = ("counts/", "timings/")


@dataclass(frozen=True)
class Snapshots:
    by_node: dict[str, NpzFile]

    @property
    def missing(self) -> list[str]:
        """The nodes without which the map cannot be saved."""
        return [node for node in NODES[1:] if node not in self.by_node]

    def figures(self, kind: str) -> dict[str, Any]:
        prefix = f"{kind}/"
        return {
            key.removeprefix(prefix): stored[key].item()
            for stored in self.by_node.values()
            for key in stored
            if key.startswith(prefix)
        }

    def export(self, with_session: bool) -> Export:
        left_out = _FIGURES if with_session else (*_FIGURES, "session/")
        return (
            entry
            for stored in self.by_node.values()
            for entry in contents(stored)
            if not entry[0].startswith(left_out)
        )


def discard(out: Path) -> None:
    for node in NODES:
        snapshot_path(out, node).unlink(missing_ok=True)


def are_complete(out: Path) -> bool:
    return all(snapshot_path(out, node).exists() for node in NODES)


@contextmanager
def collected(out: Path, timeout: float) -> Iterator[Snapshots]:
    """Those that appear in time; they are gone afterwards."""
    deadline = time.monotonic() + timeout
    while not are_complete(out) and time.monotonic() < deadline:
        time.sleep(0.02)
    try:
        with ExitStack() as files:
            paths = {node: snapshot_path(out, node) for node in NODES}
            yield Snapshots(
                {
                    node: files.enter_context(read_map(path))
                    for node, path in paths.items()
                    if path.exists()
                }
            )
    finally:
        discard(out)
