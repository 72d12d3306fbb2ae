"""Odometry priors when a moving load fills the view."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from benchmarks.bench import Bench, opened
from benchmarks.variations import with_thing
from dynamic_slam_ros.evaluation import metrics
from dynamic_slam_ros.geometry import se3, shapes
from dynamic_slam_ros.geometry.trajectory import Trajectory
from dynamic_slam_ros.simulation import scenes
from dynamic_slam_ros.simulation.scene import Material, Part, Scene, Thing
from dynamic_slam_ros.support.arrays import Array

_SCENES: tuple[Callable[..., Scene], ...] = (
    scenes.straight,
    scenes.orbit,
    scenes.overtake,
    scenes.sideway,
)
_OTHER_SCENES: tuple[Callable[..., Scene], ...] = (scenes.cover, scenes.manipulator)
_COVERS = (0, 30, 50, 70, 80, 90)


def measure(bench: Bench) -> None:
    on_real_images(bench)
    seeds = range(bench.seeds)
    fewer_seeds = seeds[:2]
    for scene in _SCENES:
        bags = [bench.simulated(scene.__name__, scene, seed) for seed in seeds]
        alone = max(map(_odometry_ate_cm, bags))
        without = max(bench.run(bag, "tracking.use_odometry=false").ate_cm for bag in bags)
        beside = f"odometry alone {alone:.1f}, no prior {without:.1f}"
        bench.report(
            f"{scene.__name__}, worst ATE",
            max(bench.run(bag).ate_cm for bag in bags),
            "cm",
            at_most=3,
            beside=beside,
        )
    for cover in _COVERS:
        bags = [
            bench.simulated(f"cover{cover}", partial(scenes.cover, share=cover / 100), seed)
            for seed in fewer_seeds
        ]
        beside = f"odometry alone {max(map(_odometry_ate_cm, bags)):.1f}"
        bench.report(
            f"{cover}% cover, worst ATE",
            max(bench.run(bag).ate_cm for bag in bags),
            "cm",
            at_most=5,
            beside=beside,
        )
    for scene in _SCENES + _OTHER_SCENES:
        bags = [
            bench.simulated(
                f"{scene.__name__}_good", partial(scene, drift=scenes.GOOD_ODOMETRY), seed
            )
            for seed in fewer_seeds
        ]
        ours, alone = max(
            ((bench.run(bag).ate_cm, _odometry_ate_cm(bag)) for bag in bags),
            key=lambda pair: pair[0] / pair[1],
        )
        bench.report(
            f"{scene.__name__} with good odometry, ATE on the closest seed",
            ours,
            "cm",
            at_most=alone,
        )


def on_real_images(bench: Bench) -> None:
    def motion(seconds: float) -> Array:
        return se3.from_xyz_rpy(
            0.1 * np.sin(0.9 * seconds),
            0.1,
            0.5 + 0.03 * np.sin(1.3 * seconds),
            pitch=0.15 * np.sin(0.7 * seconds),
        )

    box = Thing("box", "suitcase", [Part(shapes.box(0.62, 0.31, 0.1), Material(2, 700), motion)])
    bag = bench.made(
        "desk_behind_box", lambda path: with_thing(bench.tum, path, box, odometry_drift=0.06)
    )
    result = bench.run(bag)
    cover = np.mean(
        [np.mean(frame.depth[frame.depth > 0] < 0.53) for frame in opened(bag).frames()]
    )
    beside = (
        f"odometry alone {_odometry_ate_cm(bag):.1f}, "
        f"no prior {bench.run(bag, 'tracking.use_odometry=false').ate_cm:.1f}"
    )
    bench.report(
        f"`tum_fr1_desk` with a box over {100 * cover:.0f}% of the depth, ATE",
        result.ate_cm,
        "cm",
        at_most=5,
        beside=beside,
    )

    clean, vertices = bench.run(bench.tum), result.vertices()
    both = metrics.match(result.trajectory(), clean.trajectory())
    vertices = se3.transform(metrics.mean_pose(both.truth @ np.linalg.inv(both.estimate)), vertices)
    swept = np.concatenate(
        [
            se3.transform(
                pose @ motion((stamp - both.stamps[0]) / 1e9),
                np.linspace((-0.3, -0.15, -0.05), (0.3, 0.15, -0.05), 12),
            )
            for stamp, pose in zip(both.stamps, both.truth, strict=True)
        ]
    )
    is_ghost = (cKDTree(swept).query(vertices)[0] < 0.15) & (
        cKDTree(clean.vertices()).query(vertices)[0] > 0.08
    )
    bench.report(
        "... vertices in the box's path that the map without it lacks",
        100 * is_ghost.mean(),
        "%",
        at_most=0.5,
    )


def _odometry_ate_cm(bag: Path) -> float:
    recording, odometry = opened(bag), Trajectory()
    for frame in recording.frames():
        if frame.robot.odom_from_camera is not None:
            odometry.append(frame.stamp, frame.robot.odom_from_camera)
    return 100 * metrics.match(odometry, recording.ground_truth()["camera"]).ate
