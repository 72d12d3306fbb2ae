"""`replay_parameters RECORDING [CONFIG]` prints what `replay.launch.py` must tell the nodes."""

import json
import sys
from pathlib import Path

from dynamic_slam_ros.config import Config
from dynamic_slam_ros.replay import graph_parameters
from dynamic_slam_ros.support.errors import InputError


def main() -> int:
    recording, *config = map(Path, sys.argv[1:])
    try:
        print(json.dumps(graph_parameters(recording, Config.load(next(iter(config), None)), None)))
    except InputError as error:
        print(f"dynamic-slam: {error}", file=sys.stderr)
        return 2
    return 0
