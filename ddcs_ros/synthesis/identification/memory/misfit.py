"""How far the plant is from any linear model, as the loads that would explain the difference.

The prediction errors are regressed on loads that follow the direction of motion, as dry friction
does; on loads that drift; and on loads that are curved functions of the signals. If the plant is
linear, none of them explains more than chance does.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import chdtrc, fdtrc

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.identification.memory.effects import Effects, Mixture
from ddcs_ros.synthesis.identification.memory.posterior import ChangePosterior
from ddcs_ros.synthesis.identification.memory.prediction_error import whitening
from ddcs_ros.synthesis.identification.memory.predictor import Prediction

_FALSE_ALARM = 1e-3
_CLEAR = 3.0
"""The standard errors from zero at which one term counts."""
_WORSE = 1.5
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


def misfit_of(posterior: ChangePosterior, jacobian: Effects) -> Misfit:
    """Test for such loads, beyond all that a change of the linear model could explain."""
    prediction = posterior.prediction
    terms, is_rough = _terms(prediction)
    effects = Effects.of(prediction, Mixture.pushing(prediction, prediction.predictor.B, terms))
    shared = solve_triangular(posterior.factor, jacobian.products(effects), lower=True)
    whole = effects.products(effects)
    whole += np.diag(1e-6 * whole.diagonal() + 1e-12)
    information = whole - shared.T @ shared
    score = effects.against(prediction.white_errors()) - shared.T @ posterior.center
    covariance = np.linalg.inv(information)
    weights, variances = covariance @ score, posterior.inflation * covariance.diagonal()
    # The exact test would weigh the score by `information`. In a fast log, which spans few of the
    # plant's time constants, that raises false alarms. This one errs on the quiet side.
    statistic = score @ np.linalg.solve(whole, score) / posterior.inflation
    chance = float(chdtrc(len(score), statistic))
    clear = (weights**2 > _CLEAR**2 * variances) & (chance < _FALSE_ALARM)
    squares = np.where(clear, weights**2 - variances, 0).reshape(-1, len(is_rough))
    # A load that flickers does little. It counts as the steady load that shows as much.
    shown = information.diagonal().reshape(squares.shape) / len(terms)
    squares *= np.minimum(shown / prediction.load_effects()[:, None] ** 2, 1)
    return Misfit(np.sqrt(squares @ is_rough), np.sqrt(squares @ np.logical_not(is_rough)), chance)


def with_held_back(misfit: Misfit, posterior: ChangePosterior) -> Misfit:
    """`misfit`, with a load for as much as the held-back data are predicted worse than expected."""
    ratio, count = posterior.held_back_ratio, posterior.held_back.size
    chance = float(fdtrc(count, 3 * count, max(ratio, 0)))
    if chance > _FALSE_ALARM or ratio < _WORSE:
        return misfit
    effects = posterior.prediction.load_effects()
    shift = np.sqrt((ratio - 1) * posterior.held_back.shape[1] / len(effects))
    return Misfit(
        np.maximum(misfit.rough, shift / effects), misfit.curved, min(chance, misfit.chance)
    )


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
