"""The tracking methods side by side."""

from benchmarks.bench import Bench, opened
from dynamic_slam_ros.evaluation import metrics
from dynamic_slam_ros.tracking.methods import METHODS


def measure(bench: Bench) -> None:
    truth = opened(bench.tum).ground_truth()["camera"]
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
