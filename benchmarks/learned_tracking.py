"""The feature-metric tracker on pairs of real frames, beside the classical dense methods."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
import torch

from benchmarks import peers
from benchmarks.bench import Bench, opened
from benchmarks.variations import pairs_of, pose_at, spotlit
from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.trajectory import Trajectory
from dynamic_slam_ros.networks.feature_metric import Terms
from dynamic_slam_ros.networks.images import Images
from dynamic_slam_ros.networks.pair_aligner import PairAligner
from dynamic_slam_ros.simulation.lighting import under_moving_spotlight
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.stamps import SECOND
from dynamic_slam_ros.tracking.front_end.observation import at_working_size, to_gray
from dynamic_slam_ros.values.frame import Frame
from dynamic_slam_ros.vision.alignment import FixedWeights, Reference, align
from dynamic_slam_ros.vision.pyramid import Pyramid, build_pyramid, halve, halve_depth
from dynamic_slam_ros.vision.sampling import sample

PairMethod = Callable[[Frame, Frame], Array]  # `target_from_source`, given no start

_GAPS = (1, 2, 4, 8)
_EVERY = 5  # frames from one pair to the next
_WHOLE = "... + ICP"


def measure(bench: Bench) -> None:
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # as in the tracker
    speed(bench)
    pairs(bench)
    torch.set_num_threads(threads)
    whole_run(bench)


def whole_run(bench: Bench) -> None:
    result = bench.run(
        bench.made("desk under a spotlight", partial(spotlit, bench.tum, every=4)),
        "tracking.method=feature_metric",
    )
    bench.report(
        "Whole run, every fourth frame under the spotlight, ATE",
        result.ate_cm,
        "cm",
        at_most=6,
        beside=f"{len(result.trajectory())} of {len(pairs_of(bench.tum)[::4])} poses, "
        f"online {result.online_ate_cm:.2f} cm",
    )


def pairs(bench: Bench) -> None:
    recording = opened(bench.tum)
    frames, truth = [*map(_small, recording.frames())], recording.ground_truth()["camera"]
    lit = [
        replace(frame, color=under_moving_spotlight(frame.color, frame.stamp / SECOND))
        for frame in frames
    ]
    classical = {
        "Open3D ICP": peers.open3d_icp,
        "Open3D RGB-D odometry": peers.open3d_rgbd_odometry,
        "Our dense alignment": _dense,
    }
    methods = classical | ablation(PairAligner.load())
    for light, shown in (("as recorded", frames), ("under the spotlight", lit)):
        errors = {name: errors_by_gap(method, shown, truth) for name, method in methods.items()}
        for name, rows in errors.items():
            cells = ", ".join("/".join(f"{value:.2f}" for value in row) for row in rows)
            bench.report(f"{name} {light}, mean EPE", rows[:, 0].mean(), "cm", beside=cells)
        best = np.min([errors[name][:, 0] for name in classical], axis=0)
        for gap, ours, theirs in zip(_GAPS, errors[_WHOLE][:, 0], best, strict=True):
            if gap >= 4 or shown is lit:
                figure = f"Gap {gap} {light}, EPE over the best classical"
                bench.report(figure, ours / theirs, "", at_most=0.5)


def speed(bench: Bench) -> None:
    frames = [*map(_small, islice(opened(bench.tum).frames(), 101))]
    whole = ablation(PairAligner.load())[_WHOLE]
    whole(frames[1], frames[0])
    start = time.perf_counter()
    for source, target in zip(frames[1:], frames, strict=False):
        whole(source, target)
    bench.report("One pair", 10 * (time.perf_counter() - start), "ms", at_most=50)


def ablation(aligner: PairAligner) -> dict[str, PairMethod]:
    def learned(start: Array | None, terms: Terms, source: Frame, target: Frame) -> Array:
        return aligner.align(_images(source), _images(target), start, terms=terms).pose

    return {
        "Features": partial(learned, np.eye(4), Terms(uncertainty=False, icp=False)),
        "... + uncertainty": partial(learned, np.eye(4), Terms(icp=False)),
        "... + initial pose": partial(learned, None, Terms(icp=False)),
        _WHOLE: partial(learned, None, Terms()),
    }


def errors_by_gap(method: PairMethod, frames: Sequence[Frame], truth: Trajectory) -> Array:
    """Rows of mean end-point error (cm), and mean relative pose error in cm and in degrees."""
    rows = []
    for gap in _GAPS:
        errors = []
        for source, target in zip(frames[gap::_EVERY], frames[::_EVERY], strict=False):
            true = se3.inverse(pose_at(truth, target.stamp)) @ pose_at(truth, source.stamp)
            found, points = method(source, target), source.camera.points(source.depth)
            end_point = np.linalg.norm(se3.transform(found - true, points), axis=1).mean()
            errors.append((end_point, *se3.separation(true, found)))
        rows.append(np.mean(errors, axis=0) * (100, 100, np.degrees(1)))
    return np.array(rows)


def _small(frame: Frame) -> Frame:
    """160x120, with depth from 0.5 to 5 m, as in the paper."""
    frame = at_working_size(frame)
    depth = halve_depth(frame.depth)
    depth *= (depth > 0.5) & (depth < 5)
    return replace(frame, camera=frame.camera.halved(), color=halve(frame.color), depth=depth)


def _images(frame: Frame) -> Images:
    return Images.of(frame.camera, to_gray(frame), frame.depth, np.ones_like(frame.depth))


def _dense(source: Frame, target: Frame) -> Array:
    def pyramid(frame: Frame) -> Pyramid:
        return build_pyramid(frame.camera, to_gray(frame), frame.depth)

    samples = [sample(level, cell) for level, cell in zip(pyramid(source), (2, 1, 1), strict=True)]
    weights = FixedWeights([np.ones(len(level), np.float32) for level in samples])
    return align(samples, weights, [Reference(pyramid(target), np.eye(4))], np.eye(4)).pose
