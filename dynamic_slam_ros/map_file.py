"""The saved map: a NumPy `.npz` archive of plain arrays, with a version."""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

import numpy as np

from dynamic_slam_ros.support.arrays import Export, Stored
from dynamic_slam_ros.support.errors import InputError
from dynamic_slam_ros.support.files import replacing

VERSION = 1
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


def write_map(path: Path, *exports: Export) -> None:
    """Array by array, so that a large map is never in memory whole."""
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, array in chain([(_VERSION_KEY, np.array(VERSION))], *exports):
            # A bare ZipInfo has a fixed date, so the same map gives the same bytes.
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


@contextmanager
def read_map(path: Path) -> Iterator[Stored]:
    """Arrays are read, and their checksums tested, as they are looked up."""
    if not path.is_file():
        raise InputError(f"The map {path} does not exist. Give a file that this program saved.")
    try:
        with np.load(path, allow_pickle=False) as stored:
            version = int(stored[_VERSION_KEY])
            if version > VERSION:
                raise InputError(
                    f"{path} has format version {version}, "
                    f"and this program reads up to {VERSION}. Upgrade it."
                )
            yield stored
    except _DAMAGE as error:
        raise InputError(
            f"{path} is damaged or is no saved map. Use another save, such as {AUTOSAVED}."
        ) from error


def contents(stored: Stored) -> Export:
    """All but the version, to be copied into another file."""
    return ((name, stored[name]) for name in stored if name != _VERSION_KEY)


def check_map(path: Path) -> None:
    """Reads all of it, so that damage shows before the map in use is given up."""
    with read_map(path) as stored:
        for name in ("keyframes/count", "objects/count", "map/volume/count", *stored):
            stored[name]
