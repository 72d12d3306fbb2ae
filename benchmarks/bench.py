"""Runs the product as a user does, and reports figures."""

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import trimesh

from dynamic_slam_ros.geometry.trajectory import Trajectory
from dynamic_slam_ros.sensors.recordings.recording import Recording, open_recording
from dynamic_slam_ros.sensors.settings import FrameSettings, InputSettings
from dynamic_slam_ros.simulation.recorder import record
from dynamic_slam_ros.simulation.scene import Scene
from dynamic_slam_ros.support.arrays import Array


@dataclass(frozen=True)
class Result:
    folder: Path
    seconds: float  # of the whole process
    peak_megabytes: float

    @property
    def summary(self) -> dict[str, Any]:
        return json.loads((self.folder / "summary.json").read_text())

    @property
    def ate_cm(self) -> float:
        return 100 * self.summary["errors"]["ate_rmse_m"]

    @property
    def online_ate_cm(self) -> float:
        return 100 * self.summary["errors"]["ate_online_rmse_m"]

    def trajectory(self, name: str = "trajectory.txt") -> Trajectory:
        return Trajectory.read(self.folder / name)

    def vertices(self, name: str = "map.ply") -> Array:
        return np.asarray(trimesh.load_mesh(self.folder / name, process=False).vertices)


class Bench:
    def __init__(self, data: Path, work: Path, seeds: int) -> None:
        self.data, self.work, self.seeds = data, work, seeds
        self.bonn, self.tum = data / "bonn_crowd", data / "tum_fr1_desk"
        self.misses = 0

    def command(self, recording: Path, *settings: str, verb: str = "run") -> tuple[list[str], Path]:
        """The command line and its output folder. Settings that start with `--` are flags."""
        label = "_".join(
            setting.partition("=")[2].rpartition("/")[2] or setting for setting in settings
        )
        out = self.work / "results" / f"{recording.name}_{verb}_{label}"
        options = [
            word
            for s in ("segmentation.backend=none", *settings)
            for word in ([s] if s[0] == "-" else ["--set", s])
        ]
        return [
            sys.executable,
            "-m",
            "dynamic_slam_ros",
            verb,
            str(recording),
            "--out",
            str(out),
            *options,
        ], out

    def run(self, recording: Path, *settings: str, verb: str = "run") -> Result:
        command, out = self.command(recording, *settings, verb=verb)
        out.mkdir(parents=True, exist_ok=True)
        start = time.perf_counter()
        with (out / "log.txt").open("w") as log:
            _, status, usage = os.wait4(subprocess.Popen(command, stdout=log, stderr=log).pid, 0)
        if status:
            raise RuntimeError(
                f"{' '.join(command)} failed:\n{(out / 'log.txt').read_text()[-3000:]}"
            )
        return Result(out, time.perf_counter() - start, usage.ru_maxrss / 1024)

    def made(self, name: str, make: Callable[[Path], object]) -> Path:
        """A derived recording, kept between runs; delete the work folder to have it made anew."""
        path = self.work / "recordings" / name
        if not (path / "complete").exists():
            shutil.rmtree(path, ignore_errors=True)
            path.parent.mkdir(parents=True, exist_ok=True)
            make(path)
            (path / "complete").touch()
        return path

    def simulated(
        self, name: str, scene: Callable[[np.random.Generator], Scene], seed: int = 0
    ) -> Path:
        rng = np.random.default_rng(seed)
        return self.made(f"{name}_{seed}", lambda path: record(scene(rng), path, rng))

    def report(
        self,
        figure: str,
        value: float,
        unit: str,
        at_most: float | None = None,
        at_least: float | None = None,
        beside: str = "",
    ) -> None:
        target, is_met = "", True
        if at_most is not None:
            target, is_met = f"at most {at_most:.4g}", value <= at_most
        elif at_least is not None:
            target, is_met = f"at least {at_least:.3g}", value >= at_least
        self.misses += not is_met
        measured = f"{value:.0f}" if abs(value) >= 1000 else f"{value:.3g}"
        print(
            f"| {figure} | {measured} {unit}{f' ({beside})' if beside else ''} | "
            f"{target}{'' if is_met else ' MISSED'} |",
            flush=True,
        )


def opened(path: Path) -> Recording:
    return open_recording(path, InputSettings(), FrameSettings())
