"""The predictors that the data allow, about the likeliest one.

The errors are linear in a `Change`, so its distribution is that of a linear regression. A change
may also make each input act a little later, so that the delay is not taken for certain.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_solve, null_space, solve_triangular
from scipy.special import chdtri

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.linalg import cholesky
from ddcs_ros.synthesis.identification.memory.prediction_error import Change, Linearization
from ddcs_ros.synthesis.identification.memory.predictor import Prediction, Predictor

_UNLIKELY = 1e-3


@dataclass(frozen=True, eq=False)
class ChangePosterior:
    """A change is `factor`'^-1 z, where z is Student-t about `center` and of unit scale.

    Attributes:
        inflation: the innovations' variance over what the fit shows, as a fit flatters itself.
        freedom: of the t distribution.
        fixed: orthonormal columns along which z is known, from `resting_at`.
        held_back: the errors on the last quarter of the samples, of a fit to the others.
        held_back_ratio: the variance that they add, over what the model expects: Chow's statistic.
    """

    prediction: Prediction
    linear: Linearization
    factor: Array
    center: Array
    inflation: float
    freedom: float
    fixed: Array
    held_back: Array
    held_back_ratio: float

    @classmethod
    def of(cls, prediction: Prediction, linear: Linearization, jacobian: Array) -> ChangePosterior:
        """From the `jacobian` of `linear`."""
        errors, n = prediction.white_errors(), prediction.errors.shape[1]
        split = 3 * len(prediction.errors) // 4 * n
        early, late = jacobian[:split], jacobian[split:]
        information = early.T @ early
        gradient = early.T @ errors[:split]
        refit = cho_solve((_factor(information), True), gradient)
        early_squares = errors[:split] @ errors[:split] - gradient @ refit
        held_back = (errors[split:] - late @ refit).reshape(-1, n)

        factor = _factor(information + late.T @ late)
        center = solve_triangular(factor, jacobian.T @ errors, lower=True)
        freedom = max(prediction.freedom - len(center) / n, 8.0)
        inflation = float((errors @ errors - center @ center) / (freedom * n))
        added = (inflation * freedom * n - early_squares) / held_back.size
        ratio = float(added * max(freedom * n - held_back.size, 1) / early_squares)
        held_back = np.linalg.solve(prediction.whitener, held_back.T).T
        none = np.empty((len(center), 0))
        return cls(prediction, linear, factor, center, inflation, freedom, none, held_back, ratio)

    @property
    def predictor(self) -> Predictor:
        """The likeliest predictor that agrees with what is `fixed`.

        Only B, K and the offset are changed for that, since the predictions are exactly linear in
        them and the predictor stays stable.
        """
        if not self.fixed.size:
            return self.prediction.predictor
        basis = np.linalg.qr(self.factor.T @ self.linear.exact_directions())[0]
        z = basis @ np.linalg.lstsq(self.fixed.T @ basis, self.fixed.T @ self.center, rcond=None)[0]
        return self._change(z).applied_to(self.prediction.predictor)

    def draw(self, count: int, random: np.random.Generator, data_factor: float = 1.0) -> Change:
        """Changes that the data allow, or that `data_factor` times as many such data would."""
        z = random.standard_normal((count, len(self.center)))
        z -= z @ self.fixed @ self.fixed.T
        variances = self.inflation * self.freedom / random.chisquare(self.freedom, (count, 1))
        center = self.fixed @ (self.fixed.T @ self.center)
        return self._change(center + (self.center - center + z * variances**0.5) / data_factor**0.5)

    def resting_at(self, output: Array, tolerance: float) -> ChangePosterior:
        """The same, given that the plant can rest at `output`; or unchanged, if the data deny it.

        With more outputs than inputs, physics decides where the others rest, such as the angle of
        a hanging load. Data from elsewhere say little about it, and the user's target says more.
        They deny it if it is unlikely even with `tolerance` times their uncertainty.
        """
        predictor, white = self.prediction.predictor, self.prediction.whitener
        steady = white @ predictor.C @ np.linalg.inv(np.eye(predictor.order) - predictor.F)
        by_input = steady @ predictor.B
        beyond_reach = null_space(by_input.T, rcond=1e-9).T
        if not len(beyond_reach):
            return self
        error = white @ output - steady @ (predictor.K @ output + predictor.offset)
        resting = np.linalg.lstsq(by_input, error, rcond=1e-9)[0]
        innovation = np.linalg.solve(white, error - by_input @ resting)
        each = self.linear.change(np.eye(len(self.center)))
        pushes = each.by_output @ output + (each.by_input + each.by_late_input) @ resting
        pushes += each.by_error @ innovation + each.constant[..., 0]
        effects = pushes @ steady.T + each.readout @ (output - innovation) @ white.T
        fixed, triangle = np.linalg.qr(
            solve_triangular(self.factor, effects @ beyond_reach.T, lower=True)
        )
        step = np.linalg.solve(triangle.T, beyond_reach @ error) - fixed.T @ self.center
        if step @ step > tolerance**2 * self.inflation * chdtri(len(step), _UNLIKELY):
            return self
        return replace(self, center=self.center + fixed @ step, fixed=fixed)

    def _change(self, z: Array) -> Change:
        return self.linear.change(solve_triangular(self.factor.T, z.T).T)


def _factor(information: Array) -> Array:
    """Some changes are only changes of coordinates, which no data see and which do nothing."""
    diagonal = information.diagonal()
    return cholesky(information + np.diag(1e-8 * diagonal + 1e-12 * diagonal.mean()))
