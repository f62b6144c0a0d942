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
_STILL = 0.1  # target deviations: if none varies by more, wandering is taken for filtered noise
_FEWEST = 20  # transitions from which noise can be told from a response
_SOONEST = 80  # transitions before an experiment is cut short


@dataclass(frozen=True, eq=False)
class ResponseTest:
    """The plant responds if any state has moved, or is correlated with the inputs before it.

    Attributes:
        due: the transitions after which a plant that can be learned will have shown that.
        horizon: the longest delay to look for, in steps.
        deviations: the target's standard deviation in each state.
        automatic: whether the amplitude is `auto`.
    """

    due: int
    horizon: int
    deviations: Array
    automatic: bool = False

    @classmethod
    def suiting(cls, problem: SizedProblem, samples: int, ramp: int = 0) -> ResponseTest:
        """Due after two horizons, and a fifth of an experiment of that length.

        The `ramp` of an automatic amplitude, in samples, comes before those.
        """
        due = min(ramp + max(2 * problem.horizon, samples // 5, _SOONEST), max(samples, _FEWEST))
        return cls(due, problem.horizon, np.sqrt(problem.target_covariance.diagonal()), ramp > 0)

    def responds(self, data: Dataset) -> bool:
        """Whether the data show a response. Any change counts as one in very few samples."""
        states = data.next_states
        return bool(np.ptp(states, axis=0).any()) and bool(
            len(data) < _FEWEST
            or (states.std(axis=0) > _MOVED * self.deviations).any()
            or self._correlated(states, data.inputs)
        )

    def may_yet_respond(self, data: Dataset) -> bool:
        """Whether there is no response, but it is too early to tell: the plant may be late."""
        return len(data) < self.due and not self.responds(data)

    def require(self, data: Dataset) -> None:
        """Raise `NotExcitingError` if the plant does not respond."""
        if self.responds(data):
            return
        raise NotExcitingError(
            f"The plant does not respond: in {len(data)} samples, no state moved with the inputs.",
            remedies=(
                "Check that its controller is active (ros2 control list_controllers), that its "
                "brakes are off, and that plant.command_topic is the topic that it obeys.",
                "If all that is so, give experiment.amplitude as a number: auto stops at a "
                "quarter of each input's range."
                if self.automatic
                else "If all that is so, raise experiment.amplitude.",
            ),
            certain=True,
        )

    def _correlated(self, states: Array, inputs: Array) -> bool:
        """With time, or at any delay with the inputs or their sums over 2, 4, 8 steps and on.

        Filtered noise wanders, and seems to follow time and the sums. Prewhitening cures that, but
        can hide a slow response. So it is kept for a plant that has next to stood still.
        """
        length, outputs = len(states), _standardized(states)
        if (states.std(axis=0) < _STILL * self.deviations).all():
            poles = (outputs[1:] * outputs[:-1]).mean(axis=0)
            pairs = zip(outputs.T, poles, strict=True)
            z = np.array([self._scores(each[:, None], inputs, pole) for each, pole in pairs])
        else:
            trends = np.abs(outputs.T @ _time(length)) / math.sqrt(length)
            z = np.append(self._scores(outputs, inputs, 0.0), trends)
        return bool(z.max() > min(math.sqrt(2 * math.log(z.size)) + 1, 0.7 * math.sqrt(length)))

    def _scores(self, outputs: Array, inputs: Array, pole: float) -> Array:
        """Standard normal in size, if the outputs are noise filtered with this pole."""
        length = len(outputs) - 1
        time = _time(length)

        def prepared(columns: Array) -> Array:
            whitened = _standardized(columns[1:] - pole * columns[:-1])
            return _standardized(whitened - time @ (time.T @ whitened) / length)

        outputs, sums, scores = prepared(outputs), _standardized(inputs), []
        longest = min(self.horizon, length // 2)
        for span in (2**power for power in range(length.bit_length() + 1)):
            feature = prepared(sums)
            lags = range(0, longest, max(span // 4, 1))
            scores += [outputs[lag:].T @ feature[: length - lag] for lag in lags]
            sums = sums + np.pad(sums, ((span, 0), (0, 0)))[: len(sums)]
        return np.abs(scores) / math.sqrt(length)


def _time(length: int) -> Array:
    return _standardized(np.arange(length, dtype=float)[:, None])


def _standardized(columns: Array) -> Array:
    varies = np.ptp(columns, axis=0) > 0
    return varies * (columns - columns.mean(axis=0)) / np.where(varies, columns.std(axis=0), 1)
