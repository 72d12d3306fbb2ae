"""Whether published states and sigmas told the truth, judged against a reference."""

from dataclasses import dataclass

import numpy as np

from dynamic_slam_ros.evaluation.metrics import Matched
from dynamic_slam_ros.evaluation.quality import QualityLog
from dynamic_slam_ros.support.stamps import SECOND
from dynamic_slam_ros.values.results import TrackingState


@dataclass(frozen=True)
class Integrity:
    """Lengths are metres. Errors are of positions, tied to the reference at the first frame."""

    worst_slide: float  # between two `tracking` frames up to a second apart
    within_three_sigma: float  # share of the frames
    median_error: float
    median_sigma: float


def integrity(
    online: Matched, quality: QualityLog, reference_error: float, has_orientation: bool = True
) -> Integrity:
    """A reference's orientation is of use only if it is that of the optical frame."""
    rows = quality.rows[np.searchsorted(quality.rows["stamp"], online.stamps)]
    truth_from_map = (
        online.truth[0] @ np.linalg.inv(online.estimate[0])
        if has_orientation
        else online.truth_from_map
    )
    errors = online.estimate[:, :3, 3] @ truth_from_map[:3, :3].T - online.truth[:, :3, 3]
    errors -= errors[0]
    tracked = rows["state"] == TrackingState.TRACKING
    stamps, offsets = online.stamps[tracked], errors[tracked]
    firsts = np.searchsorted(stamps, stamps - SECOND, side="right")
    slides = [
        np.linalg.norm(offsets[first : last + 1] - offsets[last], axis=1).max()
        for last, first in enumerate(firsts)
    ]
    lengths = np.linalg.norm(errors, axis=1)
    return Integrity(
        worst_slide=float(max(slides, default=0.0)),
        within_three_sigma=float(
            np.mean(lengths <= 3 * np.hypot(rows["position"], reference_error))
        ),
        median_error=float(np.median(lengths)),
        median_sigma=float(np.median(rows["position"])),
    )
