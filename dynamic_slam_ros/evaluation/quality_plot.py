"""The report's plots of a run's uncertainty and state."""

import numpy as np

from dynamic_slam_ros.evaluation.quality import QualityLog
from dynamic_slam_ros.evaluation.report import plot
from dynamic_slam_ros.support.stamps import SECOND
from dynamic_slam_ros.values.results import TrackingState

_LARGEST_SHOWN = 50.0  # centimetres or degrees; a lost camera would flatten all the rest


def quality_plots(quality: QualityLog) -> list[str]:
    rows = quality.rows
    if not len(rows):
        return []
    seconds = (rows["stamp"] - rows["stamp"][0]) / SECOND
    sigmas = {
        "position (cm)": 100 * rows["position"],
        "rotation (degrees)": np.degrees(rows["rotation"]),
    }
    lines = {
        name: np.column_stack([seconds, np.minimum(values, _LARGEST_SHOWN)])
        for name, values in sigmas.items()
    }
    bands = {
        state.name.lower(): quality.stretches(state)
        for state in (TrackingState.DEGRADED, TrackingState.LOST)
    }
    return [plot(f"Sigma of the pose over time (s), up to {_LARGEST_SHOWN:g}", lines, bands=bands)]
