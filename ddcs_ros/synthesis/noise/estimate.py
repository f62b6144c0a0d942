"""What the data say about the plant: a best model, and the other plants that they allow."""

from __future__ import annotations

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg import solve_triangular

from ddcs_ros.errors import InputError, NotExcitingError
from ddcs_ros.synthesis.arrays import Array
from ddcs_ros.synthesis.dataset import Dataset
from ddcs_ros.synthesis.fit import fit
from ddcs_ros.synthesis.model import Model
from ddcs_ros.synthesis.noise.likelihood import innovations
from ddcs_ros.synthesis.noise.parameters import ROUNDING, Parameters, least_squares
from ddcs_ros.synthesis.noise.plants import Plants
from ddcs_ros.synthesis.noise.scoring import most_probable

MAX_NOISY_STATES = 32

_estimates: WeakKeyDictionary[Dataset, Estimate] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Posterior:
    """A Student-t distribution of plants, about the most probable one.

    Attributes:
        root: the lower Cholesky factor of the curvature at `mode`.
        samples: how many transitions it rests on.
        tails: how much less certain the noise's size is than Gaussian noise's would be.
    """

    parameters: Parameters
    mode: Array
    root: Array
    samples: int
    tails: float

    def draw(self, count: int, seed: int, *, data_factor: float = 1.0) -> Plants:
        """Plants that the data allow, or that `data_factor` times as many such data would."""
        parameters, random = self.parameters, np.random.default_rng(seed)
        n, unknowns = parameters.start.dynamics.shape
        samples = self.samples * data_factor
        freedom = samples - unknowns
        # Few samples understate the noise. This factor gives the inverse Wishart's upper tail.
        widening = samples / freedom * (freedom / (freedom - n - 1)) ** 2

        normal = random.standard_normal((count, len(self.mode))).T
        offsets = solve_triangular(self.root, normal, lower=True, trans="T", check_finite=False).T
        offsets *= np.sqrt(freedom / random.chisquare(freedom, (count, 1)) / data_factor)
        offsets[:, : parameters.n_dynamics] *= np.sqrt(widening)
        offsets[:, parameters.n_dynamics :] *= self.tails
        vectors = self.mode + offsets
        noise = _semidefinite(parameters.noise(vectors))
        return Plants(
            *_uncentered(parameters.dynamics(vectors), parameters.start.center),
            *parameters.covariances(widening * noise),
        )

    def errors(self, data: Dataset) -> Array:
        """The errors of the most probable plant in predicting `data`, in standard deviations."""
        return innovations(data, self.parameters, self.mode)

    def input_uncertainty(self) -> Array:
        """The standard deviation of each entry of B."""
        dynamics = self.parameters.derivatives[0]
        spread = solve_triangular(self.root, dynamics.reshape(len(dynamics), -1), lower=True)
        deviations = np.linalg.norm(spread, axis=0).reshape(dynamics.shape[1:])
        return np.asarray(deviations[:, len(deviations) : -1])


@dataclass(frozen=True, eq=False)
class Estimate:
    """The best model, and the distribution of plants about it: None when the data are exact."""

    model: Model
    posterior: Posterior | None


def fewest_noisy_samples(n: int, m: int) -> int:
    """The fewest samples that bound the noise, as well as fit A, B and the offset."""
    return 2 * n + m + 7


def estimate(data: Dataset) -> Estimate:
    """Estimate the plant by maximum likelihood, once for as long as `data` lives.

    Raises:
        NotExcitingError: if the data are too few to say how uncertain the model is.
        InputError: if they are noisy and have more than `MAX_NOISY_STATES` states.
    """
    if data not in _estimates:
        _estimates[data] = _estimate(data)
    return _estimates[data]


def is_exact(data: Dataset) -> bool:
    """Whether a linear plant fits the data to the precision of floating point."""
    return fit(data).exact and fit(data).misfit < ROUNDING


def _estimate(data: Dataset) -> Estimate:
    n, m = data.n_states, data.n_inputs
    if is_exact(data):
        return Estimate(fit(data).model, None)
    if n > MAX_NOISY_STATES:
        raise InputError(
            f"method robust takes up to {MAX_NOISY_STATES} states on noisy data, and these have "
            f"{n}. Use fewer, or method certainty_equivalence, which states no confidence."
        )
    if len(data) < fewest_noisy_samples(n, m):
        raise NotExcitingError(
            f"{len(data)} samples are too few to tell how noisy this plant is, so no confidence "
            f"can be stated. More data would help: record at least {fewest_noisy_samples(n, m)}.",
            more_data=True,
        )
    parameters = Parameters(least_squares(data))
    mode = most_probable(data, parameters)
    posterior = Posterior(
        parameters,
        mode.vector,
        root=np.linalg.cholesky(mode.curvature),
        samples=len(data),
        tails=_tails(innovations(data, parameters, mode.vector)),
    )
    A, B, offset = _uncentered(parameters.dynamics(mode.vector), parameters.start.center)
    process, sensor = parameters.covariances(parameters.noise(mode.vector))
    model = Model(
        A,
        B,
        offset=offset,
        process_covariance=process,
        sensor_covariance=sensor,
        state_names=data.state_names,
        input_names=data.input_names,
    )
    return Estimate(model, posterior)


def _uncentered(dynamics: Array, center: Array) -> tuple[Array, Array, Array]:
    """A, B and the offset about the origin, from `dynamics` about the data's center."""
    n = dynamics.shape[-2]
    offset = dynamics[..., -1] + center[:n] - dynamics[..., :-1] @ center
    return dynamics[..., :n].copy(), dynamics[..., n:-1].copy(), offset


def _semidefinite(matrices: Array) -> Array:
    values, vectors = np.linalg.eigh(matrices)
    return vectors * np.maximum(values, 0)[..., None, :] @ vectors.swapaxes(-1, -2)


def _tails(errors: Array) -> float:
    """The spread of the squared errors over that of Gaussian ones; at least 1."""
    squares = errors**2
    return float(np.sqrt(max(1.0, squares.var(axis=0).mean() / 2)))
