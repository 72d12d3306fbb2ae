"""Other starts and speeds, recovery, loops, and saved maps."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.bench import Bench, opened
from benchmarks.variations import backwards, blacked_out, pairs_of, pose_at, relisted
from dynamic_slam_ros.evaluation import metrics
from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.simulation import scenes

_GAP_STARTS = (230, 380, 480)
_KNOWN = (0.3, np.radians(20))


def measure(bench: Bench) -> None:
    bonn = pairs_of(bench.bonn)
    variations: dict[str, Callable[[Path], None]] = {
        "bonn_crowd backwards": partial(backwards, bench.bonn),
        "tum_fr1_desk backwards": partial(backwards, bench.tum),
        "bonn_crowd from frame 400": lambda path: relisted(bench.bonn, path, bonn[400:]),
        "bonn_crowd at every third frame": lambda path: relisted(bench.bonn, path, bonn[::3]),
    }
    for name, make in variations.items():
        bench.report(f"{name}, ATE", bench.run(bench.made(name, make)).ate_cm, "cm", at_most=4)
    for folder in (bench.bonn, bench.tum):
        _recovery(bench, folder)
        _localisation(bench, folder)
    _loops(bench)


def _recovery(bench: Bench, folder: Path) -> None:
    """A place is known if the camera was within 30 cm and 20 degrees of it before the gap."""
    truth = opened(folder).ground_truth()["camera"]
    stamps = [color.stamp for color, _ in pairs_of(folder)]
    poses = [pose_at(truth, stamp) for stamp in stamps]
    waits, errors = [], []
    for start in _GAP_STARTS:
        gap = slice(start, start + 45)
        result = bench.run(
            bench.made(f"{folder.name} black from {start}", partial(blacked_out, folder, gap=gap))
        )
        tracked = set(result.trajectory().stamps)
        back = next(
            (index for index in range(gap.stop, len(stamps)) if stamps[index] in tracked),
            len(stamps),
        )
        waits.append(
            sum(
                any(np.less(se3.separation(old, pose), _KNOWN).all() for old in poses[:start:3])
                for pose in poses[gap.stop : back]
            )
        )
        errors.append(result.ate_cm)
    bench.report(
        f"{folder.name} after 45 black frames, most frames lost in a known place",
        max(waits),
        "",
        at_most=4,
        beside=f"per gap: {waits}",
    )
    bench.report("... worst ATE across the gap", max(errors), "cm", at_most=4)


def _localisation(bench: Bench, folder: Path) -> None:
    mapped = bench.run(folder)
    second_half = bench.made(
        f"{folder.name} second half", lambda path: relisted(folder, path, pairs_of(folder)[300:])
    )
    located = bench.run(second_half, f"--load-map={mapped.folder / 'slam_map.npz'}", "--localize")
    both = metrics.match(located.trajectory(), mapped.trajectory())
    apart = 100 * np.linalg.norm(both.estimate[:, :3, 3] - both.truth[:, :3, 3], axis=1)
    beside = f"{len(both)} of {opened(second_half).length} frames, worst {apart.max():.1f}"
    bench.report(
        f"{folder.name} from frame 300, localised against mapped, unaligned RMS",
        metrics.rms(apart),
        "cm",
        at_most=2,
        beside=beside,
    )


def _loops(bench: Bench) -> None:
    ring = bench.simulated("loop", scenes.loop)
    truth = opened(ring).ground_truth()["camera"]
    gaps = []
    for settings in ((), ("tracking.loop_closure=false",)):
        result = bench.run(ring, *settings)
        both = metrics.match(result.trajectory(), truth)
        back = (
            len(both) // 2
            + np.linalg.norm(
                both.truth[len(both) // 2 :, :3, 3] - both.truth[0, :3, 3], axis=1
            ).argmin()
        )
        gaps.append(
            (
                100
                * se3.separation(
                    *(se3.inverse(poses[0]) @ poses[back] for poses in (both.estimate, both.truth))
                )[0],
                result.ate_cm,
            )
        )
    bench.report(
        "40 m loop, error on coming back to the start",
        gaps[0][0],
        "cm",
        at_most=3,
        beside=f"{gaps[1][0]:.1f} without closure",
    )
    bench.report("... ATE", gaps[0][1], "cm", at_most=3, beside=f"{gaps[1][1]:.1f} without closure")

    corridor = bench.simulated("corridor", scenes.corridor)
    result = bench.run(corridor)
    truth = opened(corridor).ground_truth()["camera"]
    poses = dict(zip(truth.stamps, truth.poses, strict=True))
    with np.load(result.folder / "slam_map.npz") as saved:
        true = [
            poses[int(saved[f"keyframes/{index}/stamp"])]
            for index in range(saved["keyframes/count"])
        ]
        links = zip(saved["links/ends"], saved["links/older_from_newer"], strict=True)
        errors = [se3.separation(se3.inverse(true[a]) @ true[b], pose)[0] for (a, b), pose in links]
    bench.report(
        "Look-alike corridor, links wrong by over 20 cm",
        sum(error > 0.2 for error in errors),
        "",
        at_most=0,
        beside=f"of {len(errors)}",
    )
