"""Hands the directions that a frame leaves free back to the prior."""

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.tracking.front_end.parameters import CoherenceParameters
from dynamic_slam_ros.vision.alignment import PoseBelief


def with_honest_information(
    aligned: PoseBelief,
    coherence: tuple[Array, Array],
    prior: PoseBelief,
    seed: PoseBelief | None,
    parameters: CoherenceParameters,
) -> PoseBelief:
    """The posterior of images and prior, had the images' noise not passed for information.

    `aligned` is the pose that was solved with `prior`, and the information of the images alone.
    `coherence` is from `vision.observability`. Matched features are no noise, so the `seed` stands
    in for what the images lose.
    """
    directions, values = coherence
    kept = np.clip((values - parameters.noise) / (parameters.texture - parameters.noise), 1e-3, 1)
    if kept.min() == 1:
        return PoseBelief(aligned.pose, aligned.information + prior.information)
    claimed = aligned.information + np.eye(6)
    variances = 1 / np.einsum("ai,ab,bi->i", directions, claimed, directions)
    covariance = se3.inverted(claimed, 0.0)
    honest = se3.inverted(
        covariance + directions * (variances * (kept**-2 - 1)) @ directions.T, 0.0
    )
    # At the solved pose the images' pull balances the prior's. This share of it was unfounded.
    unfounded = np.eye(6) - honest @ covariance
    gradient = unfounded @ prior.information @ se3.between(prior.pose, aligned.pose)
    information = honest + prior.information
    if seed is not None:
        from_features = unfounded @ seed.information @ unfounded.T
        gradient += from_features @ se3.between(seed.pose, aligned.pose)
        information += from_features
    step = -se3.inverted(information, 1e-6) @ gradient
    return PoseBelief(se3.stepped(aligned.pose, step), information)
