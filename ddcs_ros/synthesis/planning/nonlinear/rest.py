"""Where, and under which input, a nonlinear model stands still."""

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.identification.nonlinear.model import NonlinearModel

_ITERATIONS = 8
_INPUT_DEVIATIONS = 1e3  # in its spread in the data


def nearest_rest(model: NonlinearModel, goal: Array, deviations: Array) -> tuple[Array, Array]:
    """The output and the input at rest that are likeliest, by Gauss-Newton steps.

    The output is expected at `goal`, within `deviations`. The input is expected at its mean in the
    data, but only very loosely. What the model then predicts to change
    in a step is measured against its noise, since a fitted model is never exactly at rest.
    """
    lags, n = model.lags, model.lags.n
    expected = np.concatenate([goal, model.signals.center[-lags.m :]])
    spread = np.concatenate([deviations, _INPUT_DEVIATIONS * model.input_scale])
    noise = np.sqrt(model.noise_near(goal).diagonal())
    units = np.eye(n + lags.m)
    to_regressors = np.hstack([lags.at_rest(units[:, :n], units[:, n:]), units[:, n:]]).T
    point = expected
    for _ in range(_ITERATIONS):
        state, applied = np.hsplit((to_regressors @ point)[None], [lags.order])
        change = model.predict(state, applied)[0] - point[:n]
        slope = model.jacobians(state, applied)[0] @ to_regressors - units[:n]
        rows = np.vstack([slope * spread / noise[:, None], units])
        errors = np.concatenate([change / noise, (point - expected) / spread])
        point = point - spread * np.linalg.lstsq(rows, errors, rcond=None)[0]
    return point[:n], point[n:]


def resting_input(model: NonlinearModel, output: Array) -> Array:
    """The input under which the model comes nearest to staying at `output`."""
    return nearest_rest(model, output, 1e-3 * np.sqrt(model.noise_near(output).diagonal()))[1]
