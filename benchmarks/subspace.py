"""N4SID by the library sippy_unipi (`pip install sippy_unipi`), and predictions to judge it by.

The library's two stages are called apart, so that one decomposition serves every order.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from sippy_unipi.OLSims_methods import SVD_weighted, algorithm_1

BLOCKS = (5, 10, 20, 30, 50)
"""The block rows tried, for the past and the future alike."""
MOST_STATES = 20
FITTED_SHARE = 0.7
NOISE_FLOOR = 1e-12  # A velocity made of differences is predicted without any error.


class StateSpace(NamedTuple):
    """x+ = A x + B u + offset + w and y = C x + level + e. `noise` is the covariance of (w, e)."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    offset: np.ndarray
    level: np.ndarray
    noise: np.ndarray


class Structure(NamedTuple):
    """What the user of N4SID must choose."""

    order: int
    block: int


def n4sid(outputs: np.ndarray, inputs: np.ndarray) -> dict[Structure, StateSpace]:
    """A model for every structure that the data allow. `inputs[t]` follows `outputs[t]`."""
    (length, p), m = outputs.shape, inputs.shape[1]
    level, y_scale, u_scale = outputs.mean(axis=0), outputs.std(axis=0), inputs.std(axis=0)
    y, u = ((outputs - level) / y_scale).T, ((inputs - inputs.mean(axis=0)) / u_scale).T
    models = {}
    for block in BLOCKS:
        columns = length - 2 * block + 1
        if columns < 2 * block * (p + m):
            break
        decomposition = SVD_weighted(y, u, block, p, "N4SID")
        for order in range(1, min(MOST_STATES, block * p) + 1):
            *_, fit, n, residuals = algorithm_1(
                y, u, p, m, block, columns, *decomposition, 0.0, order, False
            )
            b, c = fit[:n, n:] / u_scale, y_scale[:, None] * fit[n:, :n]
            units = np.concatenate([np.ones(n), y_scale])
            noise = (np.cov(residuals) + NOISE_FLOOR * np.eye(n + p)) * np.outer(units, units)
            models[Structure(order, block)] = StateSpace(
                fit[:n, :n], b, c, -b @ inputs.mean(axis=0), level, noise
            )
    return models


def validated(outputs: np.ndarray, inputs: np.ndarray, ahead: Sequence[int]) -> list[Structure]:
    """For each of `ahead`, the structure that best predicts the data's end from their start."""
    split = int(FITTED_SHARE * len(outputs))
    models = n4sid(outputs[:split], inputs[:split])
    scores = [prediction_errors(model, outputs, inputs, split, ahead) for model in models.values()]
    return [list(models)[best] for best in np.argmin(scores, axis=0)]


def prediction_errors(
    model: StateSpace, outputs: np.ndarray, inputs: np.ndarray, first: int, ahead: Sequence[int]
) -> np.ndarray:
    """The root mean square error in `outputs[first:]`, predicted so many steps ahead.

    Each output counts in its standard deviations over all the data. Inputs are known in advance.
    """
    pushes, scale, errors = inputs @ model.B.T + model.offset, outputs.std(axis=0), {}
    with np.errstate(all="ignore"):
        states = _filtered(model, outputs - model.level, pushes)
        for steps in range(1, max(ahead) + 1):
            if steps in ahead:
                predicted = states[first - steps + 1 :] @ model.C.T + model.level
                errors[steps] = np.sqrt(np.mean(((outputs[first:] - predicted) / scale) ** 2))
            states = states[:-1] @ model.A.T + pushes[steps - 1 : -1]
    return np.nan_to_num([errors[steps] for steps in ahead], nan=np.inf, posinf=np.inf)


def _filtered(model: StateSpace, outputs: np.ndarray, pushes: np.ndarray) -> np.ndarray:
    """Row t is the Kalman filter's prediction of state t, from the outputs before t."""
    a, c, n = model.A, model.C, len(model.A)
    process, cross, sensor = model.noise[:n, :n], model.noise[:n, n:], model.noise[n:, n:]
    states, covariance = np.zeros((len(outputs), n)), 1e4 * process
    gain, settled = np.zeros_like(c.T), False
    for t in range(len(outputs) - 1):
        if not settled:
            innovation = c @ covariance @ c.T + sensor
            last, gain = gain, np.linalg.solve(innovation, c @ covariance @ a.T + cross.T).T
            settled = np.abs(gain - last).max() <= 1e-9 * np.abs(gain).max()
            closed, mix = a - gain @ c, np.hstack([np.eye(n), -gain])
            covariance = closed @ covariance @ closed.T + mix @ model.noise @ mix.T
        states[t + 1] = closed @ states[t] + gain @ outputs[t] + pushes[t]
    return states
