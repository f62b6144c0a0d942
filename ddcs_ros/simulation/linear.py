"""The simulated linear plant."""

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.model import Model


def episode_frame(episodes: int) -> str:
    """The frame_id of the simulator's states once it has started that many episodes."""
    return f"episode_{episodes - 1}" if episodes else "experiment"


class LinearPlant:
    """A `Model` in motion. With no `state`, it starts at a standard normal draw."""

    def __init__(self, model: Model, state: Array | None, seed: int) -> None:
        self._model = model
        # A stream of its own: the excitation must not repeat the noise when the seeds are equal.
        self._rng = np.random.default_rng([seed, 1])
        self._process_noise = np.sqrt(np.diag(model.process_covariance))
        self._sensor_noise = np.sqrt(np.diag(model.sensor_covariance))
        self._seed = seed
        self._move(self._draw() if state is None else state)

    def step(self, applied: Array) -> None:
        """Advance one sample time."""
        with np.errstate(over="ignore", invalid="ignore"):  # divergence is for the guards to report
            self._move(self._model.step(self.state, applied) + self._process_noise * self._draw())

    def reset(self, episode: int, mean: Array, covariance: Array) -> None:
        """Start from a normal draw. An episode's draws depend on its number and the seed alone."""
        self._rng = np.random.default_rng([self._seed, 2, episode])
        self._move(mean + np.linalg.cholesky(covariance) @ self._draw())

    def _move(self, state: Array) -> None:
        self.state = state
        self.measured = state + self._sensor_noise * self._draw()

    def _draw(self) -> Array:
        return self._rng.standard_normal(self._model.n_states)
