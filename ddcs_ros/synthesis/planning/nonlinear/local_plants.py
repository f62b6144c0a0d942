"""Plants that the data allow, linearised along a plan, and episodes on them under many laws."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.linalg import square_root, transposed
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.identification.nonlinear.model import NonlinearModel
from ddcs_ros.synthesis.planning.nonlinear.trajectory import Trajectory

_GAIN_ERROR, _LATENESS, _LOAD = 0.2, 0.4, 0.5
"""At a stress of 1: the deviation of an input's gain; the share of a step by which it may act
later; and a load's deviation, in that of the residuals."""
_RUNAWAY = 1e9  # deviations of the target


class PlantFamily(NamedTuple):
    """Which plants to draw, and how many episodes to run on each.

    Attributes:
        stress: scales the errors of gain and delay and the load, which the data need not show.
        doubt: widens the posterior, which takes the residuals for independent.
    """

    plants: int
    episodes: int
    stress: float
    doubt: float


FOR_DESIGN = PlantFamily(plants=48, episodes=1, stress=1.0, doubt=1.0)


class LocalPlants:
    """Plants from the posterior, each with errors of gain and delay and with a load.

    The noise is stretches of the fit's own residuals near the target, so it has their friction and
    drift. After step N the plants stay as they are at the target, for `held` steps.
    """

    def __init__(
        self,
        model: NonlinearModel,
        problem: SizedProblem,
        plan: Trajectory,
        family: PlantFamily,
        *,
        held: int,
        seed: int,
    ) -> None:
        count, episodes, stress, doubt = family
        self._lags, lags, random = model.lags, model.lags, np.random.default_rng(seed)
        states, steps = plan.states[:-1], problem.horizon + held
        self._steps = np.minimum(np.arange(steps), problem.horizon - 1)
        self._believed = model.jacobians(states, plan.inputs)
        values, slopes = model.draw_errors(states, plan.inputs, count, random)
        self._jacobians = transposed(self._believed + doubt * slopes).swapaxes(0, 1)

        residuals = model.residuals_near(problem.target_mean)
        rows = (
            random.integers(len(residuals), size=(count, episodes))
            + np.arange(steps)[:, None, None]
        )
        self._pushes = residuals[rows % len(residuals)] * random.choice(
            [-1, 1], (count, episodes, 1)
        )
        self._pushes += doubt * values.swapaxes(0, 1)[self._steps, :, None]
        loads = stress * _LOAD * residuals[random.integers(len(residuals), size=(2, count, 1))]
        share = np.linspace(0, 1, steps)[:, None, None, None]
        self._pushes += loads[0] * (1 - share) + loads[1] * share

        shape = (count, 1, lags.m)
        self._gains = np.exp(stress * _GAIN_ERROR * random.standard_normal(shape))
        self._lateness = stress * _LATENESS * random.uniform(-0.5, 1, shape)
        draws = random.standard_normal((count, episodes, lags.n))
        start = draws @ square_root(problem.initial_covariance).T
        self._start = lags.at_rest(start, np.zeros((count, episodes, lags.m)))
        self._runaway = _RUNAWAY * np.sqrt(problem.target_covariance.diagonal())
        self._low = problem.limits.input_min - plan.inputs
        self._high = problem.limits.input_max - plan.inputs
        self._dither = random.choice([-1.0, 1.0], (steps, count, episodes, lags.m))

    def run(self, gains: Array, rates: Array, excitation: Array | float = 0.0) -> Array:
        """The outputs' deviations from the plan, in the same episodes under each law.

        The shape is (steps + 1, laws, plants, episodes, n).

        Args:
            gains: on (z, loads), of shape (laws, N + 1, m, size). The last serves the hold.
            rates: for each law, the share of an error of prediction that it takes for a load.
            excitation: the size of random signs that are added to each input.
        """
        lags, laws = self._lags, len(gains)
        believed = actual = np.broadcast_to(self._start, (laws, *self._start.shape))
        loads = np.zeros((*actual.shape[:-1], lags.n))
        outputs = [actual[..., : lags.n]]
        with np.errstate(all="ignore"):
            for k, at in enumerate(self._steps):
                gain = transposed(gains[:, min(k, gains.shape[1] - 1)])
                known = np.concatenate([believed, loads], axis=-1)
                asked = (known.reshape(laws, -1, known.shape[-1]) @ gain).reshape(
                    *loads.shape[:-1], -1
                )
                asked += excitation * self._dither[k]
                sent = asked.clip(self._low[at], self._high[at])
                acting = self._gains * (
                    sent + self._lateness * (believed[..., lags.last_input] - sent)
                )
                output = np.concatenate([actual, acting], axis=-1) @ self._jacobians[at]
                output = (output + self._pushes[k]).clip(-self._runaway, self._runaway)
                regressors = np.concatenate([believed, sent], axis=-1)
                expected = regressors.reshape(-1, regressors.shape[-1]) @ self._believed[at].T
                error = output - expected.reshape(output.shape) - loads
                loads = loads + rates[:, None, None, None] * error
                believed = lags.shifted(output, believed, sent)
                actual = lags.shifted(output, actual, acting)
                outputs.append(output)
        return np.array(outputs)
