"""How every hot loop is compiled."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])

# All of fast-math but the promise of finite values: drivers do send NaN and infinity.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk, and run without the GIL."""
    return _compiled(function, releases_gil=True)


def brief_kernel(function: Function) -> Function:
    """For microseconds of work. It keeps the GIL, since winning that back takes longer."""
    return _compiled(function, releases_gil=False)


def _compiled(function: Function, releases_gil: bool) -> Function:
    compile_ = numba.njit(cache=True, nogil=releases_gil, fastmath=_FAST_MATH, error_model="numpy")
    return cast(Function, compile_(function))
