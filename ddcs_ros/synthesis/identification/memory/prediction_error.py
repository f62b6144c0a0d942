"""The prediction-error method: Gauss-Newton steps towards the likeliest predictor."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.identification.memory.effects import Effects, Mixture
from ddcs_ros.synthesis.identification.memory.predictor import Prediction, Predictor

_MOST_STEPS = 25
_SETTLED = 0.3
"""A step that takes less off the deviance ends the search; more, with many parameters."""


@dataclass(frozen=True, eq=False)
class Change:
    """A change of a predictor, or a stack of them, to first order.

    The state is pushed by `by_error` e + `by_output` y + `by_input` u + `by_late_input` u' +
    `constant`, where u' is the input one step older than u; and the prediction is multiplied by
    I + `readout`. Every predictor of the same order nearby is one of these, with no u'.
    """

    by_error: Array
    by_output: Array
    by_input: Array
    by_late_input: Array
    constant: Array
    readout: Array

    def applied_to(self, predictor: Predictor) -> Predictor:
        """The changed predictor, with u in the place of u'."""
        late = self.by_late_input if self.by_late_input.size else 0.0
        return replace(
            predictor,
            F=predictor.F - self.by_error @ predictor.C,
            B=predictor.B + self.by_input + late,
            K=predictor.K + self.by_error + self.by_output,
            C=predictor.C + self.readout @ predictor.C,
            offset=predictor.offset + self.constant[..., 0],
        )


class Linearization:
    """The white prediction errors as a linear function of a vector that stands for a `Change`.

    Without `late_input`, the change has no term in u'.
    """

    def __init__(self, prediction: Prediction, *, late_input: bool = False) -> None:
        runs, delays = prediction.runs, prediction.predictor.delays
        ones = np.ones((len(runs), 1))
        late = runs.inputs(delays + 1) if late_input else ones[:, :0]
        groups = [prediction.errors, runs.outputs, runs.inputs(delays), late, ones]
        self._prediction, self._signals = prediction, np.hstack(groups)
        self._edges = np.cumsum([group.shape[1] for group in groups])[:-1]
        self._to_white = whitening(self._signals)
        self._coloring = np.linalg.inv(prediction.whitener)
        self._white_predicted = whitening(runs.outputs - prediction.errors)

    def jacobian(self) -> Effects:
        """How the errors fall: a row for each, and a column for each entry of the vector."""
        prediction = self._prediction
        predicted = (prediction.runs.outputs - prediction.errors) @ self._white_predicted
        p, n = prediction.predictor.C.shape
        pushes = Mixture.pushing(prediction, np.eye(n), self._signals @ self._to_white)
        return Effects.of(prediction, pushes, Mixture.adding(p, predicted))

    def pole_weights(self) -> Array:
        """The quadratic form on vectors that gives the square of their change of F."""
        p, n = self._prediction.predictor.C.shape
        by_error = self._to_white[:p] / np.linalg.norm(self._to_white[:p])
        return block_diag(np.kron(np.eye(n), by_error.T @ by_error), np.zeros((p * p, p * p)))

    def exact_directions(self) -> Array:
        """Columns that span the vectors which change only B, K and the offset."""
        p, n = self._prediction.predictor.C.shape
        _, outputs, inputs, _, one = np.split(np.linalg.inv(self._to_white), self._edges, axis=1)
        pushes = np.kron(np.eye(n), np.hstack([outputs, inputs, one]))
        return np.vstack([pushes, np.zeros((p * p, pushes.shape[1]))])

    def change(self, vectors: Array) -> Change:
        """What one vector stands for, or each row of several."""
        (p, n), lead = self._prediction.predictor.C.shape, vectors.shape[:-1]
        pushes = vectors[..., : -p * p].reshape(*lead, n, -1) @ self._to_white.T
        readout = vectors[..., -p * p :].reshape(*lead, p, p)
        by_error, by_output, by_input, late, constant = np.split(pushes, self._edges, axis=-1)
        readout = self._coloring @ readout @ self._white_predicted.T
        return Change(by_error, by_output, by_input, late, constant, readout)


def whitening(signals: Array) -> Array:
    """W such that the columns of `signals` W are orthogonal, with a mean square of 1 at most."""
    sizes = np.sqrt((signals**2).mean(axis=0)) + 1e-150
    unit = signals / sizes
    variances, axes = np.linalg.eigh(unit.T @ unit / len(unit))
    return axes / np.sqrt(np.maximum(variances, 1e-10)) / sizes[:, None]


class Effort:
    """An allowance of arithmetic, so that large plants take fewer steps and not more time."""

    def __init__(self, operations: float) -> None:
        self._left = operations

    def allows_step(self, prediction: Prediction) -> bool:
        """Whether there is enough left for one more step, which is then spent."""
        size = prediction.predictor.n_parameters
        cost = prediction.errors.size * size * (size + 1000)
        self._left -= cost
        return self._left >= 0


def refined(prediction: Prediction, effort: Effort) -> Prediction:
    """The likeliest predictor of this order and these delays, by Levenberg and Marquardt."""
    damping = 1e-4
    for _ in range(_MOST_STEPS):
        if not effort.allows_step(prediction):
            break
        linear = Linearization(prediction)
        jacobian = linear.jacobian()
        information = jacobian.products(jacobian)
        gradient = jacobian.against(prediction.white_errors())
        scale = information.diagonal() + 1e-6 * information.diagonal().mean()
        better, braking = None, 0.0
        while better is None and damping < 100:
            with suppress(np.linalg.LinAlgError):
                curvature = information + np.diag(damping * scale)
                curvature += braking * scale.max() * linear.pole_weights() if braking else 0
                step = cho_solve(cho_factor(curvature), gradient)
                changed = linear.change(step).applied_to(prediction.predictor)
                if changed.radius >= prediction.runs.slowest_pole and braking < 1e3:
                    braking = max(100 * braking, 1e-4)  # Hold F back, and let the rest move.
                    continue
                trial = Prediction(changed, prediction.runs, prediction.whitener)
                better = trial if trial.deviance < prediction.deviance else None
            damping = max(damping / 10, 1e-9) if better else damping * 20
        if better is None:
            break
        gain, prediction = prediction.deviance - better.deviance, better
        if gain < _SETTLED * np.sqrt(len(gradient) / 10):
            break
    return prediction
