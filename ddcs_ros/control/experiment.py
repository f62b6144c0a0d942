"""The experiment: what to apply, what counts as data, and when there is enough."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from math import inf

import numpy as np

from ddcs_ros.control.auto.excitation import AutoExcitation
from ddcs_ros.control.response import ResponseTest
from ddcs_ros.control.sampler import Sample
from ddcs_ros.errors import DdcsError, NotExcitingError
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.dataset import Dataset
from ddcs_ros.synthesis.identification.excitation import minimum_samples, require_exciting

_RANK_PATIENCE = 10  # times the minimum length, after which more of the same will not help
_WASTE_PATIENCE = 200  # samples in a row, of which at least a tenth must have made transitions
_WASTE_SECONDS = 5.0  # the least time that they span, so that a hiccup ends no fast experiment
_FRAGMENTED = 0.05  # share of the samples that make no transitions

Recorder = Callable[[float, Array, Array | None], None]


@dataclass
class ExperimentLaw:
    """u = offset + gain (x - setpoint) + amplitude * signal.

    With no `setpoint`, the first state becomes it, so that `gain` keeps the plant where it was.
    An `offset` of NaN becomes the first reading of the state that `positions` maps that input to.
    With `auto`, that gives the last term, and `amplitude` is NaN until `finish` has measured it.
    If `gain` is zero, `finish` then also finds one for `rest`, in case the plant drifts.
    """

    signal: Iterator[Array]
    amplitude: Array
    offset: Array
    gain: Array
    setpoint: Array | None = None
    positions: dict[int, int] = field(default_factory=dict)
    auto: AutoExcitation | None = None
    _parking: Array | float = field(default=0.0, init=False)

    def offset_at(self, state: Array) -> Array:
        """The offset, if `state` is the first."""
        offset = self.offset.copy()
        for i in np.flatnonzero(np.isnan(offset)):
            offset[i] = state[self.positions[int(i)]]
        return offset

    def begin(self, state: Array) -> None:
        """Take in the first state."""
        self.offset = self.offset_at(state)
        if self.setpoint is None or (self.auto is not None and not self.gain.any()):
            self.setpoint = state
        if self.auto is not None:
            self.auto.begin(state)

    def rest(self, state: Array) -> Array:
        """The input that keeps the plant in place."""
        if self.setpoint is None:
            self.begin(state)
        return self.offset + (self.gain + self._parking) @ (state - np.asarray(self.setpoint))

    def resting_numbers(self) -> tuple[float, ...]:
        """All that `rest` and practice depend on, once begun, for another node's copy."""
        gain = self.gain + self._parking
        parts = [self.offset, self.amplitude, np.asarray(self.setpoint), gain.ravel()]
        return tuple(np.concatenate(parts).tolist())

    def rest_by(self, numbers: tuple[float, ...]) -> None:
        """Rest as the law does whose `resting_numbers` these are."""
        m, n = self.gain.shape
        parts = np.split(np.array(numbers), [m, 2 * m, 2 * m + n])
        self.offset, self.amplitude, self.setpoint, gain = parts
        self.gain = gain.reshape(m, n)

    def excite(self, state: Array, *, follows: bool = True, left: float = inf) -> Array:
        """The next exciting input. `AutoExcitation.input` explains the other arguments."""
        self._parking = 0.0
        resting = self.rest(state)
        if self.auto is not None:
            return self.auto.input(state, resting, follows=follows, left=left)
        return resting + self.amplitude * next(self.signal)

    @property
    def has_restarted(self) -> bool:
        """Whether the last call of `excite` found the data until then to be of a braked plant."""
        return self.auto is not None and self.auto.has_restarted

    def finish(self, data: Dataset) -> None:
        """Take in the data that the experiment has made. It may still go on afterwards."""
        if self.auto is not None:
            self.amplitude = measured_amplitude(data)
            self._parking = 0.0 if self.gain.any() else self.auto.parking_gain()

    def summary(self) -> str | None:
        """A sentence on the amplitudes, unless the user chose them."""
        return None if self.auto is None else self.auto.summary()


