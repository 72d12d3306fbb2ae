"""The array type of all signatures; docstrings give shape, element type and unit."""

from collections.abc import Iterator, Mapping
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

# The state of a stage, for the map file: named arrays going out, and looked up coming back.
Export = Iterator[tuple[str, Array]]
Stored = Mapping[str, Array]
