"""The way from a command to the physics: a delay, then a first-order lag."""

from collections import deque
from dataclasses import dataclass
from math import ceil, exp, expm1, inf

from numpy.typing import ArrayLike

from ddcs_ros.errors import InputError
from ddcs_ros.synthesis.core.arrays import Array


@dataclass(frozen=True)
class Drive:
    """What happens to a command on its way to the physics. Times are in seconds.

    Attributes:
        delay: until a command arrives; part of a sample time, or many.
        lag: the time constant with which the drive then follows it.
        load: the standard deviation of a wandering load on each input, in the input's units.
        load_time: the correlation time of that load, a first-order Gauss-Markov process.
    """

    delay: float = 0.0
    lag: float = 0.0
    load: ArrayLike = 0.0
    load_time: float = inf

    def __post_init__(self) -> None:
        if not (0 <= self.delay < inf and 0 <= self.lag < inf and self.load_time > 0):
            raise InputError(
                f"A drive needs a delay and a lag of 0 or more, and a load_time above 0: {self}."
            )


class Actuator:
    """The delay and lag of a `Drive` in motion. Call `settle` before the first command.

    Attributes:
        output: what the drive gives now.
    """

    def __init__(self, drive: Drive, sample_time: float, substeps: int = 1) -> None:
        self._whole_delay, self._substeps = _timetable(drive, sample_time, substeps)

    def settle(self, output: Array) -> None:
        """Start as if `output` had always been commanded."""
        self.output = output
        length = self._whole_delay + 2
        self._commands = deque([output] * length, length)

    def follow(self, command: Array) -> list[tuple[float, Array]]:
        """Send a command and let one sample time pass: each substep's duration and mean output."""
        self._commands.append(command)
        outputs = []
        for place, duration, mean_gap, last_gap in self._substeps:
            arrived = self._commands[place]
            gap = self.output - arrived
            outputs.append((duration, arrived + mean_gap * gap))
            self.output = arrived + last_gap * gap
        return outputs


def _timetable(
    drive: Drive, sample_time: float, substeps: int
) -> tuple[int, list[tuple[int, float, float, float]]]:
    """The whole samples of delay, and the substeps, cut where the next command arrives.

    A substep is the place of its command in the queue, its duration, and the shares of the drive's
    distance from that command that remain on average and at its end.
    """
    whole, part = divmod(round(drive.delay / sample_time, 9), 1)
    table = []
    for place, share in enumerate((part, 1 - part)):
        count = ceil(share * substeps)
        for _ in range(count):
            duration = share * sample_time / count
            decay = duration / drive.lag if drive.lag else inf
            table.append((place, duration, -expm1(-decay) / decay, exp(-decay)))
    return int(whole), table
