"""How far the plant is from any linear model, as the loads that would explain the difference.

The prediction errors are regressed on loads that follow the direction of motion, as dry friction
does; on loads that drift; and on loads that are curved functions of the signals. If the plant is
linear, none of them explains more than chance does.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import chdtrc

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.identification.memory.posterior import ChangePosterior
from ddcs_ros.synthesis.identification.memory.prediction_error import whitening
from ddcs_ros.synthesis.identification.memory.predictor import Prediction

_FALSE_ALARM = 1e-3
_CLEAR = 3.0
"""The standard errors from zero at which one term counts."""
_MOST_FOR_PRODUCTS = 8
_SLOW_WAVES = 4


@dataclass(frozen=True, eq=False)
class Misfit:
    """Root mean squares of loads on each input, in standard units. Zero unless they are clear.

    Attributes:
        rough: of friction and drift, which can change while the plant is nearly still.
        curved: of what is a smooth function of the signals.
        chance: that a linear plant would show as much.
    """

    rough: Array
    curved: Array
    chance: float

    @property
    def size(self) -> Array:
        """Of both together."""
        return np.hypot(self.rough, self.curved)


def misfit_of(posterior: ChangePosterior, jacobian: Array) -> Misfit:
    """Test for such loads, beyond all that a change of the linear model could explain."""
    prediction = posterior.prediction
    terms, is_rough = _terms(prediction)
    effects = prediction.effects(prediction.predictor.B, terms)
    shared = solve_triangular(posterior.factor, jacobian.T @ effects, lower=True)
    information = effects.T @ effects
    information += np.diag(1e-6 * information.diagonal() + 1e-12) - shared.T @ shared
    score = effects.T @ prediction.white_errors() - shared.T @ posterior.center
    covariance = np.linalg.inv(information)
    weights, variances = covariance @ score, posterior.inflation * covariance.diagonal()
    chance = float(chdtrc(len(score), max(weights @ score, 0) / posterior.inflation))
    clear = (weights**2 > _CLEAR**2 * variances) & (chance < _FALSE_ALARM)
    squares = np.where(clear, weights**2 - variances, 0).reshape(-1, len(is_rough))
    return Misfit(np.sqrt(squares @ is_rough), np.sqrt(squares @ np.logical_not(is_rough)), chance)


def _terms(prediction: Prediction) -> tuple[Array, Array]:
    """The candidate loads, orthonormal and rid of their linear parts, and which are rough.

    Each is known before the error that it is to explain, so noise cannot make it look real.
    """
    predictor, runs, states = prediction.predictor, prediction.runs, prediction.states
    outputs, inputs = runs.outputs, runs.inputs(predictor.delays)
    signals, time = np.hstack([outputs, inputs]), np.linspace(0, np.pi, len(runs))[:, None]
    moves = (predictor.step(states, inputs, outputs) - states) @ predictor.C.T
    waves = np.cos(time * np.arange(1, 1 + _SLOW_WAVES))
    rough = np.hstack([np.sign(moves), np.sign(outputs), waves, inputs * np.cos(time)])
    curved = [signals**2]
    if signals.shape[1] <= _MOST_FOR_PRODUCTS:
        curved += [signals**3, *((a * b)[:, None] for a, b in combinations(signals.T, 2))]
    candidates = np.hstack([rough, *curved])

    basis = np.hstack([np.ones_like(time), signals, states])
    basis = basis @ whitening(basis)
    own = candidates - basis @ np.linalg.lstsq(basis, candidates, rcond=None)[0]
    terms, is_rough = np.empty((len(runs), 0)), []
    for i, column in enumerate(own.T):
        column = column - terms @ (column @ terms) / len(column)
        if column.std() > 0.05 * candidates[:, i].std() + 1e-6:
            terms = np.column_stack([terms, column / column.std()])
            is_rough.append(i < rough.shape[1])
    return terms, np.array(is_rough)
