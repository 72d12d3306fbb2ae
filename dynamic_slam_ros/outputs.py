"""Writes the output folder."""

import json
import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from dynamic_slam_ros.config import Config
from dynamic_slam_ros.evaluation import metrics
from dynamic_slam_ros.evaluation.pictures import portrait
from dynamic_slam_ros.evaluation.quality_plot import quality_plots
from dynamic_slam_ros.evaluation.report import plot, render_report
from dynamic_slam_ros.evaluation.run_log import RunLog
from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.trajectory import Trajectory
from dynamic_slam_ros.mapping.fusion import MapFusion
from dynamic_slam_ros.mapping.object_model import ObjectModel
from dynamic_slam_ros.mapping.submaps.mesh_export import MAIN_MESH, export_meshes
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.files import Content, write_files
from dynamic_slam_ros.support.stamps import SECOND
from dynamic_slam_ros.values.results import TrackingState

Summary = dict[str, Any]

_OVERLAYS = 8
_OBJECT_FILES = ("trajectory.txt", "mesh.ply", "completed.ply")


@dataclass(frozen=True)
class Outcome:
    """All that a run leaves to be written. Timings are milliseconds per frame."""

    input_name: str
    config: Config
    log: RunLog
    fusion: MapFusion
    counts: Mapping[str, int]  # of faults and drops
    timings_ms: Mapping[str, float]
    truth: Mapping[str, Trajectory] = field(default_factory=dict)
    clock_offsets: Mapping[str, float] = field(default_factory=dict)  # seconds


