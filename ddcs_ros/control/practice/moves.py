"""One move of practice, and the object that follows it sample by sample."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.linalg import inverse_root
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.schedule import Schedule

EXPLORE, TEST, RETURN = "explore", "test", "return"
KINDS = (EXPLORE, TEST, RETURN)


@dataclass(frozen=True, eq=False)
class Move:
    """A schedule to run once, for N steps and then some of its hold.

    Attributes:
        kind: a trial that is to `explore` the plant or to `test` a schedule as it is; or the
            `return` to the start.
        trial: its number, from 1. A return has that of the trial before it.
        reach: the share of the way to the target that it goes.
        excitation: the share of the experiment's excitation that is added to its inputs.
        radii: the half-width of its tube in each state, at each of its samples.
    """

    schedule: Schedule
    kind: str
    trial: int
    reach: float
    excitation: float
    radii: Array

    @property
    def steps(self) -> int:
        """How many inputs it sends."""
        return len(self.radii) - 1

    @property
    def means(self) -> Array:
        """The middle of its tube, at each of its samples."""
        return self.schedule.means[np.minimum(np.arange(len(self.radii)), self.schedule.horizon)]


@dataclass(frozen=True, eq=False)
class MoveResult:
    """The samples of a move, with NaN for a lost state, and why it was broken off, if it was."""

    states: Array
    inputs: Array
    stray: str | None


@dataclass(frozen=True, eq=False)
class MoveRecord:
    """A move that is over, for the user. The other attributes are those of `Move`.

    Attributes:
        number: among all moves of the run, from 0.
        miss: at step N, the distance from the target in its standard deviations; for a return,
            from the start. None if it ended before.
        stray: where it left its tube, if it did.
    """

    number: int
    kind: str
    trial: int
    reach: float
    miss: float | None
    stray: str | None
    means: Array
    radii: Array

    def __str__(self) -> str:
        name = "The way back" if self.kind == RETURN else f"Trial {self.trial}"
        if self.stray or self.miss is None:
            return f"{name} was broken off{': ' + self.stray if self.stray else ''}."
        miss = f"{self.miss:.{0 if self.miss >= 10 else 2}f}"
        did = "tested the schedule" if self.kind == TEST else f"went {self.reach:.0%} of the way"
        return f"{name} {did}, and missed the target by {miss} standard deviations."


class MoveMonitor:
    """For each sample of a move, call `observe`; then, unless it is `over`, `applied`.

    Args:
        signal: the experiment's excitation, at its full amplitude.

    Attributes:
        stray: why it was broken off, if it was.
    """

    def __init__(self, move: Move, signal: Iterator[Array]) -> None:
        self.move = move
        self.over: bool = False
        self.stray: str | None = None
        self._signal, self._means = signal, move.means
        self._states: list[Array] = []
        self._inputs: list[Array] = []

    def observe(self, step: int, state: Array) -> None:
        """Take in the sample of this step. Over any that were lost, the last input stayed."""
        move, at = self.move, min(step, self.move.steps)
        while len(self._states) < at:
            self._states.append(np.full_like(state, np.nan))
            self._inputs.append(self._inputs[-1])
        self._states.append(state)
        distance = np.abs(state - self._means[at]) / move.radii[at]
        if distance.max() > 1:
            i = int(distance.argmax())
            self.end(
                f"at step {step}, {move.schedule.model.state_names[i]} read {state[i]:.4g} where "
                f"the plan had {self._means[at, i]:.4g}"
            )
        self.over = self.over or step >= move.steps

    def end(self, why: str | None = None) -> None:
        """End the move early. With a reason, it counts as broken off."""
        self.stray, self.over = why, True

    def excite(self) -> Array | float:
        """What to add to the input of the present step."""
        share = 0.0 if self.over else self.move.excitation
        return share * next(self._signal) if share else 0.0

    def applied(self, command: Array) -> None:
        """Note what was sent, after clamping."""
        self._inputs.append(command)

    def result(self) -> MoveResult:
        """What has happened so far."""
        inputs = np.reshape(self._inputs, (-1, self.move.schedule.model.n_inputs))
        return MoveResult(np.array(self._states), inputs, self.stray)

    def record(self, number: int, goal: SizedProblem) -> MoveRecord:
        """What to keep of it, once it is over."""
        move, miss = self.move, None
        landed = [each for each in self._states[move.schedule.horizon :] if np.isfinite(each).all()]
        if landed:
            aim = move.means[-1] if move.kind == RETURN else goal.target_mean
            miss = float(np.linalg.norm(inverse_root(goal.target_covariance) @ (landed[0] - aim)))
        return MoveRecord(
            number, move.kind, move.trial, move.reach, miss, self.stray, self._means, move.radii
        )
