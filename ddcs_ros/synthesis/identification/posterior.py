"""The plants that the data allow."""

from typing import Any

import numpy as np
from scipy.special import expit

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.dataset import Dataset
from ddcs_ros.synthesis.core.ensemble import PlantEnsemble
from ddcs_ros.synthesis.core.linalg import inverse_root, transposed
from ddcs_ros.synthesis.core.model_parts import DYNAMICS_PARTS
from ddcs_ros.synthesis.identification.likelihood import innovations
from ddcs_ros.synthesis.identification.scoring import Mode

_ODDS_OF_CLEAN = 10.0
"""That a sensor has no noise, when the data show no trace of any."""
_MOST_KEPT = 64e6  # bytes


class Posterior:
    """A Student-t distribution about the likeliest plant, with negative noise clipped to none.

    It also has weight on sensors with no noise at all. Without that, some of the process noise of
    a plant with clean sensors would always be put down to them, and so be understated.

    Attributes:
        kept: the arrays of what `kept_draw` has drawn, by count and seed. A pickle leaves them out.
    """

    def __init__(self, data: Dataset, mode: Mode) -> None:
        self.parameters, self.mode, information = mode
        self.samples = len(data)
        # Whitened noise is of size one at most, even where the data cannot say of which kind.
        bounded = np.arange(len(self.mode)) >= self.parameters.n_dynamics
        self._root = inverse_root(information + np.diag(bounded + 1e-10 * information.diagonal()))
        # Heavy-tailed noise shows its size less clearly than Gaussian noise does.
        self._tails = np.sqrt(max(1.0, (self.errors(data) ** 2).var(axis=0).mean() / 2))
        self.kept: dict[tuple[int, int], list[Array]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"kept": {}}

    def errors(self, data: Dataset) -> Array:
        """The errors of the likeliest plant in predicting `data`, in standard deviations."""
        return innovations(data, self.parameters, self.mode)

    def input_uncertainty(self) -> Array:
        """The standard deviation of each entry of B."""
        deviations = np.linalg.norm(
            np.tensordot(self._root, self.parameters.derivatives[0], 1), axis=0
        )
        return np.asarray(deviations[:, len(deviations) : -1])

    def kept_draw(self, count: int, seed: int) -> PlantEnsemble:
        """The plants of `draw`, read-only, and kept for the next design while there is room."""
        if (count, seed) not in self.kept:
            plants = self.draw(count, seed)
            parts = [getattr(plants, name) for name in DYNAMICS_PARTS]
            if (
                sum(part.nbytes for each in (parts, *self.kept.values()) for part in each)
                > _MOST_KEPT
            ):
                return plants
            for part in parts:
                part.setflags(write=False)
            self.kept[count, seed] = parts
        return PlantEnsemble.fully_measured(*self.kept[count, seed])

    def draw(self, count: int, seed: int, *, data_factor: float = 1.0) -> PlantEnsemble:
        """Plants that the data allow, or that `data_factor` times as many such data would."""
        parameters, random = self.parameters, np.random.default_rng(seed)
        n, regressors = parameters.start.dynamics.shape
        freedom = self.samples * data_factor - regressors
        # A covariance's true upper tail, the inverse Wishart's, is longer by about this factor.
        widening = (freedom / (freedom - n - 1)) ** 2

        offsets = random.standard_normal((count, len(self.mode))) @ self._root
        offsets *= np.sqrt(freedom / random.chisquare(freedom, (count, 1)) / data_factor)
        offsets[:, parameters.n_dynamics :] *= self._tails
        sensor = parameters.noise(self.mode + offsets)[:, n:, n:]
        sensor = self._possible_sensors(sensor, random, data_factor)
        offsets += self._change_to(sensor, self.mode + offsets)
        offsets[:, : parameters.n_dynamics] *= np.sqrt(widening)

        vectors = self.mode + offsets
        noise = parameters.noise(vectors)
        noise[:, :n, :n], noise[:, n:, n:] = _semidefinite(noise[:, :n, :n]), sensor
        return PlantEnsemble.fully_measured(
            *parameters.dynamics_about_origin(vectors), *parameters.covariances(widening * noise)
        )

    def _possible_sensors(
        self, drawn: Array, random: np.random.Generator, data_factor: float
    ) -> Array:
        """Clip each V, and make a sensor clean as often as the odds for that say."""
        if self.parameters.correlated_sensors:
            return _semidefinite(drawn)
        entries = self.parameters.sensor_entries
        evidence = data_factor * self.mode[entries] ** 2 / (self._root[:, entries] ** 2).sum(axis=0)
        noisy = random.random(drawn.shape[:2]) < expit(evidence / 2 - np.log(_ODDS_OF_CLEAN))
        return np.maximum(drawn, 0) * noisy[:, None]

    def _change_to(self, sensor: Array, vectors: Array) -> Array:
        """The change of `vectors` that sets this V, and moves the rest as the data require."""
        parameters, n = self.parameters, len(self.parameters.floor)
        noise, entries = parameters.noise(vectors), parameters.sensor_entries
        noise[:, n:, n:] = sensor
        change = parameters.vector(vectors[:, : parameters.n_dynamics], noise) - vectors
        covariance = self._root[:, entries].T @ self._root
        return change[:, entries] @ np.linalg.solve(covariance[:, entries], covariance)


def _semidefinite(matrices: Array) -> Array:
    values, vectors = np.linalg.eigh(matrices)
    return vectors * np.maximum(values, 0)[:, None] @ transposed(vectors)
