"""A simulated machine: a drive, the physics, and sensors, stepped one sample at a time."""

from collections.abc import Sequence
from math import exp, inf, sqrt

import numpy as np
from numpy.typing import ArrayLike

from ddcs_ros.errors import InputError
from ddcs_ros.simulation.drive import Actuator, Drive
from ddcs_ros.simulation.dynamics import Dynamics
from ddcs_ros.simulation.sensors import Sensor, SensorBank
from ddcs_ros.synthesis.core.arrays import Array, matrix, vector


class Machine:
    """A plant with `reset()` and `step(u)`, each returning the measured signals.

    `initial_mean` and `initial_covariance` describe the pose that `dynamics.rest` takes, usually
    the measured positions. A sample is integrated in at least `substeps` parts. The same seed and
    commands give the same readings.

    Attributes:
        payload: a constant load, added to the input in the input's units. Set it at any time.
        state: the whole state of the dynamics.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        sensors: Sequence[Sensor],
        *,
        sample_time: float,
        initial_mean: ArrayLike,
        initial_covariance: ArrayLike = 0.0,
        drive: Drive | None = None,
        payload: ArrayLike = 0.0,
        substeps: int = 4,
        seed: int = 0,
    ) -> None:
        if not (0 < sample_time < inf and substeps >= 1):
            raise InputError("A machine needs a sample_time above 0, and at least one substep.")
        self.payload = payload
        self._dynamics, self._drive = dynamics, drive or Drive()
        # A stream of its own: the excitation must not repeat the noise when the seeds are equal.
        self._rng = np.random.default_rng([seed, 1])
        self._sensors = SensorBank(sensors, sample_time, self._rng)
        self._mean = np.array(initial_mean, float, ndmin=1)
        size = len(self._mean)
        variances, axes = np.linalg.eigh(
            matrix(initial_covariance, size, size, "initial_covariance")
        )
        self._root = axes * np.sqrt(variances.clip(0))
        self._load_retained = exp(-sample_time / self._drive.load_time)
        self._actuator = Actuator(self._drive, sample_time, substeps)
        self.reset()

    def reset(self) -> Array:
        """Come to rest at a draw of the initial pose, held there until a command arrives."""
        pose = self._mean + self._root @ self._rng.standard_normal(len(self._mean))
        self.state, holding = self._dynamics.rest(pose)
        self._load = self._draw_load(len(holding))
        self._actuator.settle(holding - self._load - np.asarray(self.payload))
        return self._sensors.settle(self.state)

    def step(self, command: ArrayLike) -> Array:
        """Send a command, let one sample time pass, and read the sensors."""
        sent = vector(command, len(self._actuator.output), "The command")
        load = self._load + np.asarray(self.payload)
        for duration, output in self._actuator.follow(sent):
            self.state = self._dynamics.advance(self.state, output + load, duration)
        retained = self._load_retained
        self._load = retained * self._load + sqrt(1 - retained**2) * self._draw_load(len(load))
        return self._sensors.read(self.state)

    def truth(self) -> Array:
        """The measured signals as they really are, without the sensors' flaws."""
        return self._sensors.exact(self.state)

    def _draw_load(self, n_inputs: int) -> Array:
        return np.asarray(self._drive.load) * self._rng.standard_normal(n_inputs)
