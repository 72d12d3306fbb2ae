"""A NumPy `.npz` file that is brought up to date in place, and survives a crash at any point.

A ZIP file is whatever the directory at its end lists. So an update puts changed members where
the present directory lists nothing, and only then makes a new directory the end of the file.
Python's `zipfile` cannot write like that; the records are those of PKWARE's APPNOTE, section 4.3.
"""

import fcntl
import io
import mmap
import os
import struct
import zlib
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from dynamic_slam_ros.support.arrays import Array, Export
from dynamic_slam_ros.support.files import replacing, unwritable

_LOCAL_HEADER = struct.Struct("<4s5H3I2H")
_DIRECTORY_ENTRY = struct.Struct("<4s6H3I5H2I")
_LONG_OFFSET = struct.Struct("<2HQ")
_LONG_END = struct.Struct("<4sQ2H2I4Q")
_LOCATOR = struct.Struct("<4sIQI")
_END = struct.Struct("<4s4H2IH")
_LOCATOR_MARK, _END_MARK = b"PK\x06\x07", b"PK\x05\x06"
_ZIP64 = 45  # the version of the format that has 64-bit offsets
_SEE_LONG_FORM = 0xFFFFFFFF
_MOST_GAPS = 1.15  # times its content, beyond the room for updates, for a file to be written anew
_STORED, _DEFLATED = 0, 8
_FIRST_OF_1980 = 0x21  # as every member's date, so that the same arrays give the same bytes


@dataclass(frozen=True)
class _Member:
    version: Hashable  # differs whenever the content does
    start: int
    end: int
    directory_entry: bytes


