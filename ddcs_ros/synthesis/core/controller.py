"""The controller that runs a schedule, and then holds its target."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ddcs_ros.errors import DdcsError, InfeasibleError, InputError
from ddcs_ros.synthesis.core.arrays import Array, numbers
from ddcs_ros.synthesis.core.estimator import Estimator, KalmanFilter
from ddcs_ros.synthesis.core.hold import Hold
from ddcs_ros.synthesis.core.keywords import suggests_keywords
from ddcs_ros.synthesis.core.labels import in_order
from ddcs_ros.synthesis.core.output_feedback import OutputFeedback
from ddcs_ros.synthesis.core.problem import SizedProblem

_CLEAR = 5.0
_MATERIAL = 0.5


@dataclass(frozen=True, eq=False)
class LoadTest:
    """Whether an estimated load is to be cancelled during a schedule that was designed for none.

    Cancelling feeds noise back, which such a schedule has no room for. So the load must stand clear
    of the noise, and be large enough to move the landing by half of the target's deviation.

    Attributes:
        noise: for each state, the variance of an error of prediction when there is no load.
        on_landing: from a load to the final state, in units where the target covariance is I.
        learns: if false, only a load known at the start is cancelled, which closes no loop.
    """

    noise: Array
    on_landing: Array
    learns: bool

    def passes(self, load: Array, correction: Array) -> bool:
        """For this estimate of a filter whose gain is `correction`."""
        share = correction[len(load) :].diagonal()
        clear = (load**2 > _CLEAR**2 * share / (2 - share) * self.noise).any()
        return bool(clear and np.linalg.norm(self.on_landing @ load) > _MATERIAL)


@dataclass(frozen=True, eq=False)
class ControlLaw:
    """u_k = `gains`[k] (z_k - `means`[k]) + `feedforward`[k] on the estimate z, then the `hold`.

    Only a law on the measured state has a `load_test`.
    """

    estimator: Estimator
    gains: Array
    means: Array
    feedforward: Array
    hold: Hold
    problem: SizedProblem
    load_test: LoadTest | None = None

    def output_feedback(self, steps: int) -> OutputFeedback:
        """The first `steps` steps, N or more, as a linear system. No load passes a `load_test`."""
        gains, means, feedforward = self.gains.copy(), self.means[:-1], self.feedforward
        if self.load_test is not None:
            gains[:, :, self.estimator.plant.order :] = 0
        if held := steps - len(gains):
            parts = (self.require_hold(), *self.hold.equilibrium(self.problem.target_mean))
            gains, means, feedforward = (
                np.concatenate([planned, [part] * held])
                for planned, part in zip((gains, means, feedforward), parts, strict=True)
            )
        estimator = self.estimator
        corrections = estimator.corrections(steps)
        return OutputFeedback.filtered(
            estimator.model, estimator.start_mean, corrections, gains, means, feedforward
        )

    def require_hold(self) -> Array:
        """The gain of the hold. Raises `InfeasibleError` if there is none."""
        if self.hold.gain is None:
            raise InfeasibleError(
                "The plant cannot be held: the inputs do not reach one of its unstable modes. "
                "Use safety.on_finish: safe_input."
            )
        return self.hold.gain


class Controller:
    """Runs one episode: call `step` once each sample time, from step 0 on.

    `step` is `observe`, `input` and `advance` in turn. A caller that may send something else than
    the input, or nothing, calls those itself.

    Attributes:
        k: the present step.
        filter: the estimate of the state and the loads.
        holding: whether the schedule is over, or was given up.
    """

    def __init__(self, law: ControlLaw, state_names: tuple[str, ...] | None = None) -> None:
        self.law, self.k, self.holding = law, 0, False
        self.filter = KalmanFilter(law.estimator)
        self._rest = law.hold.equilibrium(law.problem.target_mean)
        self._cancelled: Array | float = 0.0  # the load, for a law with a `load_test`
        self._observed = False
        self._state_names = state_names or self.filter.model.state_names

    @suggests_keywords
    def step(self, y: ArrayLike | None) -> Array:
        """The input for this measurement, within the limits. After step N - 1 it holds the target.

        Args:
            y: The n measured states, or None for a lost sample. A Series is matched to their names
                by its labels.

        Returns:
            The m inputs, to apply until the next sample.

        Raises:
            InputError: if `y` is not one finite number for each state. The step is then not taken.
            InfeasibleError: at step N, if the plant cannot be held.
        """
        if y is not None:
            self.observe(self._measurement(y))
        limits = self.law.problem.limits
        applied = np.clip(self.input(), limits.input_min, limits.input_max)
        if not np.isfinite(applied).all():
            raise DdcsError("The estimate has run away, so there is no input; stop the plant.")
        self.advance(applied)
        return applied

    def observe(self, measured: Array, *, on_time: bool = True) -> None:
        """Take in this step's measurement.

        A law on the measured state learns no load from a sample that is not `on_time`, which is to
        say one sample time after the last. Nor does it from its first, which only shows the start.
        """
        test, kalman = self.law.load_test, self.filter
        first, self._observed = not self._observed, True
        loads = kalman.mean[len(measured) :]
        kalman.correct(measured)
        if test is not None:
            loads = kalman.mean[len(measured) :] if on_time and not first else loads
            kalman.mean = np.concatenate([measured, loads])
            if not self.holding and (test.learns or first):
                self._cancelled = loads if test.passes(loads, kalman.gain) else 0.0

    def estimate(self, measured: Array) -> Array:
        """The z that the filter would make of this measurement. The controller does not change."""
        kalman = copy(self.filter)
        kalman.correct(measured)
        return kalman.mean

    def input(self) -> Array:
        """The law's input for the present estimate, before clamping."""
        law, k, estimate = self.law, self.k, self.filter.mean
        if self.holding:
            return law.require_hold() @ (estimate - self._rest[0]) + self._rest[1]
        deviation = estimate - law.means[k]
        if law.load_test is not None:
            deviation[law.estimator.plant.order :] = self._cancelled
        return law.gains[k] @ deviation + law.feedforward[k]

    def advance(self, applied: Array) -> None:
        """Go on to the next step, with this input on the plant."""
        self.filter.predict(applied, self.k)
        self.k += 1
        self.holding = self.holding or self.k >= len(self.law.gains)

    def hold_at(self, goal: Array) -> None:
        """Give up the schedule, and come to rest as near to `goal` as the plant can."""
        law, kalman, last = self.law, self.filter, len(self.law.gains)
        self._rest, self.holding = law.hold.equilibrium(goal), True
        if kalman.model.linearized and self.k < last:
            # The hold has the last step's model. What that gets wrong here is taken for a load.
            n, applied = kalman.model.n_states, law.feedforward[self.k]
            moves = kalman.model.step(kalman.mean, applied)
            loads = kalman.mean[-n:] + (moves[self.k] - moves[-1])[:n]
            kalman.mean, self.k = np.concatenate([kalman.mean[:-n], loads]), last

    def _measurement(self, y: ArrayLike) -> Array:
        names = self._state_names
        measured, n = numbers(in_order(y, names, "y"), "y").ravel(), len(names)
        if len(measured) != n:
            raise InputError(
                f"y needs {n} number(s), one for each state, or None for a lost sample; "
                f"got {len(measured)}."
            )
        return measured
