"""How far real errors exceed the links' nominal sigmas: the a posteriori variance factor."""

import math

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.tracking.back_end.keyframes import KeyframeGraph
from dynamic_slam_ros.tracking.back_end.parameters import ErrorScaleParameters


def error_scale(graph: KeyframeGraph, parameters: ErrorScaleParameters) -> float | None:
    """From the residuals that the optimised poses leave in the newest links."""
    links = [link for link in graph.links[-parameters.links :] if link.rests_on_images]
    # Only a link that closes a cycle can leave a residual.
    cycles = len(links) - len({link.newer for link in links})
    if cycles < parameters.least_cycles:
        return graph.measured_error_scale
    ratios = []
    for link in links:
        residual = se3.between(
            link.older_from_newer, se3.relative(graph.poses[link.older], graph.poses[link.newer])
        )
        weights = np.repeat([graph.keyframes[link.newer].scene_depth ** -2, 1.0], 3)
        ratios.append(math.sqrt(weights @ residual**2 / (weights @ link.covariance.diagonal())))
    return float(np.clip(parameters.hidden_error * np.median(ratios), *parameters.limits))