class Archive:
    """Writes `path`: whole the first time, and after that only the arrays that have changed."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.bytes_written = 0  # by the last `write`
        self._members: dict[str, _Member] = {}
        self._directory = (0, 0)  # its start and its end
        self._left_as: tuple[int, ...] | None = None

    def write(self, export: Export) -> None:
        """If it fails or is killed, the file still holds what the last `write` put there."""
        self.bytes_written = 0
        left_as, self._left_as = self._left_as, None
        with self._opened_if(left_as) as file:
            if file is not None:
                self._update(file, export)
            else:
                with replacing(self.path) as draft:
                    self._members, self._directory = {}, (0, 0)
                    self._commit(draft, export)
        used = sum(member.end - member.start for member in self._members.values())
        if self._directory[0] <= _MOST_GAPS * used + 2 * self.bytes_written:
            with suppress(OSError):
                self._left_as = _fingerprint(self.path.stat())

    @contextmanager
    def _opened_if(self, left_as: tuple[int, ...] | None) -> Iterator[BinaryIO | None]:
        """None if the file is not as this object left it, or if somebody is reading it."""
        try:
            file = self.path.open("r+b", buffering=0)
        except OSError:
            yield None
            return
        with file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                status = os.fstat(file.fileno())
                is_ours = _fingerprint(status) == left_as and status.st_nlink == 1
            except OSError:
                is_ours = False
            yield file if is_ours else None

    def _update(self, file: BinaryIO, export: Export) -> None:
        try:
            self._commit(file, export)
        except OSError as error:
            with suppress(OSError):
                file.truncate(self._directory[1])
                self._left_as = _fingerprint(os.fstat(file.fileno()))
            raise unwritable(self.path, error) from error

    def _commit(self, file: BinaryIO, export: Export) -> None:
        taken = [(member.start, member.end) for member in self._members.values()]
        space, members = _FreeSpace([*taken, self._directory]), {}
        for name, value in export:
            if isinstance(value, np.ndarray):
                version: Hashable = (value.dtype, value.shape, zlib.crc32(value.tobytes()))
            else:
                version = value.version
            member = self._members.get(name)
            if member is None or member.version != version:
                array = value if isinstance(value, np.ndarray) else value.read()
                record, entry = _records(name, array)
                start = space.take(len(record))
                self._put(file, record, start)
                entry += _LONG_OFFSET.pack(1, 8, start)
                member = _Member(version, start, start + len(record), entry)
            members[name] = member
        os.fsync(file.fileno())

        entries = b"".join(member.directory_entry for member in members.values())
        size = len(entries) + _LONG_END.size + _LOCATOR.size + _END.size
        start = space.take(size, after=max(member.end for member in members.values()))
        self._put(file, entries + _ending(len(members), start, len(entries)), start)
        os.fsync(file.fileno())
        file.truncate(start + size)
        self._members, self._directory = members, (start, start + size)
        os.fsync(file.fileno())

    def _put(self, file: BinaryIO, data: bytes, start: int) -> None:
        done = 0
        while done < len(data):
            done += os.pwrite(file.fileno(), memoryview(data)[done:], start + done)
        self.bytes_written += done


@contextmanager
def last_whole_version(path: Path) -> Iterator[tuple[BinaryIO, bool]]:
    """The file without what an unfinished update left at its end, and whether there was any."""
    with _Shortened(io.FileIO(path)) as file:
        with suppress(OSError):  # Some network file systems have no locks.
            fcntl.flock(file, fcntl.LOCK_SH)
        size = os.fstat(file.fileno()).st_size
        file.end = (size and _end_of_last_directory(file)) or size
        yield file, file.end < size


class _Shortened(io.BufferedReader):
    end = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        if whence == os.SEEK_END:
            return super().seek(max(self.end + offset, 0))
        return super().seek(offset, whence)

    def read(self, size: int | None = -1, /) -> bytes:
        return super().read(max(self.end - self.tell(), 0) if size is None or size < 0 else size)


class _FreeSpace:
    def __init__(self, taken: Iterable[tuple[int, int]]) -> None:
        self._gaps: list[tuple[int, int]] = []
        self._end = 0
        for start, end in sorted(taken):
            if start > self._end:
                self._gaps.append((self._end, start))
            self._end = end

    def take(self, size: int, after: int = 0) -> int:
        """The start of the first stretch that is large enough."""
        for index, (start, end) in enumerate(self._gaps):
            if start >= after and end - start >= size:
                self._gaps[index] = (start + size, end)
                return start
        self._end += size
        return self._end - size


def _records(name: str, array: Array) -> tuple[bytes, bytes]:
    """The member with its header, and its entry in the directory up to the offset."""
    buffer, file_name = io.BytesIO(), f"{name}.npy".encode()
    np.lib.format.write_array(buffer, array, allow_pickle=False)
    content = buffer.getvalue()
    if array.dtype == np.uint8 and array.ndim == 1:  # Plain bytes are compressed already.
        method, packed = _STORED, content
    else:
        deflater = zlib.compressobj(1, wbits=-zlib.MAX_WBITS)
        method, packed = _DEFLATED, deflater.compress(content) + deflater.flush()
    sizes = len(packed), len(content), len(file_name)
    common = _ZIP64, 0, method, 0, _FIRST_OF_1980, zlib.crc32(content), *sizes
    entry = _DIRECTORY_ENTRY.pack(
        b"PK\x01\x02", _ZIP64, *common, _LONG_OFFSET.size, 0, 0, 0, 0, _SEE_LONG_FORM
    )
    return _LOCAL_HEADER.pack(b"PK\x03\x04", *common, 0) + file_name + packed, entry + file_name


def _ending(count: int, start: int, size: int) -> bytes:
    """What follows a directory of `count` entries."""
    rest, short_count = _LONG_END.size - 12, min(count, 0xFFFF)
    return (
        _LONG_END.pack(b"PK\x06\x06", rest, _ZIP64, _ZIP64, 0, 0, count, count, size, start)
        + _LOCATOR.pack(_LOCATOR_MARK, 0, start + size, 1)
        + _END.pack(_END_MARK, 0, 0, short_count, short_count, size, min(start, _SEE_LONG_FORM), 0)
    )


def _end_of_last_directory(file: BinaryIO) -> int:
    """0 if there is none. Its locator holds its own place, which no chance bytes do."""
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        found = len(data) - _END.size
        if data[found : found + 4] == _END_MARK:
            return len(data)
        while (found := data.rfind(_LOCATOR_MARK, 0, max(found, 0))) >= 0:
            end = found + _LOCATOR.size + _END.size
            if end <= len(data) and _LOCATOR.unpack_from(data, found)[2] == found - _LONG_END.size:
                return end
    return 0


def _fingerprint(status: os.stat_result) -> tuple[int, ...]:
    return status.st_ino, status.st_size, status.st_mtime_ns
