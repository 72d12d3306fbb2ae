"""Progress bars for long work."""

import sys
from collections.abc import Iterable
from typing import TypeVar

from tqdm import tqdm

Item = TypeVar("Item")


def progress(items: Iterable[Item], title: str, total: int, unit: str = "frame") -> Iterable[Item]:
    """Drawn on standard error; seldom, if that is a log rather than a terminal."""
    interval = 0.1 if sys.stderr.isatty() else 10.0
    return tqdm(items, title, total, leave=False, unit=unit, mininterval=interval, delay=interval)
