"""RGB-D SLAM for places where things move. `docs/python.md` describes the names offered here."""

from importlib import import_module
from pkgutil import extend_path
from typing import TYPE_CHECKING, Any

from dynamic_slam_ros.moved_modules import keep_old_import_paths

if TYPE_CHECKING:
    from dynamic_slam_ros.api import (
        Camera,
        Config,
        Estimate,
        InputError,
        Lens,
        Mesh,
        ObjectState,
        RobotState,
        Slam,
        TrackingState,
        Trajectory,
    )

__all__ = [
    "Camera",
    "Config",
    "Estimate",
    "InputError",
    "Lens",
    "Mesh",
    "ObjectState",
    "RobotState",
    "Slam",
    "TrackingState",
    "Trajectory",
]

msg: Any
srv: Any

# Lets a checkout find the `msg` and `srv` packages that colcon generates elsewhere.
__path__ = extend_path(__path__, __name__)
__version__ = "0.1.0"

keep_old_import_paths()


def __getattr__(name: str) -> Any:
    """Imported on first use, since a node or a command needs only a part of the package."""
    if name in __all__:
        return getattr(import_module("dynamic_slam_ros.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
