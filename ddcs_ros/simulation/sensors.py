"""Sensors that lag, add noise, count, and take velocities from differences."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import exp

import numpy as np

from ddcs_ros.errors import InputError
from ddcs_ros.synthesis.core.arrays import Array


@dataclass(frozen=True)
class Sensor:
    """One measured signal. It passes the lag, then gains the noise, then is rounded to a count.

    Attributes:
        state: the index of the state that it stands for.
        noise: the standard deviation of its white noise.
        resolution: the size of one count; 0 for none.
        lag: the time constant of a first-order filter, in seconds.
        differenced: the index of an earlier sensor. If given, the signal is the change in that
            sensor's reading over the sample time, as an encoder's velocity is.
    """

    state: int
    noise: float = 0.0
    resolution: float = 0.0
    lag: float = 0.0
    differenced: int | None = None

    def __post_init__(self) -> None:
        if not (self.noise >= 0 and self.resolution >= 0 and self.lag >= 0):
            raise InputError(f"A sensor's noise, resolution and lag cannot be negative: {self}.")


class SensorBank:
    """Reads all sensors once a sample, and keeps what their filters remember."""

    def __init__(
        self, sensors: Sequence[Sensor], sample_time: float, rng: np.random.Generator
    ) -> None:
        for index, sensor in enumerate(sensors):
            if sensor.differenced is not None and not 0 <= sensor.differenced < index:
                raise InputError(f"Sensor {index} can only difference a sensor listed before it.")
        self._sensors, self._sample_time, self._rng = tuple(sensors), sample_time, rng
        self._retained = [exp(-sample_time / s.lag) if s.lag else 0.0 for s in sensors]
        self._filtered: list[float] = []
        self._readings: list[float] = []

    def exact(self, state: Array) -> Array:
        """What flawless sensors would read."""
        return state[[sensor.state for sensor in self._sensors]]

    def settle(self, state: Array) -> Array:
        """The first reading, of a plant that has long been at rest in `state`."""
        self._filtered, self._readings = self.exact(state).tolist(), []
        return self.read(state)

    def read(self, state: Array) -> Array:
        """The reading one sample time after the last."""
        draws = self._rng.standard_normal(len(self._sensors)).tolist()
        readings: list[float] = []
        for i, sensor in enumerate(self._sensors):
            signal, source = float(state[sensor.state]), sensor.differenced
            if source is not None and self._readings:
                signal = (readings[source] - self._readings[source]) / self._sample_time
            self._filtered[i] = signal + self._retained[i] * (self._filtered[i] - signal)
            reading = self._filtered[i] + sensor.noise * draws[i]
            if sensor.resolution:
                reading = sensor.resolution * round(reading / sensor.resolution, 0)
            readings.append(reading)
        self._readings = readings
        return np.array(readings)
