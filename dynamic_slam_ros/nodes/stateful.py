"""Nodes that hold part of the map: how they restart, begin again, and hand over their state."""

import logging
import threading
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from std_msgs.msg import Bool

from dynamic_slam_ros import msg, names
from dynamic_slam_ros.config import Config
from dynamic_slam_ros.map_file import AUTOSAVED, read_map, write_map
from dynamic_slam_ros.nodes.base import LATCHED, SlamNode
from dynamic_slam_ros.support.arrays import Export
from dynamic_slam_ros.support.errors import InputError

_log = logging.getLogger(__name__)


class StatefulNode(SlamNode):
    """An epoch is the life of one map. Messages name theirs, so those of an old map are ignored."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.epoch: str = self.options["session"]
        self.localize_only = self.config.tracking.localize_only

    def start(self) -> None:
        """Begin from the settings or, after a restart, from this launch's autosave."""
        autosave, config, is_restart = self.out / AUTOSAVED, self.config, False
        try:
            with read_map(autosave) as stored:
                is_restart = str(stored.get("session/id")) == self.options["session"] != ""
                if is_restart:
                    self.epoch = str(stored["session/epoch"])
                    self.localize_only = bool(stored["session/localize_only"])
                    config = self._loading(str(autosave))
        except InputError:
            pass  # There is none to go on from.
        self.begin(config, is_restart)
        self.create_subscription(msg.Epoch, names.EPOCH, self.on_epoch, LATCHED)

    def begin(self, config: Config, is_restart: bool) -> None:
        """Build the stage anew."""

    def on_epoch(self, message: Any) -> None:
        if message.id != self.epoch:
            self.epoch, self.localize_only = message.id, message.localize_only
            self.begin(self._loading(message.map_path), is_restart=False)

    def _loading(self, path: str) -> Config:
        return self.config.updated(
            {
                "state.load": path,
                "state.initial_pose": "",
                "tracking.localize_only": self.localize_only,
            }
        )


class ReportingNode(StatefulNode):
    """Writes its state to a file when `map_fusion` asks, and on the way out, for it to collect."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._writer: threading.Thread | None = None
        self.create_subscription(
            Bool, names.SNAPSHOT_REQUEST, lambda message: self._snapshot(message.data), 1
        )

    def export(self, final: bool) -> Export:
        """Must be safe to iterate on another thread."""
        return iter(())

    def finish(self) -> None:
        self._snapshot(final=True)
        if self._writer:
            self._writer.join()

    def _snapshot(self, final: bool) -> None:
        if self._writer:
            self._writer.join()
        name = self.get_name()
        counts = {
            f"{name}_{key}" if key == "dropped" else key: count
            for key, count in self.counts.items()
        }
        figures = [(f"counts/{key}", np.array(count)) for key, count in counts.items()]
        figures += [(f"timings/{key}", np.array(value)) for key, value in self.timings_ms().items()]
        self._writer = threading.Thread(
            target=_write, args=(snapshot_path(self.out, name), chain(self.export(final), figures))
        )
        self._writer.start()


def snapshot_path(out: Path, node: str) -> Path:
    return out / f".{node}.npz"


def _write(path: Path, export: Export) -> None:
    try:
        write_map(path, export)
    except InputError as error:
        _log.warning("%s", error)
