"""How well a schedule's model predicts the recorded data."""

from dataclasses import dataclass

import numpy as np

from ddcs_ros.files.tables import Table
from ddcs_ros.synthesis import Model, Schedule
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.dataset import ages_in_runs
from ddcs_ros.synthesis.core.estimator import Estimator, KalmanFilter, Loads

MOST_FILTERED = 20_000
"""The Kalman filter takes one sample at a time, so it sees only this many, the last."""

_DIFFUSE = 1e3


@dataclass(frozen=True, eq=False)
class Fit:
    """Root mean squares for each state, and the states as predicted up to a horizon ahead."""

    transitions: int
    variation: Array
    change: Array
    step_error: Array
    horizon_error: Array
    forecast: Array


def fit_of(table: Table, schedule: Schedule) -> Fit | None:
    """How well the model predicts an experiment.

    None if that has no transition of this plant, or if the model varies along the schedule's steps.
    """
    model, n = schedule.model, schedule.model.n_states
    if len(table.names) != 1 + n + model.n_inputs or model.horizon is not None:
        return None
    states, inputs = table.rows[:, 1 : 1 + n], table.rows[:, 1 + n :]
    recent = slice(None if schedule.memory is None else -MOST_FILTERED, None)
    starts = states
    if schedule.memory is not None:
        model = schedule.memory.estimator.plant
        try:
            starts = filtered(states[recent], inputs[recent], schedule.memory.estimator)
        except np.linalg.LinAlgError:
            return None
    ahead, far = np.full_like(states, np.nan), np.full_like(states, np.nan)
    ahead[recent] = forecast(starts, inputs[recent], model, 1)
    far[recent] = forecast(starts, inputs[recent], model, schedule.horizon)
    known = np.flatnonzero(np.isfinite(ahead - states).all(axis=1))
    if not len(known):
        return None

    def size(errors: Array) -> Array:
        return np.sqrt(np.mean(errors**2, axis=0))

    return Fit(
        transitions=len(known),
        variation=np.nanstd(states, axis=0),
        change=size(states[known] - states[known - 1]),
        step_error=size((ahead - states)[known]),
        horizon_error=size((far - states)[known]),
        forecast=far,
    )


def filtered(measured: Array, inputs: Array, estimator: Estimator) -> Array:
    """For each row, the state of the estimator's plant, given the samples up to that row.

    No load is estimated, so that what follows from these states is the model's doing alone. An
    unbroken run may start in motion, so its rows are NaN until the filter has had twice as many
    samples as the plant has states.
    """
    plant, order = estimator.plant, estimator.plant.order
    no_loads = Loads(np.empty((order, 0)), np.empty((plant.n_states, 0)), np.empty((0, 0)))
    usable = np.isfinite(measured.sum(axis=1) + inputs.sum(axis=1))
    prior = estimator.start_covariance[:order, :order] + _unknown_motion(plant, inputs[usable])
    kalman = KalmanFilter(Estimator(plant, no_loads, estimator.start_mean[:order], prior))
    states, seen = np.full((len(measured), order), np.nan), 0
    for row, (y, u) in enumerate(zip(measured, inputs, strict=True)):
        seen = seen + 1 if usable[row] else 0
        if seen == 1:
            kalman.restart(plant.at_rest(y), prior)
        if seen:
            kalman.correct(y)
            if seen >= 2 * order:
                states[row] = kalman.mean
            kalman.predict(u)
    return states


def forecast(states: Array, inputs: Array, model: Model, steps: int) -> Array:
    """The model's outputs under the recorded inputs, restarted from `states` every `steps` rows.

    It restarts after a gap too. Rows that no transition leads to are NaN.
    """
    usable = np.isfinite(states.sum(axis=1) + inputs.sum(axis=1))
    usable[-1:] = False
    ages = ages_in_runs(~np.roll(usable, 1))
    rows = np.flatnonzero(usable & (ages % steps == 0))
    predicted, current = np.full((len(states), model.n_states), np.nan), states[rows]
    for _ in range(steps):
        current, rows = model.step(current, inputs[rows]), rows + 1
        predicted[rows] = model.output(current)
        current, rows = current[usable[rows]], rows[usable[rows]]
    return predicted


def _unknown_motion(plant: Model, inputs: Array) -> Array:
    """A covariance that is wide in every direction in which such inputs can move the state."""
    response = plant.B * (inputs.std(axis=0) if len(inputs) else 0.0)
    covariance = np.zeros_like(plant.A)
    for _ in range(plant.order):
        covariance, response = covariance + response @ response.T, plant.A @ response
    return _DIFFUSE * covariance
