"""Writes files so that a crash or a full disk never costs the previous version."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

from dynamic_slam_ros.support.errors import InputError

Content = bytes | str | Iterable[bytes]  # What is large comes in pieces.


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is whole and on the disk."""
    draft = draft_of(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                yield file
                _flush(file)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise unwritable(path, error) from error


def draft_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.part")


def write_file(path: Path, content: bytes | str) -> None:
    write_files({path: content})


def write_files(contents: Mapping[Path, Content]) -> None:
    """None takes the place of its predecessor until all are on the disk."""
    with ExitStack() as drafts:
        for path, content in reversed(list(contents.items())):  # The stack unwinds in order.
            file = drafts.enter_context(replacing(path))
            data = content.encode() if isinstance(content, str) else content
            file.writelines([data] if isinstance(data, bytes) else data)
            _flush(file)


def check_writable(folder: Path) -> None:
    """Before long work, so that its result has somewhere to go."""
    probe = folder / f".probe{os.getpid()}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        try:
            probe.write_bytes(b"\0")
        finally:
            probe.unlink(missing_ok=True)
    except OSError as error:
        raise unwritable(folder, error) from error


def unwritable(path: Path, error: OSError) -> InputError:
    return InputError(
        f"Cannot write {path}: {error.strerror or error}. Free space or choose another place."
    )


def _flush(file: BinaryIO) -> None:
    file.flush()
    os.fsync(file.fileno())
