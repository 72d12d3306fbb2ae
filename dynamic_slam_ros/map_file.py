"""The saved map: a NumPy `.npz` archive of plain arrays, with a version."""

import logging
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.lib.npyio import NpzFile

from dynamic_slam_ros.support.archive import Archive, last_whole_version
from dynamic_slam_ros.support.arrays import Array, Export, Stored
from dynamic_slam_ros.support.errors import InputError
from dynamic_slam_ros.support.files import draft_of

_log = logging.getLogger(__name__)

VERSION = 2
SAVED, AUTOSAVED = "slam_map.npz", "autosave.npz"
_VERSION_KEY = "dynamic_slam_version"
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    IndexError,
    ValueError,
    TypeError,
    OSError,
    NotImplementedError,
)


class MapWriter:
    """Saves to one path again and again, each time writing only what has changed."""

    def __init__(self, path: Path) -> None:
        self.archive = Archive(path)

    def write(self, *exports: Export) -> None:
        """Array by array, so that a large map is never in memory whole."""
        try:
            self.archive.write(chain([(_VERSION_KEY, np.array(VERSION))], *exports))
        except InputError as error:
            if self.archive.path.is_file():
                raise InputError(f"{error} The file still holds the last save.") from error
            raise


def write_map(path: Path, *exports: Export) -> None:
    MapWriter(path).write(*exports)


@contextmanager
def read_map(path: Path) -> Iterator[NpzFile]:
    """Arrays are read, and their checksums tested, as they are looked up."""
    if not path.is_file():
        raise InputError(f"The map {path} does not exist. Give a file that this program saved.")
    try:
        with (
            last_whole_version(path) as (file, was_cut_short),
            np.load(file, allow_pickle=False) as stored,
        ):
            if (version := version_of(stored)) > VERSION:
                raise InputError(
                    f"{path} has format version {version}, "
                    f"and this program reads up to {VERSION}. Upgrade it."
                )
            if was_cut_short or draft_of(path).exists():
                _warn_of_unfinished_save(path)
            yield stored
    except _DAMAGE as error:
        raise InputError(
            f"{path} is damaged or is no saved map. Use another save, such as {AUTOSAVED}."
        ) from error


def version_of(stored: Stored) -> int:
    return int(stored[_VERSION_KEY])


def contents(stored: NpzFile) -> Export:
    """All but the version, to be copied into another file."""
    assert stored.zip is not None
    for member in stored.zip.infolist():
        if (name := member.filename.removesuffix(".npy")) != _VERSION_KEY:
            yield name, _Unread(stored, name, version=(member.CRC, member.file_size))


def check_map(path: Path) -> None:
    """Reads all of it, so that damage shows before the map in use is given up."""
    with read_map(path) as stored:
        for name in ("keyframes/count", "objects/count", "map/keyframe_poses", *stored):
            stored[name]


@dataclass(frozen=True)
class _Unread:
    stored: Stored
    name: str
    version: tuple[int, int]

    def read(self) -> Array:
        return self.stored[self.name]


@cache
def _warn_of_unfinished_save(path: Path) -> None:
    _log.warning(
        "The latest save of %s did not finish. Using the one before, which is whole.", path
    )
