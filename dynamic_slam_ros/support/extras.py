"""Packages that only some settings need."""

from importlib.util import find_spec

from dynamic_slam_ros.support.errors import InputError

_MODULES = {
    "torch": ("torch", "torchvision", "safetensors", "skimage"),
    "litert": ("ai_edge_litert",),
}


def require(extra: str) -> None:
    for module in _MODULES[extra]:
        if find_spec(module) is None:
            raise InputError(
                f"{module} is not installed; `pip install '.[{extra}]'` in the checkout adds it."
            )
