"""Put the commands of a bag on the clock of its states.

States carry the plant's own time in their stamps. Commands carry none that can be relied on, so
each is placed by when the recorder received it, among the states that it received around then.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ddcs_ros.files.logs.clock import TOLERANCE, typical_step
from ddcs_ros.files.logs.lock_step import answers
from ddcs_ros.files.logs.sampling import Signal, note_pauses, on_time, onward, sample
from ddcs_ros.files.logs.source import Source, counted
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.dataset import Dataset

_FEW = 0.2  # The share of the messages that may go unused for ordinary reasons.


class Topic(NamedTuple):
    """Messages in the order of arrival. Times are in nanoseconds; a missing stamp is zero."""

    received: NDArray[np.int64]
    stamps: NDArray[np.int64]
    values: Array


class TopicRecording:
    """States and commands that were logged apart, as in a bag.

    `merged` says that the commands were put together from several streams, so that the pauses
    between them show nothing.
    """

    def __init__(
        self, source: Source, states: Topic, commands: Topic, merged: bool = False
    ) -> None:
        self.source, self._merged = source, merged
        stamps = states.stamps
        if (stamps == stamps[0]).all():
            source.note("its states have no stamps, so the times of their arrival are used.")
            stamps = states.received
        fresh = np.concatenate([[True], np.diff(stamps) != 0])
        if np.isfinite(states.values[fresh, 0]).sum() < 2:
            raise source.error("it holds no two states with different times; record for longer.")
        changes = np.abs(np.diff(states.values, axis=0))[~fresh[1:]]
        if moved := int(np.sum((changes > 0).any(axis=1))):
            source.note(
                f"skipped {counted(moved, 'state')} with new values and the time of the one "
                "before. Check for a coarse clock, or a second publisher.",
                warn=moved > _FEW * len(stamps),
            )
        self._times = (stamps[fresh] - stamps[0]) / 1e9
        self._received = (states.received[fresh] - states.received[0]) / 1e9
        self._waits = not fresh.all()  # As a simulator does, repeating its state.
        self._states = states.values[fresh]
        self._commands = Signal((commands.received - states.received[0]) / 1e9, commands.values)
        self.last_state: Array = states.values[~np.isnan(states.values[:, 0])][-1]

    def clock(self) -> Array:
        """The times that show the log's own sample time: the slower of states and commands."""
        period = typical_step(self._times)
        if self._is_lock_step(period):
            return self._times
        commands = np.unique(self._placed(self._times, period).times)
        steps = np.diff(commands)
        steady = len(steps) > 2 and on_time(steps, typical_step(commands)).mean() > 0.5
        return commands if steady and typical_step(commands) > period else self._times

    def transitions(self, step: float | None) -> Dataset:
        """The steps of `step` seconds."""
        step = step or 1.0
        if self._is_lock_step(step):
            times, arrivals = self._times, Signal(self._received, self._states)
            steps = np.flatnonzero(on_time(np.diff(times), step))
            inputs = answers(self.source, arrivals, self._commands, steps)
            return sample(self.source, Signal(times, self._states), Signal(times, inputs), step)
        times = onward(self._times, step)
        commands = self._placed(times, step)
        if not self._merged:
            note_pauses(self.source, "the input", commands, step)
        late = int(np.sum(self._commands.times > self._received[-1]))
        if late > _FEW * len(commands.times):
            self.source.note(f"its states end before the last {counted(late, 'command')}.")
        return sample(self.source, Signal(times, self._states), commands, step)

    def _is_lock_step(self, step: float) -> bool:
        """Whether this is a simulation that steps on each command, whatever the wall clock says."""
        steps = np.count_nonzero(on_time(np.diff(self._times), step))
        pace = typical_step(self._received) / step
        return bool(
            steps > len(self._times) / 3
            and (pace < 0.5 or (self._waits and abs(pace - 1) > TOLERANCE))
            and abs(len(self._commands.times) - steps) < 0.2 * steps + 10
        )

    def _placed(self, times: Array, step: float) -> Signal:
        """The commands on the states' clock. One that closely follows a state counts from it."""
        arrivals, values = self._commands
        period = typical_step(times)
        before = np.clip(np.searchsorted(self._received, arrivals, "right") - 1, 0, len(times) - 2)
        placed = np.interp(arrivals, self._received, times)
        delay, span = placed - times[before], np.diff(times)[before]
        # Commands that come several times a step are moved by a share of their own interval.
        own = 2 * np.quantile(np.diff(arrivals), 0.9) if len(arrivals) > 1 else np.inf
        placed = np.where(delay <= TOLERANCE * min(step, own), times[before], placed)
        placed = np.where(span - delay <= TOLERANCE * min(period, own), times[before + 1], placed)
        return Signal(np.maximum.accumulate(placed), values)
