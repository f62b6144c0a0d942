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
from ddcs_ros.synthesis.core.linalg import cholesky, inverse_root
from ddcs_ros.synthesis.identification.memory.effects import Effects
from ddcs_ros.synthesis.identification.memory.prediction_error import Change, Linearization
from ddcs_ros.synthesis.identification.memory.predictor import Prediction, Predictor

_UNLIKELY = 1e-3
_AT_REST = 0.15
"""A target that is a resting point is one to within this many of its deviations."""
_NEAR_ENOUGH = 0.3
"""A fit whose nearest resting point is further from the target than this is moved."""


@dataclass(frozen=True, eq=False)
class ChangePosterior:
    """A change is `factor`'^-1 z, where z is Student-t about `center` and of unit scale.

    Attributes:
        inflation: the innovations' variance over what the fit shows, as a fit flatters itself.
        freedom: of the t distribution.
        narrowed, kept: orthonormal columns along which `resting_at` has narrowed z, and the share
            of the scale that is left along each.
        moved: the z of the model that is designed for.
        held_back: the errors on the last quarter of the samples, of a fit to the others.
        held_back_ratio: the variance that they add, over what the model expects: Chow's statistic.
    """

    prediction: Prediction
    linear: Linearization
    factor: Array
    center: Array
    inflation: float
    freedom: float
    narrowed: Array
    kept: Array
    moved: Array
    held_back: Array
    held_back_ratio: float

    @classmethod
    def of(
        cls, prediction: Prediction, linear: Linearization, jacobian: Effects
    ) -> ChangePosterior:
        """From the `jacobian` of `linear`."""
        errors, n = prediction.white_errors(), prediction.errors.shape[1]
        split = 3 * len(errors) // 4
        early, late = jacobian.split(split)
        information, gradient = early.products(early), early.against(errors[:split])
        refit = cho_solve((_factor(information), True), gradient)
        early_squares = np.square(errors[:split]).sum() - gradient @ refit
        white = errors[split:] - late.times(refit)
        held_back = np.asarray(np.linalg.solve(prediction.whitener, white.T).T, dtype=float)

        factor = _factor(information + late.products(late))
        center = solve_triangular(factor, gradient + late.against(errors[split:]), lower=True)
        freedom = max(prediction.freedom - len(center) / n, 8.0)
        inflation = float((np.square(errors).sum() - center @ center) / (freedom * n))
        added = (inflation * freedom * n - early_squares) / held_back.size
        ratio = float(added * max(freedom * n - held_back.size, 1) / early_squares)
        unnarrowed = np.empty((len(center), 0)), np.empty(0), 0 * center
        return cls(
            prediction, linear, factor, center, inflation, freedom, *unnarrowed, held_back, ratio
        )

    @property
    def predictor(self) -> Predictor:
        """The one to design for: the likeliest, unless `resting_at` had to move it."""
        return self._change(self.moved).applied_to(self.prediction.predictor)

    def draw(self, count: int, random: np.random.Generator, data_factor: float = 1.0) -> Change:
        """Changes that the data allow, or that `data_factor` times as many such data would."""
        z = random.standard_normal((count, len(self.center)))
        z -= z @ self.narrowed * (1 - self.kept) @ self.narrowed.T
        z *= np.sqrt(self.inflation * self.freedom / random.chisquare(self.freedom, (count, 1)))
        known = self.narrowed @ (self.narrowed.T @ self.center)
        return self._change(known + (self.center - known + z) / np.sqrt(data_factor))

    def resting_at(self, output: Array, covariance: Array, tolerance: float) -> ChangePosterior:
        """The same, given that the plant can rest at the target; or unchanged, if the data deny it.

        With more outputs than inputs, physics decides where the others rest, such as the angle of
        a hanging load. Data from elsewhere say little about it, and the user's target says more.
        They deny it if it is unlikely even with `tolerance` times their uncertainty.
        """
        effects, gaps = self._gaps_to_rest(output, covariance)
        if not len(gaps):
            return self
        axes, sizes, turn = np.linalg.svd(effects, full_matrices=False)
        variances = self.inflation * sizes**2
        surprises = turn @ gaps - sizes * (self.center @ axes)
        if (surprises**2 / (1 + tolerance**2 * variances)).sum() > chdtri(len(gaps), _UNLIKELY):
            return self
        center = self.center + axes @ (self.inflation * sizes / (1 + variances) * surprises)
        moved = self.moved
        if _AT_REST * np.linalg.norm(gaps) > _NEAR_ENOUGH:
            # Only B, K and the offset move: the predictions are exactly linear in them.
            basis = np.linalg.qr(self.factor.T @ self.linear.exact_directions())[0]
            within = basis.T @ effects
            weights = within.T @ within + np.eye(len(gaps)) / self.inflation
            moved = basis @ within @ np.linalg.solve(weights, gaps)
        kept = 1 / np.sqrt(1 + variances)
        return replace(self, center=center, narrowed=axes, kept=kept, moved=moved)

    def _gaps_to_rest(self, output: Array, covariance: Array) -> tuple[Array, Array]:
        """(E, g) such that g - E' z is how far `output` is from rest, in units of `_AT_REST`.

        At rest the innovation is zero. These are the parts of it that no constant input can cancel.
        """
        predictor, white = self.prediction.predictor, self.prediction.whitener
        steady = white @ predictor.C @ np.linalg.inv(np.eye(predictor.order) - predictor.F)
        by_input, by_output = steady @ predictor.B, white - steady @ predictor.K
        beyond_reach = null_space(by_input.T, rcond=1e-9).T
        if not len(beyond_reach):
            return self.narrowed, self.kept
        spread = _AT_REST * beyond_reach @ by_output
        to_gaps = inverse_root(spread @ covariance @ spread.T) @ beyond_reach
        error = by_output @ output - steady @ predictor.offset
        resting = np.linalg.lstsq(by_input, error, rcond=1e-9)[0]
        innovation = np.linalg.solve(white, error - by_input @ resting)
        each = self.linear.change(np.eye(len(self.center)))
        pushes = each.by_output @ output + (each.by_input + each.by_late_input) @ resting
        pushes += each.by_error @ innovation + each.constant[..., 0]
        effects = pushes @ steady.T + each.readout @ (output - innovation) @ white.T
        return solve_triangular(self.factor, effects @ to_gaps.T, lower=True), to_gaps @ error

    def _change(self, z: Array) -> Change:
        return self.linear.change(solve_triangular(self.factor.T, z.T).T)


def _factor(information: Array) -> Array:
    """Some changes are only changes of coordinates, which no data see and which do nothing."""
    diagonal = information.diagonal()
    return cholesky(information + np.diag(1e-8 * diagonal + 1e-12 * diagonal.mean()))
