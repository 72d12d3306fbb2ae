"""Packages that only some settings need."""

from importlib.util import find_spec

from dynamic_slam_ros.support.errors import InputError


def require(extra: str, *modules: str) -> None:
    """`extra` is the one of this package that brings these modules."""
    for module in modules:
        if find_spec(module) is None:
            raise InputError(
                f"{module} is not installed; `pip install '.[{extra}]'` in the checkout adds it."
            )
