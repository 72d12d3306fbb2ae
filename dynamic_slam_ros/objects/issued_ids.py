"""Remembers on disk how far ids have got, since the last save may be older than the last id."""

import logging
from contextlib import suppress
from pathlib import Path

from dynamic_slam_ros.support.errors import InputError
from dynamic_slam_ros.support.files import write_files

_log = logging.getLogger(__name__)


class IssuedIds:
    """`launch` names the launch, and is empty for a node that was started by hand."""

    def __init__(self, folder: Path, launch: str) -> None:
        self._path, self._launch = folder / ".object_ids", launch
        self._next_id, self.is_resumed = 1, False
        with suppress(OSError, ValueError):
            next_id, _, writer = self._path.read_text().partition(" ")
            self._next_id, self.is_resumed = int(next_id), writer == launch != ""

    def resume(self, next_id: int, has_map: bool) -> int:
        """The id to go on with. Only a new launch with a new map begins again from 1."""
        if self.is_resumed or has_map:
            next_id = max(next_id, self._next_id)
        self._next_id, self.is_resumed = 0, True
        self.record(next_id)
        return next_id

    def record(self, next_id: int) -> None:
        if next_id != self._next_id:
            self._next_id = next_id
            try:
                write_files({self._path: f"{next_id} {self._launch}"})
            except InputError as error:
                _log.warning("After a restart, object ids may be given out again. %s", error)
