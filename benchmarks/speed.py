"""Time per frame beside the peers, on the same frames. Run nothing else meanwhile."""

from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from benchmarks import peers
from benchmarks.bench import Bench, Result, opened
from benchmarks.objects import masks_of
from dynamic_slam_ros.config import Config
from dynamic_slam_ros.evaluation import metrics
from dynamic_slam_ros.geometry.trajectory import Trajectory
from dynamic_slam_ros.pipeline import Pipeline
from dynamic_slam_ros.simulation import scenes
from dynamic_slam_ros.stages import create_camera_tracker
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.runtime import settle
from dynamic_slam_ros.support.stopwatch import Stopwatch
from dynamic_slam_ros.support.worker import ahead
from dynamic_slam_ros.tracking.front_end.observation import prepare
from dynamic_slam_ros.values.frame import Frame
from dynamic_slam_ros.warm_up import warm_up

_TURNS = 4


def measure(bench: Bench) -> None:
    warm_up()
    settle()
    # First, since a child process starts with its parent's peak memory.
    whole, timings = _median_run(bench, bench.bonn)
    bag = bench.simulated("objects", scenes.objects)
    _, six_objects = _median_run(bench, bag, *masks_of(bag))
    recording = opened(bench.bonn)
    frames, truth = list(recording.frames()), recording.ground_truth()["camera"]

    ours, tracker, dense, hybrid, _ = _side_by_side(bench, frames, truth).values()
    per_frame = 1000 * whole.seconds / len(frames)
    stages = ", ".join(f"{stage} {value:.1f}" for stage, value in timings.items())
    bench.report("Whole `run` process", per_frame, "ms", at_most=1000 / 30, beside=stages)
    bench.report("All stages against Open3D dense SLAM", dense / ours, "times", at_least=10)
    bench.report("Whole process against it", dense / per_frame, "times", at_least=9)
    bench.report(
        "Camera tracker against Open3D hybrid odometry", hybrid / tracker, "times", at_least=8
    )
    bench.report("Peak memory of `run`", whole.peak_megabytes, "MB", at_most=1500)
    bench.report(
        "Six moving objects, with decoding",
        1000 / six_objects["wall_clock"],
        "frames/s",
        at_least=30,
    )


def _median_run(bench: Bench, recording: Path, *settings: str) -> tuple[Result, dict[str, float]]:
    """Of three, with its timings, which the next run overwrites."""
    runs = (bench.run(recording, *settings) for _ in range(3))
    return sorted(((run, run.summary["timings_ms"]) for run in runs), key=lambda r: r[0].seconds)[1]


def _side_by_side(bench: Bench, frames: list[Frame], truth: Trajectory) -> dict[str, float]:
    """Milliseconds per frame. The systems take turns, so that a machine's slow spells hit all.

    Ours, which work ahead on threads, take all frames in every turn; a peer takes its next few.
    """
    ours = {
        "Tracking, objects, back end and fusion": all_stages,
        "Camera tracker alone": tracker_alone,
    }
    theirs = {
        "Open3D dense SLAM": peers.open3d_dense_slam(frames),
        "Open3D hybrid odometry": peers.open3d_hybrid_odometry(frames),
        "OpenCV RGB-D odometry": peers.opencv_rgbd_odometry(frames),
    }
    stopwatch = Stopwatch()
    poses: dict[str, list[Array]] = {name: [] for name in [*ours, *theirs]}
    for _ in range(_TURNS):
        for name, system in ours.items():
            with stopwatch(name):
                poses[name] = list(system(frames))
        for name, running in theirs.items():
            with stopwatch(name):
                poses[name] += islice(running, len(frames) // _TURNS + 1)
    times = {
        name: milliseconds / (_TURNS if name in ours else 1)
        for name, milliseconds in stopwatch.milliseconds_per(len(frames)).items()
    }
    for name, milliseconds in times.items():
        error = metrics.match(Trajectory([frame.stamp for frame in frames], poses[name]), truth).ate
        bench.report(name, milliseconds, "ms", beside=f"online ATE {100 * error:.1f} cm")
    return times


def all_stages(frames: Sequence[Frame]) -> Iterator[Array]:
    pipeline = Pipeline(Config())
    yield from (scene.tracked.world_from_camera for scene in pipeline.process(frames))
    pipeline.finish()


def tracker_alone(frames: Sequence[Frame]) -> Iterator[Array]:
    """Odometry, like its peer: no map and no back end."""
    tracker = create_camera_tracker(Config().updated({"tracking.loop_closure": False}))
    return (tracker.track(prepared).world_from_camera for prepared in ahead(map(prepare, frames)))
