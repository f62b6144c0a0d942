"""LQR gains on the estimated state, for any weight on the error from the plan."""

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.route import WAYPOINT_SPAN
from ddcs_ros.synthesis.planning.memory.setting import DesignSetting
from ddcs_ros.synthesis.solvers.riccati.doubling import long_run_cost
from ddcs_ros.synthesis.solvers.riccati.sweep import riccati_sweep

_HOLD_HORIZONS = 8
_FIRST_SHARE, _FULL_FROM = 0.01, 0.6
"""A cautious design begins with this share of its weight, and has all from this part of N on.
With regions it has all from the start, since any step may pass through a gap."""


def feedback_gains(
    setting: DesignSetting, weight: float, restraint: Array, *, cautious: bool
) -> tuple[Array, Array]:
    """The gains of the N steps and the gain of the hold, on the state of `setting.plant`.

    The terminal weight is the hold's cost to go, so what is hidden is brought to rest as well, and
    the hold takes over without a jump.

    Args:
        weight: on the output's error in the hold, in the metric of the target covariance.
        restraint: of shape (N, m). Each input is weighed as if it were this many times as large.
        cautious: if false, the cost before step N is the user's. If true, the error is weighed all
            along the way, and the inputs by their effect.
    """
    plant, problem, horizon = setting.plant, setting.problem, setting.problem.horizon
    R = np.array([setting.balanced_weight] * horizon) if cautious else problem.input_weight
    unit = setting.weight_unit(R[-1])
    on_error = weight * unit * setting.to_target.T @ setting.to_target
    if cautious:
        shares = _FIRST_SHARE ** np.maximum(1 - np.arange(horizon) / (_FULL_FROM * horizon), 0)
        shares[:] = 1 if problem.keep_out else shares
        Q, held = shares[:, None, None] * on_error, on_error
    else:
        Q = plant.C.T @ problem.state_weight @ plant.C
        held = Q[-1] + on_error
    for waypoint in problem.waypoints:
        seen = waypoint.whitening(plant.n_states) @ plant.C
        Q[waypoint.step] += WAYPOINT_SPAN * horizon * weight * unit * seen.T @ seen
    cost = long_run_cost(plant.A, plant.B, held, R[-1], _HOLD_HORIZONS * setting.steps)
    hold = riccati_sweep(plant.A, plant.B, held[None], R[-1], cost).gains[0]
    restrained = R * restraint[:, :, None] * restraint[:, None, :]
    return riccati_sweep(plant.A, plant.B, Q, restrained, cost).gains, hold
