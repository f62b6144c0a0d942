"""The simulated linear plant."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ddcs_ros.simulation.drive import Actuator, Drive
from ddcs_ros.simulation.dynamics import braked
from ddcs_ros.simulation.sensors import Sensor, SensorBank
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.model import Model


@dataclass(frozen=True)
class DryFriction:
    """Coulomb friction of size `force` on one input, against the state with index `velocity`."""

    input: int
    velocity: int
    force: float


class LinearPlant:
    """A `Model` in motion. With no `state`, it starts at a standard normal draw.

    The model is discrete, so it gets the mean of the drive's output over each step. Friction adds
    to that input whatever stops its velocity by the end of the step, up to its force.

    Args:
        sample_time, delay, lag: in seconds, as for a `Drive`.
        gravity: m by n. It adds `gravity` sin(x) to the input, which makes the plant a pendulum.
        friction: at most one for each input.
        resolution: the size of one count of each measurement; 0 for none.
        differenced: from the index of a velocity to that of the position whose measurements are
            differenced to measure it.

    Attributes:
        state: the true state.
        measured: what the sensors make of it.
    """

    state: Array
    measured: Array
    _bank: SensorBank

    def __init__(
        self,
        model: Model,
        state: Array | None,
        seed: int,
        *,
        sample_time: float = 1.0,
        delay: float = 0.0,
        lag: float = 0.0,
        gravity: Array | None = None,
        friction: tuple[DryFriction, ...] = (),
        resolution: ArrayLike = 0.0,
        differenced: Mapping[int, int] | None = None,
    ) -> None:
        self._model, self._seed, self._sample_time = model, seed, sample_time
        # A stream of its own: the excitation must not repeat the noise when the seeds are equal.
        self._rng = np.random.default_rng([seed, 1])
        self._process_noise = np.sqrt(np.diag(model.process_covariance))
        self._actuator = Actuator(Drive(delay, lag), sample_time) if delay or lag else None
        self._gravity, self._friction = gravity, friction
        self._sensors = _sensors(model, resolution, differenced or {})
        self._state_order = np.argsort([sensor.state for sensor in self._sensors])
        self._start(self._draw() if state is None else state)

    def step(self, applied: Array) -> None:
        """Send a command, and advance one sample time."""
        with np.errstate(over="ignore", invalid="ignore"):  # divergence is for the guards to report
            if self._actuator is not None:
                outputs = self._actuator.follow(np.array(applied, float))
                applied = np.sum([time * u for time, u in outputs], axis=0) / self._sample_time
            free = self._undisturbed(applied) + self._process_noise * self._draw()
            self.state = self._after_friction(free) if self._friction else free
        self.measured = self._bank.read(self.state)[self._state_order]

    def reset(self, episode: int, mean: Array, covariance: Array) -> None:
        """Start from a normal draw. An episode's draws depend on its number and the seed alone."""
        self._rng = np.random.default_rng([self._seed, 2, episode])
        self._start(mean + np.linalg.cholesky(covariance) @ self._draw())

    def _start(self, state: Array) -> None:
        """Until a command arrives, the drive gives the input that best keeps the state as it is."""
        model, self.state = self._model, state
        if self._actuator is not None:
            drift = self._undisturbed(np.zeros(model.n_inputs)) - state
            self._actuator.settle(-np.linalg.pinv(model.B) @ drift)
        self._bank = SensorBank(self._sensors, self._sample_time, self._rng)
        self.measured = self._bank.settle(state)[self._state_order]

    def _undisturbed(self, applied: Array) -> Array:
        weight = 0.0 if self._gravity is None else self._gravity @ np.sin(self.state)
        return self._model.step(self.state, applied + weight)

    def _after_friction(self, free: Array) -> Array:
        velocities = [friction.velocity for friction in self._friction]
        effect = self._model.B[:, [friction.input for friction in self._friction]]
        bounds = [friction.force for friction in self._friction]
        _, forces = braked(free[velocities], effect[velocities].T, bounds)
        return free + effect @ forces

    def _draw(self) -> Array:
        return self._rng.standard_normal(self._model.n_states)


def _sensors(model: Model, resolution: ArrayLike, differenced: Mapping[int, int]) -> list[Sensor]:
    """One for each state. The differenced ones come last, after the positions that they read."""
    noise = np.sqrt(np.diag(model.sensor_covariance)).tolist()
    counts = np.broadcast_to(resolution, model.n_states).tolist()
    order = sorted(range(model.n_states), key=differenced.__contains__)
    sources = {velocity: order.index(position) for velocity, position in differenced.items()}
    return [Sensor(i, noise[i], counts[i], differenced=sources.get(i)) for i in order]
