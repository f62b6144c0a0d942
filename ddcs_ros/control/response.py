"""Whether the plant answers its inputs at all. One whose controller is inactive does not."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ddcs_ros.errors import NotExcitingError
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.dataset import Dataset
from ddcs_ros.synthesis.core.problem import SizedProblem

_MOVED = 3.0  # target deviations: a state that varies by more is not standing still
_FEWEST = 20  # transitions from which noise can be told from a response
_SOONEST = 80  # transitions before an experiment is cut short


@dataclass(frozen=True, eq=False)
class ResponseTest:
    """The plant responds if any state has moved, or is correlated with the inputs before it.

    Attributes:
        due: the transitions after which a plant that can be learned will have shown that.
        horizon: the longest delay to look for, in steps.
        deviations: the target's standard deviation in each state.
    """

    due: int
    horizon: int
    deviations: Array

    @classmethod
    def suiting(cls, problem: SizedProblem, samples: int) -> ResponseTest:
        """Due after two horizons, and a fifth of an experiment of that length."""
        due = min(max(2 * problem.horizon, samples // 5, _SOONEST), max(samples, _FEWEST))
        return cls(due, problem.horizon, np.sqrt(problem.target_covariance.diagonal()))

    def require(self, data: Dataset) -> None:
        """Raise `NotExcitingError` if the plant does not respond."""
        states = data.next_states
        if np.ptp(states, axis=0).any() and (
            len(data) < _FEWEST
            or (states.std(axis=0) > _MOVED * self.deviations).any()
            or self._correlated(states, data.inputs)
        ):
            return
        raise NotExcitingError(
            f"The plant does not respond: in {len(data)} samples, no state moved with the inputs.",
            remedies=(
                "Check that its controller is active (ros2 control list_controllers), that its "
                "brakes are off, and that plant.command_topic is the topic that it obeys.",
                "If all that is so, raise experiment.amplitude.",
            ),
            certain=True,
        )

    def _correlated(self, states: Array, inputs: Array) -> bool:
        """With time, or at any delay with the inputs or their sums over 2, 4, 8 steps and on."""
        length, time = len(states), _standardized(np.arange(len(states), dtype=float)[:, None])

        def detrended(columns: Array) -> Array:
            columns = _standardized(columns)
            return _standardized(columns - time @ (time.T @ columns) / length)

        outputs, sums = detrended(states), _standardized(inputs)
        longest = min(self.horizon, length // 2)
        scores = [np.tile(_standardized(states).T @ time, inputs.shape[1])]
        for span in (2**power for power in range(length.bit_length() + 1)):
            feature = detrended(sums)
            lags = range(0, longest, max(span // 4, 1))
            scores += [outputs[lag:].T @ feature[: length - lag] for lag in lags]
            sums = sums + np.pad(sums, ((span, 0), (0, 0)))[:length]
        z = np.abs(scores) / math.sqrt(length)  # standard normal, if the states are white noise
        return bool(z.max() > min(math.sqrt(2 * math.log(z.size)) + 1, 0.7 * math.sqrt(length)))


def _standardized(columns: Array) -> Array:
    varies = np.ptp(columns, axis=0) > 0
    return varies * (columns - columns.mean(axis=0)) / np.where(varies, columns.std(axis=0), 1)
