"""Reads text files as people and their editors save them."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from dynamic_slam_ros.support.errors import InputError

_GARBLED_VALUE = re.compile("^[^#\n]*\ufffd", re.MULTILINE)  # outside a comment


def read_text(path: Path) -> str:
    """UTF-8, or UTF-16 with a byte-order mark; line ends become newlines.

    Comments may be in any legacy code page. Values may not, since we would have to guess which.
    """
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", "replace")
    else:
        text = "".join(map(_decoded, data.removeprefix(codecs.BOM_UTF8).splitlines(keepends=True)))
    if "\0" in text:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.")
    text = re.sub("\r\n?", "\n", text).replace("\u00a0", " ").rstrip("\x1a")
    if garbled := _GARBLED_VALUE.search(text):
        line = text.count("\n", 0, garbled.start()) + 1
        raise InputError(f"{path}, line {line} is not UTF-8 text. Save it as UTF-8.")
    return text


def read_yaml(path: Path) -> dict[Any, Any]:
    """The mapping in a YAML file; empty for an empty file."""
    try:
        content = yaml.safe_load(read_text(path).expandtabs(4))
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not valid YAML. Correct it: {error}") from error
    if content is not None and not isinstance(content, dict):
        raise InputError(f"{path} must hold `key: value` lines.")
    return content or {}


def read_rows(path: Path, columns: int) -> Iterator[tuple[int, list[str]]]:
    """Line number and fields of each row. The last field may contain spaces."""
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        line = line.strip(" \t,;")
        if line and not line.lstrip('"').startswith("#"):
            fields = re.split(r"\s*[,;]\s*|\s+", line, maxsplit=columns - 1)
            yield number, [field.strip('"') for field in fields]


def _decoded(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        content, mark, comment = line.partition(b"#")
        return content.decode(errors="replace") + (mark + comment).decode("ascii", "replace")
