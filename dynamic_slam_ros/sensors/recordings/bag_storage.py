"""Streams the messages of ROS 2 and ROS 1 bags, also of those that a crash has cut short.

`metadata.yaml` is never read: the storage files say all that is needed, and it is often missing.
"""

import logging
import re
import shutil
import sqlite3
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import zstandard
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from dynamic_slam_ros.sensors.messages import TF_MESSAGE, Message
from dynamic_slam_ros.support.errors import InputError

_log = logging.getLogger(__name__)
_SUFFIXES = (".mcap", ".db3", ".bag", ".mcap.zstd", ".db3.zstd")
_ZSTD = b"\x28\xb5\x2f\xfd"


@dataclass(frozen=True)
class Topic:
    type: str
    count: int


@dataclass(frozen=True)
class Record:
    topic: str
    type: str
    time: int  # of recording
    data: bytes
    is_ros1: bool = False

    def decode(self) -> Message:
        if self.is_ros1:
            return typestore(ros1=True).deserialize_ros1(self.data, self.type)
        return typestore().deserialize_cdr(self.as_cdr(), self.type)

    def as_cdr(self) -> bytes:
        """The message as ROS 2 sends it."""
        if self.is_ros1:
            return bytes(typestore().ros1_to_cdr(self.data, self.type))
        if self.data[:4] != _ZSTD:
            return bytes(self.data)
        return zstandard.ZstdDecompressor().decompressobj().decompress(self.data)


@cache
def typestore(ros1: bool = False) -> Typestore:
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_JAZZY)
    if TF_MESSAGE not in store.types:
        store.register(
            get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF_MESSAGE)
        )
    return store


def storage_files(path: Path) -> list[Path]:
    """In recording order, in which part 10 follows part 9."""
    files = [
        file
        for file in (path.iterdir() if path.is_dir() else [path])
        if file.name.endswith(_SUFFIXES)
    ]
    return sorted(
        files, key=lambda file: re.sub(r"\d+", lambda number: number[0].zfill(20), file.name)
    )


class Bag:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._scratch: tempfile.TemporaryDirectory[str] | None = None
        self._files = [self._unpacked(file) for file in storage_files(path)]
        self._damaged: set[Path] = set()
        counts: Counter[tuple[str, str]] = Counter()
        for file in self._files:
            counts.update(self._count(file))
        self.topics = {name: Topic(kind, count) for (name, kind), count in counts.items() if count}

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        for file in self._files:
            if file in self._damaged:
                yield from (record for record in self._salvage(file) if record.topic in topics)
                continue
            try:
                with _reader(file) as reader:
                    wanted = [c for c in reader.connections if _absolute(c.topic) in topics]
                    for connection, time, data in reader.messages(wanted) if wanted else ():
                        yield Record(
                            _absolute(connection.topic),
                            _modern(connection.msgtype),
                            time,
                            data,
                            file.suffix == ".bag",
                        )
            except Exception as error:  # Each storage library fails in its own ways.
                _log.warning("%s is damaged (%s); the rest of it is skipped.", file, error)

    def _count(self, file: Path) -> Counter[tuple[str, str]]:
        counts: Counter[tuple[str, str]] = Counter()
        try:
            if _journal(file).exists():
                raise ValueError("it was not closed")
            with _reader(file) as reader:
                for connection in reader.connections:
                    counts[_absolute(connection.topic), _modern(connection.msgtype)] += (
                        connection.msgcount
                    )
        except Exception as error:
            self._damaged.add(file)
            counts = Counter((record.topic, record.type) for record in self._salvage(file))
            if not counts and len(self._files) == 1:
                remedy = (
                    "Try `rosbag reindex`." if file.suffix == ".bag" else "Record or copy it again."
                )
                raise InputError(f"Cannot read {file}: {error} {remedy}") from error
            _log.warning(
                "%s is damaged or cut short; %d messages can be read.", file, counts.total()
            )
        return counts

    def _salvage(self, file: Path) -> Iterator[Record]:
        """The records before the damage."""
        try:
            if file.suffix == ".mcap":
                yield from _scan_mcap(file)
            elif file.suffix == ".db3":
                yield from _scan_sqlite(self._with_journal(file))
        except Exception as error:
            _log.debug("%s ends here: %s", file, error)

    def _with_journal(self, file: Path) -> Path:
        """SQLite replays a journal by writing, which must not happen to the user's bag."""
        if not _journal(file).exists():
            return file
        copy = self._scratch_path(file.name)
        if not copy.exists():
            shutil.copyfile(file, copy)
            shutil.copyfile(_journal(file), _journal(copy))
            with closing(sqlite3.connect(copy)) as database:
                database.execute("PRAGMA wal_checkpoint")
        return copy

    def _unpacked(self, file: Path) -> Path:
        if file.suffix != ".zstd":
            return file
        unpacked = self._scratch_path(file.stem)
        try:
            with file.open("rb") as source, unpacked.open("wb") as target:
                zstandard.ZstdDecompressor().copy_stream(source, target)
        except zstandard.ZstdError as error:
            _log.warning("%s is damaged (%s).", file, error)
        return unpacked

    def _scratch_path(self, name: str) -> Path:
        self._scratch = self._scratch or tempfile.TemporaryDirectory(prefix="dynamic_slam_")
        return Path(self._scratch.name, name)


def _reader(file: Path) -> rosbag1.Reader | rosbag2.Reader:
    return rosbag1.Reader(file) if file.suffix == ".bag" else rosbag2.Reader(file)


def _journal(file: Path) -> Path:
    return file.with_name(file.name + "-wal")


def _absolute(topic: str) -> str:
    return "/" + topic.lstrip("/")


def _modern(message_type: str) -> str:
    return TF_MESSAGE if message_type == "tf/msg/tfMessage" else message_type


def _scan_mcap(file: Path) -> Iterator[Record]:
    from mcap import records as mcap
    from mcap.stream_reader import StreamReader

    types, channels = {}, {}
    with file.open("rb") as stream:
        for record in StreamReader(stream).records:
            if isinstance(record, mcap.Schema):
                types[record.id] = record.name
            elif isinstance(record, mcap.Channel):
                channels[record.id] = _absolute(record.topic), types.get(record.schema_id, "")
            elif isinstance(record, mcap.Message):
                yield Record(*channels[record.channel_id], record.log_time, record.data)


def _scan_sqlite(file: Path) -> Iterator[Record]:
    with closing(sqlite3.connect(f"{file.resolve().as_uri()}?immutable=1", uri=True)) as database:
        # Accepts a file shorter than its header says.
        database.execute("PRAGMA writable_schema = ON")
        topics = {
            key: (_absolute(name), kind)
            for key, name, kind in database.execute("SELECT id, name, type FROM topics")
        }
        for key, time, data in database.execute("SELECT topic_id, timestamp, data FROM messages"):
            yield Record(*topics[key], time, data)
