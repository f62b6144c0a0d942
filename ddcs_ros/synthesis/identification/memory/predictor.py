"""A plant in predictor form, and how well it predicts some runs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array, Indices
from ddcs_ros.synthesis.core.linalg import inverse_root, square_root
from ddcs_ros.synthesis.identification.memory.runs import Runs

_NEGLIGIBLE = 1e-9


@dataclass(frozen=True, eq=False)
class Predictor:
    """x+ = F x + B u_{t - delays} + K y + offset, where C x predicts y from the past.

    This is the steady Kalman filter of x+ = (F + K C) x + B u + offset + K e, y = C x + e,
    whose innovation e is white. F is stable even where the plant is not. All is in standard units.
    """

    F: Array
    B: Array
    K: Array
    C: Array
    offset: Array
    delays: Indices

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.F)

    @cached_property
    def radius(self) -> float:
        """The size of its slowest pole."""
        return float(np.abs(np.linalg.eigvals(self.F)).max())

    @property
    def n_parameters(self) -> int:
        """How many numbers set its behaviour; a change of coordinates does not count."""
        (n, m), p = self.B.shape, len(self.C)
        return n * (m + 2 * p) + p

    def step(self, states: Array, inputs: Array, outputs: Array) -> Array:
        """The next states, for rows of states, of inputs that act now, and of outputs."""
        return states @ self.F.T + inputs @ self.B.T + outputs @ self.K.T + self.offset

    def states(self, runs: Runs) -> Array:
        """x_t for each sample, from x = 0 at the first."""
        pushes = runs.inputs(self.delays) @ self.B.T + runs.outputs @ self.K.T + self.offset
        return filtered(self.F, pushes)


def filtered(F: Array, pushes: Array) -> Array:
    """x_0 = 0 and x_{t+1} = F x_t + pushes[t], in a few large products.

    Each round doubles the number of past pushes that every state holds. `pushes` may have further
    axes between the time and the state.
    """
    states = np.zeros_like(pushes)
    states[1:] = pushes[:-1]
    span, power, n = 1, F, len(F)
    while span < len(states) and np.abs(power).max() > _NEGLIGIBLE**1.5:
        states[span:] += (states[:-span].reshape(-1, n) @ power.T).reshape(states[span:].shape)
        span, power = 2 * span, power @ power
    return states


def free_responses(F: Array, C: Array, most: int) -> Array:
    """C F^t, for t from 0 until it is negligible or reaches `most`."""
    responses, power = C[None], F
    while len(responses) < most and np.abs(power).max() > _NEGLIGIBLE:
        responses, power = np.concatenate([responses, responses @ power]), power @ power
    return responses[:most]


class Prediction:
    """A predictor, run through the data from the first states that suit each run best.

    Attributes:
        errors: the innovations e_t, a row a sample.
        covariance: theirs.
        whitener: W with W `covariance` W' = I.
        responses: C F^t.
        states: x_t, with the transients that `errors` are rid of.
        freedom: the number of samples, less those that the first states use up.

    Args:
        whitener: a guess at it, by which the outputs are weighed in fitting the first states.

    Raises:
        LinAlgError: if the predictor is too slow, or leaves no data to judge it by.
    """

    def __init__(self, predictor: Predictor, runs: Runs, whitener: Array | None = None) -> None:
        self.predictor, self.runs = predictor, runs
        if not predictor.radius < runs.slowest_pole:
            raise np.linalg.LinAlgError("The predictor is too slow.")
        self.responses = free_responses(predictor.F, predictor.C, int(runs.lengths.max()))
        self.states = predictor.states(runs)
        p = len(predictor.C)
        whitener = np.eye(p) if whitener is None else whitener
        white = (runs.outputs - self.states @ predictor.C.T) @ whitener.T
        early = runs.within(len(self.responses))
        cleaned, used = runs.without_transients(white[early, :, None], whitener @ self.responses)
        white[early] = cleaned[:, :, 0]
        self.errors = np.linalg.solve(whitener, white.T).T
        self.freedom = len(runs) - used / p
        if self.freedom < 2 * predictor.n_parameters / p:
            raise np.linalg.LinAlgError("The runs are too short for this order.")
        self.covariance = self.errors.T @ self.errors / self.freedom
        self.whitener = inverse_root(self.covariance)

    @cached_property
    def deviance(self) -> float:
        """Minus twice the log-likelihood, up to a constant.

        Each run's first state is taken for a draw from the states in the data. Were it free, a
        slow predictor could explain part of the noise by it.
        """
        deviance = -2 * len(self.runs) * np.log(self.whitener.diagonal()).sum()
        seen = self.whitener @ self.responses @ square_root(np.atleast_2d(np.cov(self.states.T)))
        spans = np.minimum(self.runs.lengths, len(seen))
        for span, count in zip(*np.unique(spans, return_counts=True), strict=True):
            sizes = np.linalg.svd(seen[:span].reshape(-1, seen.shape[2]), compute_uv=False)
            deviance += count * np.log1p(sizes**2).sum()
        return float(deviance)

    @property
    def criterion(self) -> float:
        """The deviance plus a price for each parameter; the lower, the better."""
        return self.deviance + price(len(self.runs)) * self.predictor.n_parameters

    def white_errors(self) -> Array:
        """The errors at unit covariance, a row a sample."""
        return self.errors @ self.whitener.T

    def load_effects(self) -> Array:
        """For each input, how far a step of 1 in its load shifts the white errors at most."""
        shifts = np.cumsum(self.whitener @ self.responses @ self.predictor.B, axis=0)
        return np.linalg.norm(shifts, axis=1).max(axis=0) + 1e-12


def price(samples: int) -> float:
    """Of one parameter, in deviance: the Hannan-Quinn criterion's."""
    return 2 * float(np.log(np.log(max(samples, 16))))
