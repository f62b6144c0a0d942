"""The experiment: what to apply, what counts as data, and when there is enough."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ddcs_ros.control.sampler import Sample
from ddcs_ros.errors import DdcsError, NotExcitingError
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.dataset import Dataset
from ddcs_ros.synthesis.identification.excitation import minimum_samples, require_exciting

_RANK_PATIENCE = 10  # times the minimum length, after which more of the same will not help
_WASTE_PATIENCE = 200  # samples, after which at least a tenth must have made transitions

Recorder = Callable[[float, Array, Array | None], None]


@dataclass
class ExperimentLaw:
    """u = offset + gain (x - setpoint) + amplitude * signal.

    With no `setpoint`, the first state becomes it, so that `gain` keeps the plant where it was.
    """

    signal: Iterator[Array]
    amplitude: Array
    offset: Array
    gain: Array
    setpoint: Array | None = None

    def rest(self, state: Array) -> Array:
        """The input that keeps the plant in place."""
        if self.setpoint is None:
            self.setpoint = state
        return self.offset + self.gain @ (state - self.setpoint)

    def excite(self, state: Array) -> Array:
        """The next exciting input."""
        return self.rest(state) + self.amplitude * next(self.signal)


class Recording:
    """Pairs each input with the state it was applied in and the state it led to.

    `record(time, state, input)` is called once for each sample, as soon as the next one shows
    whether it began a true transition; if not, the input is None.
    """

    def __init__(
        self,
        state_names: tuple[str, ...],
        input_names: tuple[str, ...],
        *,
        samples: int | None,
        max_samples: int,
        record: Recorder,
    ) -> None:
        self._state_names, self._input_names = state_names, input_names
        least = minimum_samples(len(state_names), len(input_names))
        self.goal = samples or least
        self._open_ended = samples is None
        self._most = max(max_samples, self.goal)
        self._most_for_rank = min(self._most, max(self.goal, _RANK_PATIENCE * least))
        self._record = record
        self._transitions: list[tuple[Array, Array, Array, bool]] = []
        self._sample: Sample | None = None
        self._input: Array | None = None
        self._unbroken = False
        self._seen = 0

    def __len__(self) -> int:
        return len(self._transitions)

    @property
    def full(self) -> bool:
        """Whether the goal is reached."""
        return len(self) >= self.goal

    def observe(self, sample: Sample) -> None:
        """Take the next sample, which completes the last one's transition if it follows it."""
        last, applied = self._sample, self._input if sample.follows else None
        if last is not None:
            self._record(last.stamp / 1e9, last.state, applied)
            if applied is not None:
                self._transitions.append((last.state, applied, sample.state, not self._unbroken))
        self._sample, self._input, self._unbroken = sample, None, applied is not None
        self._seen += 1
        if self._seen > _WASTE_PATIENCE and len(self) < self._seen / 10:
            raise DdcsError(
                f"Only {len(self)} of {self._seen} samples came, and were answered, on time. Make "
                "sample_time longer, and a whole number of sensor periods; set use_sim_time if "
                "the plant runs on a simulated clock."
            )

    def applied(self, command: Array) -> None:
        """Note the input that was sent, on time, for the last sample."""
        self._input = command

    def end_run(self) -> None:
        """Record the last sample: no transition starts from it."""
        if self._sample is not None:
            self._record(self._sample.stamp / 1e9, self._sample.state, None)
        self._sample = self._input = None

    def so_far(self) -> Dataset | None:
        """The transitions as they are, exciting or not; None before the first."""
        if not self._transitions:
            return None
        states, inputs, next_states, starts = map(np.array, zip(*self._transitions, strict=True))
        return Dataset(
            states,
            inputs,
            next_states,
            starts=starts,
            state_names=self._state_names,
            input_names=self._input_names,
        )

    def dataset(self) -> Dataset | None:
        """The data if they are exciting. If not, None, and the goal moves on.

        Raises:
            NotExcitingError: when going on is of no more use.
        """
        if (data := self.so_far()) is None:
            return None
        try:
            require_exciting(data)
        except NotExcitingError:
            if len(self) >= self._most_for_rank:
                raise
            self.goal = len(self) + 1
            return None
        return data

    def extend(self) -> bool:
        """Double the goal, if the length was left open and the maximum is not reached."""
        if not self._open_ended or len(self) >= self._most:
            return False
        self.goal = min(2 * len(self), self._most)
        return True
