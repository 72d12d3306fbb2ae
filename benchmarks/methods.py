"""The tracking methods side by side."""

from benchmarks.bench import Bench, opened
from dynamic_slam_ros.config import Config
from dynamic_slam_ros.evaluation import metrics
from dynamic_slam_ros.geometry.trajectory import Trajectory
from dynamic_slam_ros.stages import create_camera_tracker
from dynamic_slam_ros.tracking.front_end.observation import Prepared, prepare
from dynamic_slam_ros.tracking.methods import METHODS

_STARTS = range(20, 140, 20)  # frames


def measure(bench: Bench) -> None:
    truth = opened(bench.tum).ground_truth()["camera"]
    prepared = [prepare(frame) for frame in opened(bench.tum).frames()]
    for method in METHODS:
        desk, crowd = (
            bench.run(folder, f"tracking.method={method}") for folder in (bench.tum, bench.bonn)
        )
        drift = 100 * metrics.match(desk.trajectory("trajectory_online.txt"), truth).rpe
        bench.report(
            f"`{method}` on `tum_fr1_desk`, online drift",
            drift,
            "cm/s",
            at_most=6,
            beside=f"ATE {desk.ate_cm:.2f} cm",
        )
        bench.report(
            "... whole pipeline",
            1000 / desk.summary["timings_ms"]["wall_clock"],
            "frames/s",
            at_least=None if method == "feature_metric" else 30,
        )
        bench.report(
            "... ATE on `bonn_crowd`",
            crowd.ate_cm,
            "cm",
            beside=f"{crowd.summary['counts']['poses']} poses",
        )
        if method != "feature_metric":
            _from_other_starts(bench, method, prepared, truth)


def _from_other_starts(
    bench: Bench, method: str, prepared: list[Prepared], truth: Trajectory
) -> None:
    """One run can be lucky in the blurred stretches. Without a map, which would help."""
    drifts, lost = [], 0
    for start in _STARTS:
        tracker = create_camera_tracker(Config().updated({"tracking.method": method}))
        online = Trajectory()
        for tracked in map(tracker.track, prepared[start:]):
            if tracked.has_pose:
                online.append(tracked.frame.stamp, tracked.world_from_camera)
        drifts.append(100 * metrics.match(online, truth).rpe)
        lost += len(prepared[start:]) - len(online)
    bench.report(
        f"... worst drift on `tum_fr1_desk` from {len(_STARTS)} later starts",
        max(drifts),
        "cm/s",
        at_most=6,
        beside=f"{lost} frames lost",
    )
