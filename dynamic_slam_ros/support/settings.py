"""Declares a setting with its meaning, unit and range."""

from dataclasses import dataclass, field
from typing import TypeVar

Value = TypeVar("Value")


@dataclass(frozen=True)
class Spec:
    """What a setting means, and which values it takes."""

    meaning: str
    unit: str = ""
    limits: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()


def setting(
    default: Value,
    meaning: str,
    unit: str = "",
    limits: tuple[float, float] | None = None,
    choices: tuple[str, ...] = (),
) -> Value:
    """A dataclass field that the command line, ROS parameters and the manual all read."""
    return field(default=default, metadata={"spec": Spec(meaning, unit, limits, choices)})
