"""The likelihood of a noisy plant, through a Kalman filter that carries its own derivatives.

The filter's covariances depend only on the time since a run began. So the data are cut into pieces
of about sqrt(T) samples, and all pieces are filtered side by side, in few and large products.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from math import isqrt
from typing import NamedTuple

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array, Indices
from ddcs_ros.synthesis.core.dataset import Dataset, ages_in_runs
from ddcs_ros.synthesis.core.linalg import inverse_root
from ddcs_ros.synthesis.identification.parameters import Parameters

_SHORTEST_CUT = 32
_BATCH_NUMBERS = 500_000


def ages(data: Dataset) -> Indices:
    """For each transition, how many come before it in its piece."""
    return ages_in_runs(data.starts) % max(_SHORTEST_CUT, isqrt(len(data)))


def pieces(data: Dataset) -> Indices:
    """The first transition and the length of each piece, as rows, longest piece first."""
    firsts = np.flatnonzero(ages(data) == 0)
    lengths = np.diff(firsts, append=len(data))
    return np.column_stack([firsts, lengths])[np.argsort(-lengths, kind="stable")]


@dataclass
class Likelihood:
    """The negative log-likelihood, its gradient, and the Fisher information."""

    value: float
    gradient: Array
    information: Array


class _Innovation(NamedTuple):
    """Prediction errors, a column a piece, and their covariance. Derivatives lead with an axis."""

    error: Array
    d_prediction: Array
    covariance: Array
    d_covariance: Array
    whitener: Array


def likelihood(data: Dataset, cut: Indices, parameters: Parameters, vector: Array) -> Likelihood:
    """The likelihood of `vector` on the pieces `cut`. LinAlgError if it describes no plant."""
    size = len(vector)
    total = Likelihood(0.0, np.zeros(size), np.zeros((size, size)))
    for rows, step in _filter(data, cut, parameters, vector, derive=True):
        white, count = step.whitener, len(rows)
        error = white @ step.error
        excess = count * np.eye(len(white)) - error @ error.T
        d_mean = (white @ step.d_prediction).reshape(size, -1)
        d_spread = (white @ step.d_covariance @ white.T).reshape(size, -1)
        total.value += np.vdot(error, error) / 2 - count * np.log(white.diagonal()).sum()
        total.gradient += d_spread @ excess.ravel() / 2 - d_mean @ error.ravel()
        total.information += d_mean @ d_mean.T + count / 2 * (d_spread @ d_spread.T)
    return total


def innovations(data: Dataset, parameters: Parameters, vector: Array) -> Array:
    """The error in predicting each next state from its past, in its own standard deviations."""
    result = np.empty_like(data.states)
    for rows, step in _filter(data, pieces(data), parameters, vector, derive=False):
        result[rows] = step.error.T / np.sqrt(step.covariance.diagonal())
    return result


def _filter(
    data: Dataset, cut: Indices, parameters: Parameters, vector: Array, *, derive: bool
) -> Iterator[tuple[Indices, _Innovation]]:
    """Yield the transitions of one age at a time, and how they surprised the filter."""
    kalman = _Kalman(parameters, vector, derive=derive)
    state_center, input_center = np.split(parameters.start.center, [data.n_states])
    batch = max(_SHORTEST_CUT, _BATCH_NUMBERS // (len(vector) * data.n_states))
    for first in range(0, len(cut), batch):
        firsts, lengths = cut[first : first + batch].T
        kalman.begin((data.states[firsts] - state_center).T)
        for age in range(lengths[0]):
            rows = firsts[lengths > age] + age
            inputs = data.inputs[rows] - input_center
            yield rows, kalman.advance(inputs.T, (data.next_states[rows] - state_center).T)


class _Kalman:
    """The filtered state x, of covariance P, for x+ = D (x, u, 1) + w and y = x + e.

    W and V are the covariances of w and e. dX is the derivative of X by each parameter.
    """

    def __init__(self, parameters: Parameters, vector: Array, *, derive: bool) -> None:
        self.D = parameters.dynamics(vector)
        W, self.V = parameters.covariances(parameters.noise(vector))
        self.W = W + parameters.floor
        self.dD, self.dW, self.dV = (d if derive else d[:0] for d in parameters.derivatives)
        self.spread = parameters.start.spread + parameters.floor

    def begin(self, y: Array) -> None:
        """Take each piece's first state as one of all the states in the data.

        Knowing nothing of it instead would bias the fit to short runs as it biases least squares.
        """
        fixed = np.zeros((len(self.dV), *y.shape))
        self._correct(y, _Innovation(y, fixed, self.spread, 0 * self.dV, inverse_root(self.spread)))

    def advance(self, u: Array, y: Array) -> _Innovation:
        """Apply the inputs u to as many pieces as go on, and measure y."""
        n, count = y.shape
        A, dA = self.D[:, :n], self.dD[:, :, :n]
        z = np.vstack([self.x[:, :count], u, np.ones(count)])
        d_prediction = self.dD @ z + A @ self.dx[:, :, :count]
        S = A @ self.P @ A.T + self.W + self.V
        half = (dA @ self.P + A @ self.dP / 2) @ A.T
        dS = half + half.swapaxes(1, 2) + self.dW + self.dV
        innovation = _Innovation(y - self.D @ z, d_prediction, S, dS, inverse_root(S))
        self._correct(y, innovation)
        return innovation

    def _correct(self, y: Array, innovation: _Innovation) -> None:
        """Take from y the share J of the innovation that is likely to be sensor noise."""
        precision = innovation.whitener.T @ innovation.whitener
        J = self.V @ precision
        dJ = (self.dV - J @ innovation.d_covariance) @ precision
        self.x = y - J @ innovation.error
        self.dx = J @ innovation.d_prediction - dJ @ innovation.error
        self.P = self.V - J @ self.V
        self.dP = self.dV - dJ @ self.V - J @ self.dV