def write_outputs(folder: Path, outcome: Outcome) -> Summary:
    """A failure leaves an earlier result as it was, not mixed with this one."""
    log, fusion = outcome.log, outcome.fusion
    trajectory, meshes = log.corrected(), export_meshes(fusion.static)
    mesh = meshes[MAIN_MESH]
    files: dict[str, Content] = {
        "trajectory.txt": trajectory.to_text(),
        "trajectory_online.txt": log.online().to_text(),
        "quality.txt": log.quality.to_text(),
        **{f"maps/{number}.txt": each.to_text() for number, each in log.unplaced().items()},
        **meshes,
    }
    viewer = (
        metrics.mean_pose(np.array(trajectory.poses)) if len(trajectory) else se3.BODY_FROM_OPTICAL
    )
    map_pictures = [
        (caption, portrait(mesh.preview, viewer, rise, (510, 380)))
        for caption, rise in (("From the camera's side", 0.1), ("From above", 0.9))
    ]
    if (grid := fusion.grid()) is not None:
        files |= {"map.pgm": grid.to_pgm(), "map.yaml": grid.to_yaml("map.pgm")}

    camera = metrics.match(trajectory, outcome.truth.get("camera", Trajectory()))
    summary = _summarise(outcome, trajectory, camera, mesh.vertex_count)
    tracks, object_pictures = {}, []
    fusion.complete_objects(wait=True)
    for identity, model in fusion.objects.items():
        track, fused = log.object_trajectory(identity), model.volume.mesh()
        files[f"objects/{identity}/trajectory.txt"] = track.to_text()
        files[f"objects/{identity}/mesh.ply"] = fused.to_ply()
        if completed := model.completion.mesh:
            files[f"objects/{identity}/completed.ply"] = completed.to_ply()
        entry = summary["objects"][str(identity)] = _summarise_object(
            model, track, camera, outcome.truth
        )
        object_pictures.append(
            (_caption(model, entry), portrait(completed or fused, viewer, 0.2, (250, 220)))
        )
        if model.state.has_moved:
            tracks[f"{model.state.class_name} {identity}"] = track

    files["summary.json"] = json.dumps(summary, indent=2) + "\n"
    stretches = np.array_split(np.arange(len(log.thumbnails)), _OVERLAYS)
    overlays = [log.thumbnails[part[len(part) // 2]] for part in stretches if len(part)]
    files["report.html"] = render_report(
        summary,
        _plots(trajectory, camera, tracks) + quality_plots(log.quality),
        overlays,
        map_pictures,
        object_pictures,
    )
    write_files({folder / name: content for name, content in files.items()})
    _remove_stale(folder, files)
    return summary


def describe(summary: Summary, folder: Path) -> str:
    """The result in a few lines, for a terminal."""
    counts = summary["counts"]
    lines = [
        f"Tracked {counts['poses']} of {counts['frames']} frames. Keyframes: "
        f"{counts['keyframes']}. Objects: {counts['objects']}."
    ]
    unused = {kind: counts.get(kind, 0) for kind in ("unpaired", "skipped_images", "out_of_order")}
    if causes := ", ".join(f"{count} {kind}" for kind, count in unused.items() if count):
        lines.append(
            f"Images that gave no frame: {causes.replace('_images', '').replace('_', ' ')}."
        )
    if restarts := counts.get("restarts"):
        lines.append(f"Nodes that crashed and were started again: {restarts}.")
    # A replay also loses images before they become frames, which only the player's total shows.
    reached = sum(counts[state.name.lower()] for state in TrackingState) + sum(unused.values())
    if dropped := max(counts.get("camera_tracker_dropped", 0), counts["frames"] - reached):
        lines.append(
            f"Frames dropped to keep up: {dropped}. `run` or a lower --rate takes them all."
        )
    if unplaced := counts.get("unplaced_frames"):
        lines.append(
            f"{unplaced} frames lie in maps that could not be joined to the main one: see maps/. "
            "Recording a place that both show would join them."
        )
    if errors := summary.get("errors"):
        lines.append(f"Error against ground truth (ATE RMSE): {100 * errors['ate_rmse_m']:.2f} cm")
    return "\n".join([*lines, f"Report: {(folder / 'report.html').resolve()}"])


def _summarise(
    outcome: Outcome, trajectory: Trajectory, camera: metrics.Matched, vertices: int
) -> Summary:
    log, fusion = outcome.log, outcome.fusion
    counts = {
        "frames": sum(log.states.values()),
        "poses": len(trajectory),
        **{state.name.lower(): log.states[state] for state in TrackingState},
        "keyframes": len(fusion.keyframe_poses),
        "maps": log.map_count,
        "unplaced_frames": sum(map(len, log.unplaced().values())),
        "objects": len(fusion.objects),
        "map_vertices": vertices,
        "skipped_images": 0,
        **outcome.counts,
    }
    # A replay counts the frames that it played, some of which may never have reached the tracker.
    counts["frames"] = max(counts["frames"], sum(log.states.values()))
    timings = {name: round(value, 2) for name, value in outcome.timings_ms.items()}
    summary: Summary = {
        "input": outcome.input_name,
        "counts": counts,
        "timings_ms": timings,
        "clocks": dict(outcome.clock_offsets),
        "sensor": {name: round(value, 5) for name, value in asdict(log.sensor).items()},
        "objects": {},
    }
    if log.mount_error is not None:
        degrees = np.degrees(log.mount_error).round(2).tolist()
        summary["mount_error_deg"] = dict(zip(("roll", "pitch"), degrees, strict=True))
    if len(camera) > 2:
        online = metrics.match(log.online(), outcome.truth["camera"])
        summary["errors"] = {
            "ate_rmse_m": camera.ate,
            "ate_online_rmse_m": online.ate,
            "poses_compared": len(camera),
        }
    return {**summary, "settings": outcome.config.as_dict()}


def _summarise_object(
    model: ObjectModel, track: Trajectory, camera: metrics.Matched, truth: Mapping[str, Trajectory]
) -> Summary:
    state = model.state
    entry = {
        "class": state.class_name,
        "confidence": round(state.confidence, 3),
        "has_moved": state.has_moved,
        "present": model.present,
        "poses": len(track),
        "shape": model.completion.status.value,
        "size_m": np.round(state.box[1] - state.box[0], 3).tolist(),
    }
    bodies = {name: trajectory for name, trajectory in truth.items() if name != "camera"}
    if len(camera) > 2 and (found := metrics.identify(track, bodies, camera)):
        name, errors = found
        entry["errors"] = {
            "truth": name,
            "position_rmse_m": errors.position,
            "rotation_rmse_deg": math.degrees(errors.rotation),
        }
    return entry


def _caption(model: ObjectModel, entry: Summary) -> str:
    caption = (
        f"{model.label}: {'moved' if entry['has_moved'] else 'at rest'}, {entry['poses']} poses"
    )
    caption += "" if model.present else ", gone"
    if errors := entry.get("errors"):
        caption += (
            f", off by {100 * errors['position_rmse_m']:.1f} cm and "
            f"{errors['rotation_rmse_deg']:.1f}°"
        )
    return caption


def _plots(
    trajectory: Trajectory, camera: metrics.Matched, tracks: Mapping[str, Trajectory]
) -> list[str]:
    lines: dict[str, Array] = {"camera": trajectory.positions[:, :2]}
    errors = {}
    if len(camera) > 2:
        lines["ground truth"] = se3.transform(
            se3.inverse(camera.truth_from_map), camera.truth[:, :3, 3]
        )[:, :2]
        errors["camera"] = np.stack(
            [(camera.stamps - camera.stamps[0]) / SECOND, 100 * camera.position_errors], axis=1
        )
    lines |= {name: track.positions[:, :2] for name, track in tracks.items()}
    return [
        plot("x and y in the map (m)", lines, same_scale=True),
        plot("Position error (cm) over time (s)", errors),
    ]


def _remove_stale(folder: Path, written: Collection[str]) -> None:
    """What an earlier run left would pass for a result of this one."""
    objects = list((folder / "objects").glob("[0-9]*"))
    names = [f"objects/{each.name}/{name}" for each in objects for name in _OBJECT_FILES]
    names += [
        f"maps/{each.name}"
        for each in (folder / "maps").glob("[0-9]*")
        if each.suffix in (".ply", ".txt")
    ]
    for name in {"map.pgm", "map.yaml", *names}.difference(written):
        with suppress(OSError):
            (folder / name).unlink()
    for each in (*objects, folder / "maps"):
        with suppress(OSError):  # It is in use, or the user keeps files of their own in it.
            each.rmdir()
