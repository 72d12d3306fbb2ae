"""RGB-D SLAM for places where things move."""

from pkgutil import extend_path
from typing import Any

from dynamic_slam_ros.moved_modules import keep_old_import_paths

msg: Any
srv: Any

# Lets a checkout find the `msg` and `srv` packages that colcon generates elsewhere.
__path__ = extend_path(__path__, __name__)
__version__ = "0.1.0"

keep_old_import_paths()
