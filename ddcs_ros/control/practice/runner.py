"""The controller's side of practice: follow each move, record it, and say how it went."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ddcs_ros.control.heartbeat import PRACTISING, STEERING, Heartbeat
from ddcs_ros.control.links import PracticeReport
from ddcs_ros.control.practice.journal import Journal
from ddcs_ros.control.practice.moves import RETURN, Move, MoveMonitor, MoveRecord, MoveResult
from ddcs_ros.control.sampler import Sample
from ddcs_ros.control.schedule_executor import ScheduleExecutor
from ddcs_ros.control.settings import RunSetup
from ddcs_ros.errors import DdcsError
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.problem import SizedProblem

_MOST_RECORDS = 100
_MOST_OUTSIDE = 5  # samples in a row, so that a knock ends no run
_LEEWAY = 2.0
"""Between moves, the plant may stray by this many radii more than it had as the last one ended."""


class MoveRunner:
    """Works beside the executor, which runs the move's schedule.

    For each sample, call `observe` after the executor's `input`, and `applied` after its `applied`.

    Args:
        beat: shows the trial, and how the last one went.
        ask: requests the next move.
        record: takes (move, step, time, state, input) for each sample of a move.
        store: takes the latest moves that are over.

    Attributes:
        journal: what the next request takes to the synthesizer.
        practising: whether the plant is on a move, or between two.
    """

    def __init__(
        self,
        setup: RunSetup,
        beat: Heartbeat,
        executor: ScheduleExecutor,
        *,
        goal: SizedProblem | None,
        ask: Callable[[SizedProblem, PracticeReport], None],
        record: Callable[[int, int, float, Array, Array | None], None],
        store: Callable[[Sequence[MoveRecord]], None],
    ) -> None:
        self.journal = Journal(setup.settings.states, setup.settings.inputs)
        self._budget, self._signal = setup.settings.trials, setup.practice_signal()
        self._beat, self._executor, self._goal = beat, executor, goal
        self._ask, self._record, self._store = ask, record, store
        self._records: deque[MoveRecord] = deque(maxlen=_MOST_RECORDS)
        self._move: Move | None = None
        self._monitor: MoveMonitor | None = None
        self._result: MoveResult | None = None
        self._allowed: Array | None = None
        self._number, self._first_step = -1, 0
        self._outside = self._guarded_for = 0
        self.practising = False

    def begin(self, goal: SizedProblem) -> None:
        """Ask for the first answer to a new goal, in place of any other."""
        self.abandon(goal.initial_mean)
        self._goal = goal
        self._ask(goal, PracticeReport(self.journal.collect(), continues=False))

    def go_on(self, state: Array, result: MoveResult | None = None) -> None:
        """Ask for what comes next from here. With no `result`, the last answer was not run."""
        if self._goal is not None:
            report = PracticeReport(self.journal.collect(), continues=True, result=result)
            self._ask(replace(self._goal, initial_mean=state), report)

    def tick(self, state: Array | None) -> None:
        """Report a move that has ended. That takes too long to do between two samples."""
        if self._result is not None and state is not None:
            result, self._result = self._result, None
            self.go_on(state, result)

    def abandon(self, state: Array | None) -> None:
        """Practise no more. A move that is under way is given up for a hold at `state`."""
        if state is not None and (self._monitor is not None or self._executor.has_move_waiting):
            self._executor.hold_at(state)
        if state is not None and self._monitor is not None:
            self._close(self._monitor, state)
        if self.practising and not self._beat.over:
            self._beat.reason = ""
        self._goal = self._result = None
        self.practising = False

    def observe(self, sample: Sample) -> Array | float:
        """Take in a sample, and give what to add to its input.

        Raises:
            DdcsError: if the plant runs away while it waits for the next move.
        """
        move = self._executor.plan.move if self._executor.plan else None
        if move is not self._move:
            self._move, self._first_step, self._allowed = move, sample.step, None
            self._monitor = None if move is None else MoveMonitor(move, self._signal)
            self.practising = move is not None
            self._number += self.practising
        if self._monitor is not None or self._executor.phase == STEERING:
            self.journal.observe(sample)
        if self._monitor is None:
            self._require_held(sample.state)
            return 0.0
        self._monitor.observe(sample.step - self._first_step, sample.state)
        return self._monitor.excite()

    def applied(self, sample: Sample, command: Array | None, *, on_time: bool) -> None:
        """Note what was sent. A move that has left its tube is given up for a hold."""
        monitor, beat = self._monitor, self._beat
        self.journal.applied(command if on_time else None)
        if monitor is not None and command is not None:
            counted = command if on_time and not monitor.over else None
            step = sample.step - self._first_step
            self._record(self._number, step, sample.stamp / 1e9, sample.state, counted)
            if monitor.stray:
                self._executor.hold_at(sample.state)
            if monitor.over:
                self._result = monitor.result()
                self._close(monitor, sample.state)
            else:
                monitor.applied(command)
        if self._move is not None and self.practising:
            beat.phase, beat.idle = PRACTISING, self._monitor is None
            beat.done, beat.total = self._move.trial, self._budget

    def _close(self, monitor: MoveMonitor, state: Array) -> None:
        self._monitor, self._outside, self._guarded_for = None, 0, monitor.move.steps
        self._allowed = np.abs(state - self._executor.held_at) + _LEEWAY * monitor.move.radii[-1]
        if self._goal is not None:
            self._records.append(record := monitor.record(self._number, self._goal))
            self._store(tuple(self._records))
            if (record.kind != RETURN or record.stray) and not self._beat.over:
                self._beat.reason = str(record)

    def _require_held(self, state: Array) -> None:
        """Once practice is over, this lasts only until the plant has had time to settle."""
        self._guarded_for -= not self.practising
        if self._allowed is None or self._move is None or self._guarded_for < 0:
            return
        held_at, names = self._executor.held_at, self._move.schedule.model.state_names
        outside = np.abs(state - held_at) > self._allowed
        self._outside = self._outside + 1 if outside.any() else 0
        if self._outside > _MOST_OUTSIDE:
            i = int(outside.argmax())
            raise DdcsError(
                f"The plant cannot be held between the moves of practice: {names[i]} reads "
                f"{state[i]:.4g}, and should be {held_at[i]:.4g}. With no resets, it must be able "
                "to rest on its way to the target."
            )
