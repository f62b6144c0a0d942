"""Pick one state per sample time out of a sensor's stream. Stamps are in nanoseconds."""

from typing import NamedTuple

from ddcs_ros.synthesis.core.arrays import Array

STEP_TOLERANCE = 0.2
"""No recorded transition is longer or shorter than the sample time by more than this share."""

_FOLLOWING = 0.25  # share of its phase error by which the grid follows the sensor
_WHOLE = 0.01  # share of the sample time within which it is a whole number of sensor periods


class Sample(NamedTuple):
    """A state on the grid.

    `step` counts sample times, not messages. `follows` says that the previous sample was taken
    one sample time earlier, so that the two make a true transition.
    """

    step: int
    stamp: int
    state: Array
    follows: bool


class Sampler:
    """Takes the message nearest to each point of a grid that starts at the first one.

    Where the sample time is a whole number of sensor periods, the grid locks onto the sensor.
    If the message is lost the next one serves, late: good for control, but not as data.
    """

    def __init__(self, sample_time: float) -> None:
        self._interval = round(sample_time * 1e9)
        self._last: Sample | None = None
        self._due = 0
        self._through: int | None = None

    def restart(self, through: int | None = None) -> None:
        """Start a new grid at the next message, or join the grid that has the stamp `through`."""
        self._last, self._through = None, through

    def take(self, stamp: int, state: Array, sensor_period: int | None) -> Sample | None:
        """The sample that this message makes, if one is due. Stamps must increase."""
        interval, last = self._interval, self._last
        period = min(sensor_period or interval, interval)
        if last is None:
            if (
                self._through is not None
                and (stamp - self._through + period // 2) % interval >= period
            ):
                return None
            self._due = stamp + interval
            self._last = Sample(0, stamp, state, follows=False)
            return self._last

        steps = 1 + (stamp - self._due + period // 2) // interval
        if steps < 1:
            return None
        self._due += steps * interval
        # If every message is a sample, a slightly different clock must not cost one. Otherwise a
        # grid that lies midway between two messages must not take now one and now the other.
        error = stamp + interval - self._due
        whole = abs(interval - round(interval / period) * period) <= _WHOLE * interval
        if period > 0.9 * interval or (whole and abs(error) <= period // 2):
            self._due += round(_FOLLOWING * error)

        # A lost message shifts a sample by a whole sensor period; jitter shifts it by less.
        tolerance = min(max(0.75 * period, 0.01 * interval), STEP_TOLERANCE * interval)
        follows = steps == 1 and abs(stamp - last.stamp - interval) <= tolerance
        self._last = Sample(last.step + steps, stamp, state, follows)
        return self._last
