"""Run plans step by step, and hold between them."""

from collections.abc import Callable
from contextlib import suppress

from ddcs_ros.control.crew import DONE, HOLDING, STEERING, WAITING
from ddcs_ros.control.plan import Plan
from ddcs_ros.control.sampler import Sample
from ddcs_ros.errors import InfeasibleError
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.schedule import Schedule


class Pilot:
    """The controller's law. For each sample, call `input`, send it, then call `applied`.

    Each run of a schedule is an episode. The first plan is run `episodes` times, and the plant is
    expected to be reset in between.

    Args:
        record: takes (episode, step, time, state, input) for steps 0 to N.
        announce: takes each new schedule as it is really run, and its first episode.
    """

    def __init__(
        self,
        episodes: int,
        record: Callable[[int, int, float, Array, Array | None], None],
        announce: Callable[[Schedule, int], None],
    ) -> None:
        self.phase = WAITING
        self.episode = -1
        self.step = 0
        self.plan: Plan | None = None
        self.episodes_left = episodes
        self._record, self._announce = record, announce
        self._next: tuple[Plan, Schedule] | None = None
        self._schedule: Schedule
        self._announced = True
        self._first_step: int | None = None
        self._last: tuple[Array, Array] | None = None

    @property
    def between_episodes(self) -> bool:
        """Whether the next sample will begin another episode of the same plan."""
        return self.phase == STEERING and self._first_step is None

    @property
    def horizon(self) -> int:
        """That of the latest plan."""
        return self._schedule.horizon

    def follow(self, plan: Plan, schedule: Schedule) -> None:
        """Run `plan` from the next sample on. `schedule` is its form for the latest state."""
        self._next = plan, schedule

    def hold_at(self, state: Array) -> None:
        """Give up any plan, and come to rest as near to `state` as the plant can."""
        self._next = None
        if self.phase == STEERING and self.plan and self.plan.regulator:
            self.plan.regulator.aim(state)
            self.phase, self._first_step = HOLDING, None

    def input(self, sample: Sample) -> Array | None:
        """The input for this sample; None after the last step, unless the target is held."""
        if self._next is not None:
            self._take_up(*self._next, sample)
        if self.phase == STEERING:
            if self._first_step is None:
                self._first_step = sample.step
                self.episode += 1
                self.episodes_left = max(self.episodes_left - 1, 0)
            self.step = k = sample.step - self._first_step
            schedule = self._schedule
            if k < schedule.horizon:
                deviation = sample.state - schedule.means[k]
                return schedule.gains[k] @ deviation + schedule.feedforward[k]
        if self.plan is None or self.plan.regulator is None or self.episodes_left:
            return None
        return self.plan.regulator.input(sample.state)

    def applied(self, sample: Sample, command: Array | None) -> None:
        """Note what was sent for this sample, after clamping."""
        regulator = self.plan.regulator if self.plan else None
        if self.phase == STEERING:
            self._log(sample, command)
            if self.step >= self._schedule.horizon:
                self._first_step = None
                if not self.episodes_left:
                    self.phase = HOLDING if regulator else DONE
        elif regulator and self._last and sample.follows:
            regulator.learn(*self._last, sample.state)
        self._last = None if command is None else (sample.state, command)

    def _take_up(self, plan: Plan, schedule: Schedule, sample: Sample) -> None:
        # The plant has moved a little since `follow`. If that tips it out, what fitted then serves.
        with suppress(InfeasibleError):
            schedule = plan.starting_at(sample.state)
        self.plan, self._schedule, self._next = plan, schedule, None
        self.phase, self._first_step, self._announced = STEERING, None, False

    def _log(self, sample: Sample, command: Array | None) -> None:
        horizon = self._schedule.horizon
        if not self._announced:
            self._announce(self._schedule, self.episode)
            self._announced = True
        if self.step <= horizon:
            applied = command if self.step < horizon else None
            self._record(self.episode, self.step, sample.stamp / 1e9, sample.state, applied)
