"""How well odometry, shifted in time, explains the steps that the camera saw.

While a robot speeds up, odometry that reads too little looks like odometry that is late. So its
errors are modelled, as two scales and a wandering bias with Gaussian priors, and integrated out.
"""

import numpy as np

from dynamic_slam_ros.sensors.clocks.visual_steps import VisualStep
from dynamic_slam_ros.sensors.parameters import OdometryClockParameters
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.stamps import SECOND

_PARAMS = OdometryClockParameters()


def step_costs(steps: list[VisualStep], told: Array) -> Array:
    """The negative log likelihood of each of the (steps, shifts, 6) twists that odometry gives.

    The first shift is the present one. A step that neither it nor the best explains is an outlier.
    """
    seen = np.array([step.twist for step in steps])
    variances = [_PARAMS.flow_noise**2 + (_PARAMS.flow_error * step.flow) ** 2 for step in steps]
    information = np.array([step.metric for step in steps]) / np.reshape(variances, (-1, 1, 1))
    covariance = np.linalg.inv(information + 1e-3 * np.eye(6)) + _jitter(told)
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    errors = whiten @ (seen[:, None] - told).transpose(0, 2, 1)
    scales, biases = whiten @ _scale_effects(seen), whiten @ _bias_effects(steps)
    effects = [np.concatenate([scales, level * biases], axis=2) for level in _PARAMS.drift_levels]

    _, residuals = _marginalised(errors, effects[-1])
    squared_error = np.sum(residuals**2, axis=1)
    squared_error = np.minimum(
        squared_error[:, 0], squared_error[:, np.argmin(np.log1p(squared_error).sum(axis=0))]
    )
    weights = (
        1 / np.sqrt(1 + squared_error / (4 * max(np.median(squared_error), 1.0)))[:, None, None]
    )
    return np.min([_marginalised(weights * errors, weights * each)[0] for each in effects], axis=0)


def _jitter(told: Array) -> Array:
    """(6, 6): odometry's noise from step to step, by its second differences at the worst shift."""
    bends = np.diff(told, n=2, axis=0)
    return np.diag(np.median(bends**2, axis=0).max(axis=0))


def _marginalised(errors: Array, effects: Array) -> tuple[Array, Array]:
    """Costs (shifts,) and residuals of `errors` (steps, 6, shifts) under N(0, s² (I + A Aᵀ)).

    A is `effects` (steps, 6, causes), and s the noise that suits each shift best.
    """
    y, a = errors.reshape(-1, errors.shape[2]), effects.reshape(-1, effects.shape[2])
    normal = np.eye(a.shape[1]) + a.T @ a
    residuals = y - a @ np.linalg.solve(normal, a.T @ y)
    squares = np.sum(y * residuals, axis=0) / len(errors)
    # Flow's errors are neither Gaussian nor independent, so the likelihood is tempered.
    cost = (
        3 * len(errors) * np.log(squares + _PARAMS.least_squared_error)
        + np.linalg.slogdet(normal)[1] / 2
    )
    return _PARAMS.tempering * cost, residuals.reshape(errors.shape)


def _scale_effects(seen: Array) -> Array:
    """(steps, 6, 2): of misjudged distances and misjudged angles."""
    return _PARAMS.scale_error * seen[:, :, None] * np.repeat(np.eye(2), 3, axis=0)


def _bias_effects(steps: list[VisualStep]) -> Array:
    """(steps, 6, 6 knots): of a speed error that is linear between knots."""
    starts, ends = np.array([(step.start, step.end) for step in steps]).T
    places = (starts - starts[0]) / SECOND / _PARAMS.drift_time
    hats = np.maximum(1 - np.abs(places[:, None] - np.arange(int(places[-1]) + 2)), 0)
    hats *= (ends - starts)[:, None] / SECOND
    return np.kron(hats[:, None], np.diag(np.repeat([1.0, _PARAMS.turn_per_drift], 3)))
