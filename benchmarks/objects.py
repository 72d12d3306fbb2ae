"""Object poses, identities and meshes; and segmentation on the crowd."""

import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import trimesh
from scipy.spatial import cKDTree

from benchmarks.accuracy import with_people
from benchmarks.bench import Bench, Result, opened
from benchmarks.variations import with_thing
from dynamic_slam_ros.config import Config
from dynamic_slam_ros.evaluation import metrics
from dynamic_slam_ros.evaluation.object_quality import in_camera
from dynamic_slam_ros.geometry import se3, shapes
from dynamic_slam_ros.geometry.trajectory import Trajectory
from dynamic_slam_ros.objects.settings import ObjectSettings
from dynamic_slam_ros.objects.tracker import ObjectTracker
from dynamic_slam_ros.pipeline import Pipeline
from dynamic_slam_ros.segmentation.segmenter import PacedSegmenter
from dynamic_slam_ros.segmentation.user_masks import FileMasks
from dynamic_slam_ros.simulation import scenes, tabletop
from dynamic_slam_ros.simulation.scene import ROUGH_MASKS, MaskFaults, Material, Part, Thing
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.vision.regions import resize_labels


def measure(bench: Bench) -> None:
    six_objects(bench)
    plain_mug(bench)
    resting_cost(bench)
    on_real_images(bench)
    segmentation(bench)


def masks_of(bag: Path) -> tuple[str, str]:
    return "segmentation.backend=files", f"segmentation.path={bag / 'masks'}"


def six_objects(bench: Bench) -> None:
    positions, rotations, surfaces, switches, hidden = [], [], [], 0, []
    for seed in range(bench.seeds):
        bag = bench.simulated("objects", scenes.objects, seed)
        result, truth = bench.run(bag, *masks_of(bag)), opened(bag).ground_truth()
        camera = metrics.match(result.trajectory(), truth["camera"])
        for thing in scenes.objects(np.random.default_rng(seed)).things[:6]:
            identities = [
                key
                for key, entry in result.summary["objects"].items()
                if entry.get("errors", {}).get("truth") == thing.name
            ]
            switches += abs(len(identities) - 1)
            for identity in identities:
                track = result.trajectory(f"objects/{identity}/trajectory.txt")
                errors = metrics.object_errors(metrics.match(track, truth[thing.name]), camera)
                mesh = thing.parts[0].mesh
                surface = trimesh.sample.sample_surface(
                    trimesh.Trimesh(mesh.vertices, mesh.faces), 400_000, seed=0
                )[0]
                vertices = se3.transform(
                    errors.truth_from_object, result.vertices(f"objects/{identity}/mesh.ply")
                )
                positions.append(100 * errors.position)
                rotations.append(np.degrees(errors.rotation))
                surfaces.append(100 * cKDTree(surface).query(vertices)[0].mean())
                hidden.append(np.diff(track.stamps).max() / 1e9)
    bench.report("Six objects, worst position RMSE", max(positions), "cm", at_most=1)
    bench.report("... worst rotation RMSE", max(rotations), "degrees", at_most=2)
    bench.report(
        "... identities lost or switched",
        switches,
        "",
        at_most=0,
        beside=f"hidden for up to {max(hidden):.1f} s",
    )
    bench.report("... worst mean surface error", max(surfaces), "cm", at_most=0.5)


def plain_mug(bench: Bench) -> None:
    shares, positions, rotations = [], [], []
    for seed in range(bench.seeds):
        bag = bench.simulated("tumble", tabletop.tumble, seed)
        result, truth = bench.run(bag, *masks_of(bag)), opened(bag).ground_truth()
        _, both = longest_track_in_camera(result, truth, "mug", among=["1"])
        tied = both.estimate @ se3.relative(both.estimate[0], both.truth[0])
        errors = np.array([se3.separation(*pair) for pair in zip(tied, both.truth, strict=True)])
        shares.append(100 * len(both) / opened(bag).length)
        positions.append(100 * metrics.rms(errors[:, 0]))
        rotations.append(np.degrees(metrics.rms(errors[:, 1])))
    bench.report(
        "A plain mug in a hand, with rough masks, frames under one id",
        min(shares),
        "%",
        at_least=90,
        beside=f"RMSE {max(positions):.1f} cm and {max(rotations):.0f} degrees",
    )


