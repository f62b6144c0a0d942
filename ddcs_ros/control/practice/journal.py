"""The transitions that a controller has seen since they were last collected."""

from collections import deque

import numpy as np

from ddcs_ros.control.sampler import Sample
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.dataset import Dataset

_MOST_KEPT = 20_000


class Journal:
    """For each sample that counts, call `observe` and then `applied`."""

    def __init__(self, state_names: tuple[str, ...], input_names: tuple[str, ...]) -> None:
        self._state_names, self._input_names = state_names, input_names
        self._transitions: deque[tuple[Array, Array, Array]] = deque(maxlen=_MOST_KEPT)
        self._last: Sample | None = None
        self._input: Array | None = None

    def observe(self, sample: Sample) -> None:
        """It completes a transition if it is the very next after one that was answered."""
        last, applied = self._last, self._input
        if last and applied is not None and sample.follows and sample.step == last.step + 1:
            self._transitions.append((last.state, applied, sample.state))
        self._last, self._input = sample, None

    def applied(self, command: Array | None) -> None:
        """Note the input that was sent, on time, for the last sample; None takes that back."""
        self._input = command

    def collect(self) -> Dataset | None:
        """The transitions, if there are any. They are then forgotten."""
        transitions, self._transitions = self._transitions, deque(maxlen=_MOST_KEPT)
        if not transitions:
            return None
        states, inputs, next_states = map(np.array, zip(*transitions, strict=True))
        return Dataset(
            states,
            inputs,
            next_states,
            state_names=self._state_names,
            input_names=self._input_names,
        )
