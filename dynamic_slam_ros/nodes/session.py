"""What a restarted node must know of its launch, from before the first save on."""

from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from dynamic_slam_ros.map_file import AUTOSAVED, read_map, write_map
from dynamic_slam_ros.support.arrays import Export
from dynamic_slam_ros.support.errors import InputError
from dynamic_slam_ros.values.storage import export_group

_FILE = ".session.npz"


@dataclass(frozen=True)
class Session:
    id: str  # of the launch; empty for nodes that were started by hand
    epoch: str  # the life of one map. The first is named like the launch.
    map_path: str  # that a later epoch began from; empty for a new map
    localize_only: bool

    def export(self) -> Export:
        return export_group("session", **asdict(self))

    def record(self, out: Path) -> None:
        write_map(out / _FILE, self.export())

    def as_last_recorded(self, out: Path) -> "Session":
        recorded = _read(out / _FILE)
        return recorded if recorded and recorded.id == self.id != "" else self

    def has_autosave(self, out: Path) -> bool:
        return self.id != "" and _read(out / AUTOSAVED) == self


def forget_session(out: Path) -> None:
    (out / _FILE).unlink(missing_ok=True)


def _read(path: Path) -> Session | None:
    with suppress(InputError), read_map(path) as stored:
        names = (str(stored[f"session/{key}"]) for key in ("id", "epoch", "map_path"))
        identity, epoch, map_path = names
        return Session(identity, epoch, map_path, bool(stored["session/localize_only"]))
    return None
