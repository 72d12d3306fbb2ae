"""Objects on real recordings: rooms at rest, a bottle in two robots' hands, and a crowd."""

from itertools import islice, permutations
from pathlib import Path

import numpy as np
import trimesh
from scipy.spatial import cKDTree

from benchmarks.accuracy import with_people
from benchmarks.bench import Bench, Result, opened
from dynamic_slam_ros.evaluation.map_quality import map_quality
from dynamic_slam_ros.evaluation.object_quality import in_camera, pose_quality, share_within
from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.trajectory import Trajectory
from dynamic_slam_ros.support.arrays import Array

_HUB = "segmentation.backend=hub"
_BOTTLE_BOX = "--track=102,262,176,350"


def measure(bench: Bench) -> None:
    bottle(bench)
    desk(bench)
    rooms(bench)
    crowd(bench)


def bottle(bench: Bench) -> None:
    folder = bench.data / "mustard"
    reference = Trajectory.read(folder / "object_in_camera.txt")
    model = trimesh.load_mesh(folder / "object.obj")
    surface = np.asarray(trimesh.sample.sample_surface(model, 200_000, seed=0)[0])
    for name, settings, target in (
        ("with masks", _files(folder / "masks"), 95),
        ("from one box", (_BOTTLE_BOX,), 90),
        ("unaided", (), 60),
    ):
        result = bench.run(folder, *settings)
        tracks = {
            key: in_camera(result.trajectory(f"objects/{key}/trajectory.txt"), result.trajectory())
            for key, entry in result.summary["objects"].items()
            if entry["poses"]
        }
        qualities = {key: pose_quality(t, reference, surface[:3000]) for key, t in tracks.items()}
        key, quality = max(qualities.items(), key=lambda item: item[1].right)
        bench.report(
            f"`mustard` {name}, frames right under one id",
            100 * quality.right,
            "%",
            at_least=target,
            beside=f"ADD AUC {100 * quality.add_auc:.1f}, ADD-S AUC {100 * quality.add_s_auc:.1f}, "
            f"{len(tracks) - 1} other objects",
        )
        vertices = result.vertices(f"objects/{key}/mesh.ply")
        first, mean = (
            1000 * cKDTree(surface).query(se3.transform(se3.inverse(tie), vertices))[0]
            for tie in (quality.object_from_model, quality.mean_object_from_model)
        )
        bench.report(
            "... its mesh from `object.obj`, placed by all poses",
            mean.mean(),
            "mm",
            at_most=3,
            beside=f"at most {mean.max():.0f} mm; {first.mean():.1f} mm by the first pose alone",
        )


def desk(bench: Bench) -> None:
    plain = bench.run(bench.tum)
    missing = _missing_percent(bench.tum, plain)
    for name, settings in (("`detections/`", _files(bench.tum / "detections")), ("`hub`", (_HUB,))):
        result = bench.run(bench.tum, *settings)
        entries = result.summary["objects"].values()
        bench.report(f"`tum_fr1_desk` with {name}, objects", len(entries), "", at_least=8)
        changed = sum(entry["has_moved"] or not entry["present"] for entry in entries)
        bench.report("... that moved or went", changed, "", at_most=0)
        bench.report("... that lie mostly within 3 cm of another", _doubles(result), "", at_most=0)
        bench.report(
            "... missing from the map", _missing_percent(bench.tum, result), "%", missing + 1
        )
        bench.report(
            "... ATE",
            result.ate_cm,
            "cm",
            at_most=plain.ate_cm + 0.05,
            beside=f"{plain.ate_cm:.2f} without",
        )


def rooms(bench: Bench) -> None:
    for name in ("kitchen", "d435_desk"):
        result = bench.run(bench.data / name)
        bench.report(f"`{name}`, objects", len(result.summary["objects"]), "", at_most=0)
        if name == "kitchen":
            missing = _missing_percent(bench.data / name, result)
            bench.report("... missing from the map", missing, "%", at_most=5)


def crowd(bench: Bench) -> None:
    result = bench.run(bench.bonn, _HUB)
    bench.report("`bonn_crowd` with `hub`, ATE", result.ate_cm, "cm", at_most=1.3)
    track = result.trajectory()
    poses = dict(zip(track.stamps, track.poses, strict=True))
    views = [
        (frame, poses[frame.stamp], people)
        for frame, people in islice(with_people(bench.bonn), 0, None, 10)
        if frame.stamp in poses
    ]
    ghosts = map_quality(result.vertices(), views).ghost_share
    bench.report("... map vertices that the camera mostly saw through", 100 * ghosts, "%", 1)
    entries = result.summary["objects"].values()
    unreal = sum(entry["has_moved"] or not entry["present"] for entry in entries)
    bench.report("... objects that moved or went", unreal, "", 0, beside=f"of {len(entries)}")


def _files(folder: Path) -> tuple[str, ...]:
    return "segmentation.backend=files", f"segmentation.path={folder}"


def _missing_percent(folder: Path, result: Result) -> float:
    """Depth points within 3 m that have no map within 5 cm."""
    track = result.trajectory()
    poses = dict(zip(track.stamps, track.poses, strict=True))
    points = [
        se3.transform(poses[frame.stamp], frame.camera.points(frame.depth, frame.depth < 3)[::53])
        for frame in islice(opened(folder).frames(), 0, None, 10)
        if frame.stamp in poses
    ]
    return 100 * (1 - share_within(np.concatenate(points), result.vertices(), 0.05))


def _doubles(result: Result) -> int:
    def in_map(key: str) -> Array:
        pose = result.trajectory(f"objects/{key}/trajectory.txt").poses[-1]
        return se3.transform(pose, result.vertices(f"objects/{key}/mesh.ply"))

    surfaces = {key: in_map(key) for key, e in result.summary["objects"].items() if e["poses"]}
    pairs = permutations(surfaces, 2)
    return len({a for a, b in pairs if share_within(surfaces[a], surfaces[b], 0.03) > 0.5})