def measured_amplitude(data: Dataset) -> Array:
    """That of a white signal which changes as much as the inputs do in the data's later half."""
    changes = np.diff(data.inputs[(len(data) - 1) // 2 :], axis=0)
    return np.asarray(np.sqrt((changes**2).sum(axis=0) / (2 * max(len(changes), 1))))


class Recording:
    """Pairs each input with the state it was applied in and the state it led to.

    `record(time, state, input)` is called once for each sample, as soon as the next one shows
    whether it began a true transition; if not, the input is None. `timing_advice` is added to
    the error for samples that make no transitions. If `samples` is None, `first_goal` is the least
    length that is tried.
    """

    def __init__(
        self,
        state_names: tuple[str, ...],
        input_names: tuple[str, ...],
        *,
        samples: int | None,
        max_samples: int,
        record: Recorder,
        response: ResponseTest,
        timing_advice: str = "",
        sample_time: float = 1.0,
        first_goal: int = 0,
    ) -> None:
        self._state_names, self._input_names = state_names, input_names
        least = minimum_samples(len(state_names), len(input_names))
        self.goal = samples or max(least, first_goal)
        self._open_ended = samples is None
        self._most = max(max_samples, self.goal)
        self._most_for_rank = min(self._most, max(self.goal, _RANK_PATIENCE * least))
        self._record, self._response, self._timing_advice = record, response, timing_advice
        self._transitions: list[tuple[Array, Array, Array, bool]] = []
        self._sample: Sample | None = None
        self._input: Array | None = None
        self._unbroken = self._response_due = False
        self._seen = 0
        self._patience = max(_WASTE_PATIENCE, round(_WASTE_SECONDS / sample_time))
        self._lengths: deque[int] = deque(maxlen=self._patience + 1)  # after each sample

    def __len__(self) -> int:
        return len(self._transitions)

    @property
    def full(self) -> bool:
        """Whether the goal is reached."""
        return len(self) >= self.goal

    def response_falls_due(self) -> bool:
        """True once: at the first call with enough data for `require_response`."""
        before, self._response_due = self._response_due, len(self) >= self._response.due
        return self._response_due and not before

    def filled_by(self, sample: Sample) -> bool:
        """Whether the goal will be reached once this sample is observed."""
        return len(self) + (sample.follows and self._input is not None) >= self.goal

    def observe(self, sample: Sample) -> None:
        """Take the next sample, which completes the last one's transition if it follows it."""
        if sample is self._sample:
            return
        last, applied = self._sample, self._input if sample.follows else None
        if last is not None:
            self._record(last.stamp / 1e9, last.state, applied)
            if applied is not None:
                self._transitions.append((last.state, applied, sample.state, not self._unbroken))
        self._sample, self._input, self._unbroken = sample, None, applied is not None
        self._seen += 1
        self._lengths.append(len(self))
        made = len(self) - self._lengths[0]
        if len(self._lengths) > self._patience and made < self._patience / 10:
            raise DdcsError(
                f"Only {made} of the last {self._patience} samples came, and were answered, on "
                "time. Make sample_time longer, and a whole number of sensor periods."
                + self._timing_advice
            )

    def timing_flaw(self) -> str | None:
        """A sentence on the samples that made no transitions, if they cut the data into bits."""
        wasted = 1 - (len(self) + 1) / max(self._seen, 1)
        if wasted < _FRAGMENTED or self._seen < _WASTE_PATIENCE / 4:
            return None
        return (
            f"{wasted:.0%} of the samples were lost, late or answered late, which cut the data "
            "into short runs. Free the computer of other work, or make sample_time longer."
        )

    def restart(self) -> None:
        """Drop the transitions so far. They have been handed to `record`, and stay there."""
        self._transitions, self._seen, self._unbroken = [], 0, False
        self._response_due = True  # The plant has just been seen to respond.
        self._lengths.clear()

    def applied(self, command: Array | None) -> None:
        """Note the input that was sent, on time, for the last sample; None takes that back."""
        self._input = command

    def end_run(self) -> None:
        """Record the last sample: no transition starts from it."""
        if self._sample is not None:
            self._record(self._sample.stamp / 1e9, self._sample.state, None)
        self._sample = self._input = None

    def so_far(self) -> Dataset | None:
        """The transitions as they are, exciting or not; None before the first."""
        if not (transitions := self._transitions[:]):  # a copy, as a thread may call this
            return None
        states, inputs, next_states, starts = map(np.array, zip(*transitions, strict=True))
        return Dataset(
            states,
            inputs,
            next_states,
            starts=starts,
            state_names=self._state_names,
            input_names=self._input_names,
        )

    def require_response(self) -> None:
        """Raise `NotExcitingError` if the plant does not respond. A thread may call this."""
        if (data := self.so_far()) is not None:
            self._response.require(data)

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
            if len(self) >= self._most_for_rank and not self._awaits_response():
                self._response.require(data)
                raise
            self.goal = len(self) + 1
            return None
        return data

    def extend(self, *, more_data: bool = True) -> bool:
        """After a refusal, double the goal if the length was left open and is not at its maximum.

        That is done if the refusal asks for `more_data`, or came before the plant could respond.
        """
        if not (self._may_grow() and (more_data or self._awaits_response())):
            return False
        self.goal = min(2 * len(self), self._most)
        return True

    def _may_grow(self) -> bool:
        return self._open_ended and len(self) < self._most

    def _awaits_response(self) -> bool:
        data = self.so_far()
        return self._may_grow() and data is not None and self._response.may_yet_respond(data)