def resting_cost(bench: Bench) -> None:
    """The object tracker alone, with masks at 5 Hz, once it has entered all that it will."""
    for name, faults, limit in (("usual", MaskFaults(), 1.0), ("rough", ROUGH_MASKS, None)):
        bag = bench.simulated(
            f"clutter_{name}",
            lambda rng, faults=faults: replace(tabletop.clutter(rng), mask_faults=faults),  # type: ignore[misc]
        )
        recording, masks = opened(bag), FileMasks(bag / "masks", {})
        pipeline = Pipeline(Config().updated({"objects.max_count": 0}), PacedSegmenter(masks, 5))
        frames = [scene.tracked for scene in pipeline.process(recording.frames())]
        tracker, seconds = ObjectTracker(ObjectSettings()), []
        for frame in frames:
            start = time.thread_time()
            count = len(tracker.track(frame).objects)
            seconds.append(time.thread_time() - start)
        later = 1000 * np.array(seconds[len(seconds) // 2 :])
        bench.report(
            f"Twenty things at rest with {name} masks, CPU time a frame",
            later.mean(),
            "ms",
            at_most=limit,
            beside=f"median {np.median(later):.2f}, {count} objects",
        )


def on_real_images(bench: Bench) -> None:
    def motion(seconds: float) -> Array:
        x = 0.1 * np.sin(0.9 * seconds)
        y = 0.05 * np.sin(1.2 * seconds)
        z = 0.56 + 0.04 * np.sin(0.7 * seconds)
        return se3.from_xyz_rpy(x, y, z, roll=0.4 + 0.2 * np.sin(0.5 * seconds)) @ se3.from_xyz_rpy(
            0, 0, 0, pitch=0.4 * seconds
        )

    box = Thing("box", "suitcase", [Part(shapes.box(0.2, 0.2, 0.2), Material(5, 900), motion)])
    bag = bench.made("desk_with_box", lambda path: with_thing(bench.tum, path, box))
    for name, settings, error, share in (
        ("with masks", masks_of(bag), 1.5, 95),
        ("without masks", (), 2.5, 80),
        (
            "with masks and `feature_metric`",
            (*masks_of(bag), "objects.method=feature_metric"),
            1.5,
            95,
        ),
    ):
        result = bench.run(bag, *settings)
        errors = _corner_errors(result, opened(bag).ground_truth(), box.parts[0].mesh.vertices)
        bench.report(
            f"20 cm box in `tum_fr1_desk` {name}, corner RMSE",
            100 * metrics.rms(errors),
            "cm",
            at_most=error,
        )
        bench.report(
            "... frames with its pose, under one id",
            100 * len(errors) / opened(bag).length,
            "%",
            at_least=share,
        )


def segmentation(bench: Bench) -> None:
    model = bench.data / "models" / "deeplabv3_mnv2_pascal_quant.tflite"
    with_network = bench.run(
        bench.bonn, "segmentation.backend=litert", f"segmentation.path={model}"
    )
    bench.report(
        "`bonn_crowd` ATE with `litert`, against `none`",
        with_network.ate_cm,
        "cm",
        at_most=bench.run(bench.bonn).ate_cm,
    )
    overlaps = []
    for scene, (_, people) in zip(
        Pipeline(Config()).process(opened(bench.bonn).frames()),
        with_people(bench.bonn),
        strict=True,
    ):
        moving = resize_labels((scene.tracked.static < 0.5).view(np.uint8), people.shape) > 0
        if people.mean() > 0.01:
            overlaps.append(np.count_nonzero(moving & people) / np.count_nonzero(moving | people))
    bench.report(
        "... mean IoU of the motion mask with `people/`, no network",
        float(np.mean(overlaps)),
        "",
        at_least=0.8,
        beside=f"{len(overlaps)} frames",
    )


def longest_track_in_camera(
    result: Result, truth: dict[str, Trajectory], name: str, among: Sequence[str] = ()
) -> tuple[str, metrics.Matched]:
    """Its id and its poses; in the camera's frame, which leaves out the camera's own error."""
    objects = result.summary["objects"]
    identity = max(among or objects, key=lambda key: objects[key]["poses"])
    track = in_camera(result.trajectory(f"objects/{identity}/trajectory.txt"), result.trajectory())
    return identity, metrics.match(track, in_camera(truth[name], truth["camera"]))


def _corner_errors(result: Result, truth: dict[str, Trajectory], corners: Array) -> Array:
    """Per frame of the longest track."""
    if not result.summary["objects"]:
        return np.zeros(0)
    _, both = longest_track_in_camera(result, truth, "box")
    estimate = both.estimate @ metrics.mean_pose(np.linalg.inv(both.estimate) @ both.truth)
    return np.array(
        [
            metrics.rms(np.linalg.norm(se3.transform(change, corners), axis=1))
            for change in estimate - both.truth
        ]
    )
