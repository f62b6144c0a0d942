"""Draw plants from a wider family than the fit's: as much wider as the data show it to be wrong."""

from dataclasses import dataclass

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.ensemble import PlantEnsemble
from ddcs_ros.synthesis.core.linalg import (
    cholesky,
    inverse_triangle,
    symmetrized,
    transposed,
    unit_rows,
)
from ddcs_ros.synthesis.identification.memory.posterior import ChangePosterior
from ddcs_ros.synthesis.identification.memory.predictor import Prediction
from ddcs_ros.synthesis.identification.memory.realization import DelayLine, plant_arrays

_DOUBT_OF_SIZES = 0.3
"""The standard deviation of the logarithm of a misfit's true size."""


@dataclass(frozen=True, eq=False)
class Departures:
    """How a drawn plant departs from a linear fit. Each is a load on the inputs, in standard units.

    Attributes:
        wandering: for each input, the root mean square of a load that wanders.
        slowest: its correlation time is drawn from a sixth of this many steps to all. What is
            faster than that is in the fitted noise already.
        linear: the root mean square, over the data, of a load that is a random linear function of
            the outputs, their rates and the inputs: wrong stiffness, damping and gain. It grows
            with the distance from the data.
        gain: each input's effect is off by up to this share.
        lateness: each input acts later by up to this part of a step.
    """

    wandering: Array
    slowest: float
    linear: Array
    gain: Array
    lateness: Array


def draw_plants(
    posterior: ChangePosterior,
    departures: Departures,
    sensor_variances: Array,
    count: int,
    seed: int,
    data_factor: float = 1.0,
) -> PlantEnsemble:
    """Plants that the data allow, each with its own draw of the `departures`.

    The state has the fitted predictor's x, then the correction that a `Change` makes to it, the
    delay line, the input that acted last, and the wandering load. Unlike a changed predictor, that
    is exactly linear in the change, so a direction that the data barely see gives no absurd plant.
    """
    prediction, random = posterior.prediction, np.random.default_rng(seed)
    fit, change = prediction.predictor, posterior.draw(count, random, data_factor)
    (n, order), m, line = fit.C.shape, len(fit.delays), DelayLine(fit.delays)
    x, correction, q, late, load, u, e, one = unit_rows(order, order, len(line), m, m, m, n, 1)
    sent = line.tap(fit.delays, q, u)
    y = (fit.C + change.readout @ fit.C) @ x + fit.C @ correction + e

    sizes = np.exp(_DOUBT_OF_SIZES * random.standard_normal((count, 1, 1)))
    signals = _standard_signals(prediction, x, sent, one)
    weights = random.standard_normal((count, m, len(signals))) / np.sqrt(len(signals))
    acting = sent + departures.gain[:, None] * random.uniform(-1, 1, (count, m, 1)) * sent
    acting += load + sizes * departures.linear[:, None] * weights @ signals
    lateness = departures.lateness[:, None] * random.random((count, 1, 1))
    acting = (acting + lateness * late) / (1 + lateness)
    times = departures.slowest / 6 ** random.random((count, 1, 1))
    kept = np.exp(-1 / times)

    next_x = fit.F @ x + fit.B @ acting + fit.K @ y + fit.offset[:, None] * one
    next_correction = (
        fit.F @ correction
        + change.by_error @ (y - fit.C @ x)
        + change.by_output @ y
        + change.by_input @ acting
        + change.by_late_input @ late
        + change.constant * one
    )
    next_q = np.broadcast_to(line.shifted(q, u), (count, *q.shape))
    next_state = np.concatenate([next_x, next_correction, next_q, acting, kept * load], axis=1)

    process = np.zeros((count, next_state.shape[1], next_state.shape[1]))
    process[:, -m:, -m:] = (1 - kept**2) * sizes**2 * np.diag(departures.wandering**2)
    # The sample covariance of the innovations is itself off by a Wishart's scatter.
    scatter = symmetrized(random.standard_normal((count, n, n))) / np.sqrt(2 * posterior.freedom)
    root = cholesky(prediction.covariance)
    stretch = root @ (np.eye(n) + scatter / np.sqrt(data_factor)) @ inverse_triangle(root)
    stretch *= np.sqrt(posterior.inflation) * prediction.runs.output_units.scale[:, None]
    sensor = np.diag(sensor_variances)
    return PlantEnsemble(
        process_covariance=process,
        sensor_covariance=stretch @ sensor @ transposed(stretch),
        output_covariance=stretch @ (prediction.covariance - sensor) @ transposed(stretch),
        plain=False,
        **plant_arrays(prediction, next_state, y),
    )


def _standard_signals(prediction: Prediction, x: Array, sent: Array, one: Array) -> Array:
    """The outputs, their rates and the inputs, each of mean 0 and variance 1 over the data."""
    fit = prediction.predictor
    by_state = np.vstack([fit.C, fit.C @ (fit.F + fit.K @ fit.C) - fit.C])
    in_data = prediction.states @ by_state.T
    centered = by_state @ x - in_data.mean(axis=0)[:, None] * one
    return np.vstack([centered / (in_data.std(axis=0)[:, None] + 1e-12), sent])
