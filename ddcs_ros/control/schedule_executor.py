"""Run plans step by step, and hold between them."""

from collections.abc import Callable
from contextlib import suppress

from ddcs_ros.control.forecast import Forecaster
from ddcs_ros.control.heartbeat import DONE, HOLDING, STEERING, WAITING
from ddcs_ros.control.history import PUSH_SAMPLES, History, SampledController
from ddcs_ros.control.plan import Plan
from ddcs_ros.control.resting import resting_input
from ddcs_ros.control.sampler import Sample
from ddcs_ros.control.tube import TubeMonitor
from ddcs_ros.errors import InfeasibleError
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.controller import Controller
from ddcs_ros.synthesis.core.schedule import Schedule


class ScheduleExecutor:
    """Runs `schedule.controller()` on samples. For each, call `input`, send it, call `applied`.

    Each run of a schedule is an episode. The first plan is run `episodes` times, and the plant is
    expected to be reset in between, so those begin with a fresh filter. A new plan begins with
    what is known of the plant: the running controller's estimate, or else one from `history`.
    A move of practice is no episode: it is not recorded here, and it always ends in its hold.

    Args:
        record: takes (episode, step, time, state, input) for steps 0 to N.
        announce: takes each new schedule as it is really run, and its first episode.

    Attributes:
        history: the latest samples. Before the first plan, add those that another law answered.
        schedule: that of `plan`, as it is really run.
        held_at: the state that a hold aims for.
        began_at: the stamp of the sample with which the latest episode or move began.
        given_up: whether that was broken off for a hold.
        tube, forecaster: of the plant and its controller, while there is a running one.
    """

    def __init__(
        self,
        episodes: int,
        sample_time: float,
        record: Callable[[int, int, float, Array, Array | None], None],
        announce: Callable[[Schedule, int], None],
    ) -> None:
        self.phase = WAITING
        self.episode = -1
        self.step = 0
        self.plan: Plan | None = None
        self.episodes_left = episodes
        self.history = History()
        self._record, self._announce = record, announce
        self._next: tuple[Plan, Schedule] | None = None
        self.schedule: Schedule
        self._running: SampledController | None = None
        self._announced = True
        self._first_step = 0
        self._sample_time = sample_time
        self.tube: TubeMonitor | None = None
        self._tube_follows = False
        self.held_at: Array
        self.began_at, self.given_up = 0, False
        self.forecaster: Forecaster | None = None

    @property
    def between_episodes(self) -> bool:
        """Whether the next sample will begin another episode of the same plan."""
        return self.phase == STEERING and self._running is None

    @property
    def horizon(self) -> int:
        """That of the latest plan."""
        return self.schedule.horizon

    @property
    def has_move_waiting(self) -> bool:
        """Whether a move of practice will begin with the next sample."""
        return self._next is not None and self._next[0].move is not None

    @property
    def has_plan_waiting(self) -> bool:
        """Whether any plan will."""
        return self._next is not None

    @property
    def _is_episode(self) -> bool:
        return self.plan is not None and self.plan.move is None

    @property
    def _repeats(self) -> bool:
        return self._is_episode and self.episodes_left > 0

    def prepare(self, plan: Plan) -> None:
        """Replay the history for `plan`, if it needs that. This is slow: call it on a thread."""
        if plan.warm_start and not self._continues(plan):
            plan.warm_start.replay(self.history)

    def follow(self, plan: Plan, state: Array) -> None:
        """Run `plan` from the next sample on. `state` is the latest measurement.

        Raises:
            InfeasibleError: if the plan cannot start there. The executor then goes on as it was.
        """
        warm = self._warm_controller(plan, None)
        if plan.anchored and self.forecaster is not None:  # It will have moved on by then.
            state = self.forecaster.states(1, pushed=plan.follows_push)[0]
        self._next = plan, plan.starting_at(state, warm.filter.mean if warm else None)

    def hold_at(self, state: Array) -> None:
        """Give up any plan, and come to rest as near to `state` as the plant can."""
        self._next = None
        if self.phase == STEERING and self.plan and self.plan.hold and self._running:
            self._running.controller.hold_at(state)
            self.held_at = _rest(self.schedule, state)[0]
            self.phase, self.given_up = HOLDING, True

    def resting_input(self, state: Array, offset: Array | None = None) -> Array:
        """By the latest plan. See `control.resting`."""
        return resting_input(self._next[1] if self._next else self.schedule, state, offset)

    def input(self, sample: Sample) -> Array | None:
        """The input for this sample; None after the last step, unless the target is held."""
        if self._next is not None:
            self._take_up(*self._next, sample)
        elif self.between_episodes:
            self._begin_episode(self.schedule.controller(), sample)
        elif self._running is not None:
            self._running.observe(sample)
        if self._running is None or self.plan is None:
            return None
        if self.phase == STEERING:
            self.step = sample.step - self._first_step
        controller = self._running.controller
        if controller.holding and (self._repeats or not self.plan.hold):
            return None
        return controller.input()

    def applied(self, sample: Sample, command: Array | None) -> None:
        """Note what was sent for this sample, after clamping.

        Raises:
            DdcsError: if the plant has left its tube for good.
        """
        if command is None:
            self._running = self.tube = self.forecaster = None
            self.history.clear()
        elif self._running is not None:
            self._running.advance(sample, command)
            self.history.add(sample, command)
        if self.phase == STEERING:
            if self._is_episode:
                self._log(sample, command)
            if self.step >= self.schedule.horizon and not self._repeats:
                self.phase = DONE if command is None else HOLDING
        if command is not None:
            self._watch(sample, command)

    def _watch(self, sample: Sample, command: Array) -> None:
        schedule, holding = self.schedule, self.phase != STEERING
        if self.tube is None:
            self.tube = TubeMonitor(len(sample.state), len(command), self._sample_time)
        if not self._tube_follows and self.plan is not None:
            self.held_at, resting = _rest(schedule, schedule.problem.target_mean)
            self.tube.follow(schedule, self.plan.tube_radii, resting)
            self._tube_follows = True
        mean = self.held_at if holding else schedule.means[self.step]
        self.tube.observe(self.step, sample.state, mean, command, holding=holding)
        if self.tube.samples_outside == PUSH_SAMPLES:
            self.history.note_push()
        if self.forecaster is not None:
            self.forecaster.note(in_tube=self.tube.distance <= 1)

    def _take_up(self, plan: Plan, schedule: Schedule, sample: Sample) -> None:
        warm = self._warm_controller(plan, sample)
        # The plant has moved a little since `follow`. If that tips it out, what fitted then serves.
        with suppress(InfeasibleError):
            schedule = plan.starting_at(sample.state, warm.estimate(sample.state) if warm else None)
        controller = schedule.controller()
        if warm is not None:
            controller.filter.restart(warm.filter.mean, warm.filter.covariance)
        self.plan, self.schedule, self._next = plan, schedule, None
        self.phase, self._announced = STEERING, False
        self._begin_episode(controller, sample)

    def _begin_episode(self, controller: Controller, sample: Sample) -> None:
        self._running, self._first_step = SampledController(controller), sample.step
        self.began_at, self.given_up = sample.stamp, False
        self.forecaster = Forecaster(controller)
        self._running.observe(sample)
        self._tube_follows = False  # it is told once the first command is out
        if self._is_episode:
            self.episode += 1
            self.episodes_left = max(self.episodes_left - 1, 0)

    def _continues(self, plan: Plan) -> SampledController | None:
        """The running controller, if `plan` can go on from its estimate."""
        running, warm_start = self._running, plan.warm_start
        if running is None or warm_start is None or plan.practised:
            return None
        pushed = self.history.has_push_since(self._first_step)
        return running if warm_start.can_continue(running.controller, pushed=pushed) else None

    def _warm_controller(self, plan: Plan, sample: Sample | None) -> Controller | None:
        """One for `plan` that expects `sample`, or the next; None if the past is unknown."""
        if plan.warm_start is None:
            return None
        running = self._continues(plan)
        source = running or plan.warm_start.replay(self.history)
        if source is None:
            return None
        if sample is not None:
            source.bridge(sample.step)
        if running is None or self.forecaster is None:
            return source.controller
        estimate = self.forecaster.estimate(pushed=plan.follows_push)
        return plan.warm_start.continuing(running.controller, estimate)

    def _log(self, sample: Sample, command: Array | None) -> None:
        horizon = self.schedule.horizon
        if not self._announced:
            self._announce(self.schedule, self.episode)
            self._announced = True
        if self.step <= horizon:
            applied = command if self.step < horizon else None
            self._record(self.episode, self.step, sample.stamp / 1e9, sample.state, applied)


def _rest(schedule: Schedule, goal: Array) -> tuple[Array, Array]:
    """The measured state and the input at the unloaded equilibrium that is nearest to `goal`."""
    law = schedule.law
    state, applied = law.hold.equilibrium(goal)
    return law.estimator.model.output(state), applied
