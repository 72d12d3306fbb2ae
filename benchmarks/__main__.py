"""Runs benchmark suites and prints each figure beside its target. Exits 1 if one is missed."""

import argparse
import importlib
import multiprocessing
import sys
from pathlib import Path

from dynamic_slam_ros.support.runtime import configure_process

_SUITES = (
    "accuracy",
    "robustness",
    "integrity",
    "places",
    "methods",
    "priors",
    "clocks",
    "robot_body",
    "objects",
    "real_objects",
    "learned_tracking",
    "completion",
    "speed",
    "kernels",
    "graph",
    "grid",
    "endurance",
    "laps",
    "live_loop",
)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="+", choices=[*_SUITES, "all"])
    parser.add_argument(
        "--data",
        type=Path,
        required=True,
        help="folder with bonn_crowd, tum_fr1_desk, meshes and models",
    )
    parser.add_argument(
        "--work", type=Path, default=Path("out/benchmarks"), help="for recordings and results"
    )
    parser.add_argument("--seeds", type=int, default=3, help="simulations of each scene")
    options = parser.parse_args()
    suites = _SUITES if "all" in options.suites else options.suites
    statuses = [_in_new_process(suite, options) for suite in suites]
    return int(any(statuses))


def _in_new_process(suite: str, options: argparse.Namespace) -> int | None:
    """So that no suite's memory and threads count against the next one."""
    process = multiprocessing.get_context("fork").Process(target=_measure, args=(suite, options))
    process.start()
    process.join()
    return process.exitcode


def _measure(suite: str, options: argparse.Namespace) -> None:
    configure_process()
    from benchmarks.bench import Bench  # after the above, as it imports NumPy

    bench = Bench(options.data.resolve(), options.work.resolve(), options.seeds)
    print(f"\n## {suite}\n\n| Figure | Measured | Target |\n|---|---|---|")
    importlib.import_module(f"benchmarks.{suite}").measure(bench)
    sys.exit(int(bench.misses > 0))


sys.exit(main())
