"""`python -m dynamic_slam_ros` is `dynamic-slam`."""

import sys

from dynamic_slam_ros.cli import main

sys.exit(main())
