"""Stamps are integer nanoseconds, so that they pass through ROS messages unchanged."""

from decimal import Decimal

SECOND = 1_000_000_000


def parse_stamp(seconds: str) -> int:
    """Nanoseconds from decimal text. Raises ValueError if it is no finite number."""
    try:
        return int(Decimal(seconds) * SECOND)
    except ArithmeticError as error:
        raise ValueError(f"{seconds!r} is not a time in seconds") from error


def format_stamp(stamp: int) -> str:
    return f"{Decimal(stamp) / SECOND:.9f}"
