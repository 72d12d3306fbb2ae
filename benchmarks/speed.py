"""Time per frame beside the peers, on the same frames. Run nothing else meanwhile."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence

from benchmarks import peers
from benchmarks.bench import Bench, opened
from benchmarks.objects import masks_of
from dynamic_slam_ros.config import Config
from dynamic_slam_ros.evaluation import metrics
from dynamic_slam_ros.geometry.frame import Frame
from dynamic_slam_ros.geometry.trajectory import Trajectory
from dynamic_slam_ros.pipeline import Pipeline
from dynamic_slam_ros.simulation import scenes
from dynamic_slam_ros.stages import create_camera_tracker
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.worker import ahead
from dynamic_slam_ros.tracking.observation import prepare
from dynamic_slam_ros.warm_up import warm_up


def measure(bench: Bench) -> None:
    warm_up()
    # First, since a child process starts with its parent's peak memory.
    whole = bench.run(bench.bonn)
    bag = bench.simulated("objects", scenes.objects)
    six_objects = bench.run(bag, *masks_of(bag))
    recording = opened(bench.bonn)
    frames, truth = list(recording.frames()), recording.ground_truth()["camera"]

    def timed(name: str, system: Callable[[Sequence[Frame]], Iterable[Array]]) -> float:
        start = time.perf_counter()
        poses = list(system(frames))
        milliseconds = 1000 * (time.perf_counter() - start) / len(frames)
        error = metrics.match(Trajectory([frame.stamp for frame in frames], poses), truth).ate
        bench.report(name, milliseconds, "ms", beside=f"online ATE {100 * error:.1f} cm")
        return milliseconds

    ours = timed("Tracking, objects, back end and fusion", all_stages)
    tracker = timed("Camera tracker alone", tracker_alone)
    dense = timed("Open3D dense SLAM", peers.open3d_dense_slam)
    hybrid = timed("Open3D hybrid odometry", peers.open3d_hybrid_odometry)
    timed("OpenCV RGB-D odometry", peers.opencv_rgbd_odometry)
    per_frame = 1000 * whole.seconds / len(frames)
    stages = ", ".join(
        f"{stage} {value:.1f}" for stage, value in whole.summary["timings_ms"].items()
    )
    bench.report("Whole `run` process", per_frame, "ms", at_most=1000 / 30, beside=stages)
    bench.report("All stages against Open3D dense SLAM", dense / ours, "times", at_least=10)
    bench.report("Whole process against it", dense / per_frame, "times", at_least=9)
    bench.report(
        "Camera tracker against Open3D hybrid odometry", hybrid / tracker, "times", at_least=8
    )
    bench.report("Peak memory of `run`", whole.peak_megabytes, "MB", at_most=1500)
    bench.report(
        "Six moving objects, with decoding",
        1000 / six_objects.summary["timings_ms"]["wall_clock"],
        "frames/s",
        at_least=30,
    )


def all_stages(frames: Sequence[Frame]) -> Iterator[Array]:
    pipeline = Pipeline(Config())
    yield from (scene.tracked.world_from_camera for scene in pipeline.process(frames))
    pipeline.finish()


def tracker_alone(frames: Sequence[Frame]) -> Iterator[Array]:
    """Odometry, like its peer: no map and no back end."""
    tracker = create_camera_tracker(Config().updated({"tracking.loop_closure": False}))
    return (tracker.track(prepared).world_from_camera for prepared in ahead(map(prepare, frames)))
