"""Trajectory and map on the real sequences."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import cv2
from evo.core import metrics, sync
from evo.tools.file_interface import read_tum_trajectory_file

from benchmarks.bench import Bench, Result, opened
from dynamic_slam_ros.evaluation.map_quality import map_quality
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.values.frame import Frame


def measure(bench: Bench) -> None:
    for folder in (bench.bonn, bench.tum):
        result = bench.run(folder)
        bench.report(
            f"`{folder.name}` ATE",
            result.ate_cm,
            "cm",
            at_most=1.5,
            beside=f"online {result.online_ate_cm:.2f}",
        )
        bench.report(
            "... differs from `evo` by",
            abs(result.ate_cm - _evo_ate_cm(folder, result)),
            "cm",
            at_most=0.01,
        )
        bench.report(
            "... frames with a pose",
            100 * len(result.trajectory()) / opened(folder).length,
            "%",
            at_least=98,
        )
        bench.report(
            "... objects found, where there are none", len(result.summary["objects"]), "", at_most=0
        )
        if folder == bench.bonn:
            poses = dict(zip(result.trajectory().stamps, result.trajectory().poses, strict=True))
            views = (
                (frame, poses[frame.stamp], people)
                for frame, people in islice(with_people(folder), 0, None, 10)
                if frame.stamp in poses
            )
            quality = map_quality(result.vertices(), views)
            bench.report(
                "... vertices mostly seen through", 100 * quality.ghost_share, "%", at_most=1
            )
            bench.report(
                "... static surface within 6 cm of the mesh",
                100 * quality.completeness,
                "%",
                at_least=90,
            )


def with_people(folder: Path) -> Iterator[tuple[Frame, Array]]:
    """Each frame with its model-labelled person mask."""
    recording = opened(folder)
    names = recording.image_names
    for frame in recording.frames():
        assert frame.lens is not None
        mask = cv2.imread(
            str(folder / "people" / f"{names[frame.stamp]}.png"), cv2.IMREAD_GRAYSCALE
        )
        yield frame, frame.lens.rectify(mask, frame.camera, smooth=False) > 0


def _evo_ate_cm(folder: Path, result: Result) -> float:
    truth, estimate = (
        read_tum_trajectory_file(path)
        for path in (folder / "groundtruth.txt", result.folder / "trajectory.txt")
    )
    truth, estimate = sync.associate_trajectories(truth, estimate, max_diff=0.02)
    estimate.align(truth)
    error = metrics.APE(metrics.PoseRelation.translation_part)
    error.process_data((truth, estimate))
    return 100 * error.get_statistic(metrics.StatisticsType.rmse)
