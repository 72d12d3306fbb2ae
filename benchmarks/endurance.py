"""Time and memory over a recording ten times the usual length, through ever new places."""

import os
import time
from pathlib import Path

import numpy as np

from benchmarks.bench import Bench, opened
from dynamic_slam_ros.config import Config
from dynamic_slam_ros.evaluation import metrics
from dynamic_slam_ros.pipeline import Pipeline
from dynamic_slam_ros.simulation import props
from dynamic_slam_ros.simulation.scene import VGA_CAMERA, Scene

_FRAMES, _SPEED = 9000, 0.5  # m/s
_LIMIT = 256  # MB


def measure(bench: Bench) -> None:
    pipeline = Pipeline(Config().updated({"mapping.memory_limit": _LIMIT}))
    recording = opened(bench.simulated("long_walk", long_walk))
    marks, voxel_megabytes, resident = [], 0.0, 0.0
    for index, _ in enumerate(pipeline.process(recording.frames())):
        voxel_megabytes = max(
            voxel_megabytes, pipeline.fusion.static.submaps.bytes_in_memory / 2**20
        )
        if index % (_FRAMES // 10) == 0 or index == _FRAMES - 1:
            marks.append(time.process_time())
            resident = max(resident, _resident_megabytes())
    first, *_, last = np.diff(marks)
    pipeline.finish()
    error = metrics.match(pipeline.log.corrected(), recording.ground_truth()["camera"]).ate
    bench.report(
        "150 m, 9000 frames: CPU time of the last tenth over the first",
        last / first,
        "times",
        at_most=1.2,
        beside=f"ATE {100 * error:.0f} cm",
    )
    beside = f"{resident:.0f} MB resident in all"
    bench.report(
        "... voxels in memory at most", voxel_megabytes, "MB", at_most=_LIMIT, beside=beside
    )


def long_walk(rng: np.random.Generator) -> Scene:
    seconds = _FRAMES / 30
    end = _SPEED * seconds + 8
    scenery = (
        props.floor_and_ceiling(rng, 2 * end)
        + props.wall(rng, (-2, -1.2), (end, -1.2), 0.35)
        + props.wall(rng, (end, 1.2), (-2, 1.2), 0.35)
    )
    walk = props.hand_held(rng, lambda now: props.on_floor(_SPEED * now, 0), 1.3, 0.15)
    return Scene(seconds, walk, scenery, camera=VGA_CAMERA.halved())


def _resident_megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20
