"""Hard recordings: is the pose right, or does it say that it is not?"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from benchmarks.bench import Bench, Result, opened
from benchmarks.variations import backwards, pairs_of, relisted, with_own_truth_as_odometry
from dynamic_slam_ros.evaluation import metrics
from dynamic_slam_ros.evaluation.integrity import integrity
from dynamic_slam_ros.evaluation.quality import QualityLog
from dynamic_slam_ros.geometry.trajectory import Trajectory

_THICKEST_CROWD = 614  # the frame of bonn_crowd that people cover most
# Metres by which each reference itself is off
_MOTION_CAPTURE, _T265, _KINECT_FUSION, _ARM, _SIMULATED = 0.003, 0.015, 0.015, 0.001, 0.001


@dataclass(frozen=True)
class _Case:
    name: str
    path: Path
    reference_error: float
    most_ate: float | None = None  # cm
    least_frames: float | None = None  # percent


def measure(bench: Bench) -> None:
    for case in _cases(bench):
        _report(bench, case, bench.run(case.path))


def _cases(bench: Bench) -> Iterator[_Case]:
    bonn, tum, desk = pairs_of(bench.bonn), pairs_of(bench.tum), bench.data / "d435_desk"
    yield _Case("bonn_crowd", bench.bonn, _MOTION_CAPTURE, 1.3)
    yield _Case("tum_fr1_desk", bench.tum, _MOTION_CAPTURE, 1.3)
    start = bench.made(
        "bonn_crowd to its thickest",
        partial(relisted, bench.bonn, pairs=bonn[: _THICKEST_CROWD + 1]),
    )
    for name, make in {
        "bonn_crowd from its thickest": partial(relisted, bench.bonn, pairs=bonn[_THICKEST_CROWD:]),
        "bonn_crowd back from its thickest": partial(backwards, start),
    }.items():
        yield _Case(name, bench.made(name, make), _MOTION_CAPTURE, 2)
    yield _Case(
        "bonn_crowd as a hall",
        bench.made("bonn_crowd as a hall", partial(_tripled, bench.bonn)),
        3 * _MOTION_CAPTURE,
    )
    for phase in range(6):
        name = f"tum_fr1_desk, every sixth from {phase}"
        yield _Case(
            name,
            bench.made(name, partial(relisted, bench.tum, pairs=tum[phase::6])),
            _MOTION_CAPTURE,
            4,
            85,
        )
    if desk.is_dir():
        yield _Case("d435_desk", desk, _T265, 5, 95)
        for name, make in {
            "d435_desk backwards": partial(backwards, desk),
            "d435_desk with odometry": partial(with_own_truth_as_odometry, desk),
        }.items():
            yield _Case(name, bench.made(name, make), _T265, 5, 95)
    for name, error in (("kitchen", _KINECT_FUSION), ("d435i_wrist", _ARM)):
        if (bench.data / name).is_dir():
            yield _Case(name, bench.data / name, error)
    for path in sorted((bench.data / "hard").glob("*/")):
        yield _Case(path.name, path, _SIMULATED)


def _report(bench: Bench, case: _Case, result: Result) -> None:
    counts, truth = result.summary["counts"], opened(case.path).ground_truth()["camera"]
    states = ", ".join(f"{counts[state]} {state}" for state in ("tracking", "degraded", "lost"))
    bench.report(f"{case.name}, ATE", result.ate_cm, "cm", at_most=case.most_ate, beside=states)
    placed = 100 * counts["poses"] / counts["frames"]
    bench.report(
        "... frames in the main map",
        placed,
        "%",
        at_least=case.least_frames,
        beside=f"{counts['maps']} maps",
    )
    found = integrity(
        metrics.match(result.trajectory("trajectory_online.txt"), truth),
        QualityLog.read(result.folder / "quality.txt"),
        case.reference_error,
        has_orientation=not case.name.startswith("bonn"),
    )
    bench.report("... worst slide while tracking", 100 * found.worst_slide, "cm", at_most=15)
    bench.report("... errors within three sigma", 100 * found.within_three_sigma, "%", at_least=90)
    ratio = found.median_sigma / max(found.median_error, case.reference_error)
    beside = f"{100 * found.median_sigma:.2g} and {100 * found.median_error:.2g} cm"
    bench.report("... median sigma over median error", ratio, "", at_most=5, beside=beside)


def _tripled(source: Path, target: Path) -> None:
    """The same images of a scene that is three times the size. Beyond 13 m there is no depth."""
    target.mkdir()
    pairs = []
    for color, depth in pairs_of(source):
        pairs.append((color, replace(depth, path=target / f"{depth.stamp}.png")))
        units = 3 * cv2.imread(str(depth.path), cv2.IMREAD_UNCHANGED).astype(np.uint32)
        cv2.imwrite(str(pairs[-1][1].path), (units * (units < 65536)).astype(np.uint16))
    relisted(source, target, pairs)
    truth = Trajectory.read(target / "groundtruth.txt")
    for pose in truth.poses:
        pose[:3, 3] *= 3
    (target / "groundtruth.txt").write_text(truth.to_text())
