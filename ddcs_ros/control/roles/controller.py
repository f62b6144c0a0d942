"""The controller applies u_k = K_k (z_k - mu_k) + v_k, holds, and takes new targets."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ddcs_ros.control.dispatcher import Dispatcher
from ddcs_ros.control.goals import Goal, GoalRequest
from ddcs_ros.control.heartbeat import (
    COLLECTOR,
    CONTROLLER,
    DONE,
    HOLDING,
    SOLVING,
    STEERING,
    SYNTHESIZER,
    Heartbeat,
    episode_frame,
)
from ddcs_ros.control.links import ControllerLink
from ddcs_ros.control.plan import Plan
from ddcs_ros.control.roles.commanding import CommandingRole
from ddcs_ros.control.running_plan import RunningPlan
from ddcs_ros.control.sampler import Sample
from ddcs_ros.control.schedule_executor import ScheduleExecutor
from ddcs_ros.control.settings import RowWriter, RunSetup
from ddcs_ros.errors import DdcsError
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.route import other_regions
from ddcs_ros.synthesis.core.schedule import Schedule


class ControllerRole(CommandingRole):
    """Has the plant from the first accepted schedule to the end of the run.

    The hand-over has no gap. The controller first joins the collector in keeping the plant in
    place, with the same inputs for the same samples. It steers once the collector has let go.

    Attributes:
        requests: takes the synthesizer's answers.
    """

    def __init__(self, setup: RunSetup, link: ControllerLink) -> None:
        super().__init__(CONTROLLER, setup.settings, link)
        settings = self.settings
        self._setup, self._controller_link = setup, link
        self._deployed = setup.deployed_plan()
        self._learns = self._deployed is None
        self._collectors_law = setup.experiment_law()
        self._executor = ScheduleExecutor(
            settings.episodes,
            settings.sample_time,
            partial(self.write_row, "episodes"),
            self._store,
        )
        self._plans = Dispatcher(
            setup,
            self.beat,
            link,
            self._executor,
            stored=self._deployed,
            record=partial(self.write_row, "practice"),
            store=self._store,
        )
        self.requests, self._runner = self._plans.requests, self._plans.runner
        self._steers = False
        self._guarded: Plan | None = None  # whose regions the guards have
        self._shown: tuple[Plan | None, int, bool] = (None, 0, False)

    def heard(self, peer: Heartbeat) -> None:
        """Follow the collector, and begin as soon as there is a plan."""
        if peer.node == COLLECTOR and not self.beat.commanding:
            self._follow_collector(peer)
        if self.beat.begun and self._deployed is not None:
            plan, self._deployed = self._deployed, None
            self._store(plan.schedule, 0)
            self._plans.queue.put(plan)
        if not self._steers:
            self._start(self._link.steady_time())

    def tick(self, now: float) -> None:
        """Look after the awaited schedule and the open goals, and tell the viewer what runs."""
        super().tick(now)
        self.take_results(now)
        self._show_plan()

    def take_results(self, now: float) -> None:
        """Start the awaited plan as soon as it is ready, unless its goal is cancelled."""
        self._plans.heed_cancellations(self.state)
        try:
            self._plans.poll(self.state, now)
            self._start(now)
            if self.requests.awaited is not None and self.beat.commanding:
                self._require_synthesizer(now)
        except DdcsError as error:
            if not self._steers or self._executor.episodes_left:
                raise
            self._plans.fail(error, self.state)

    def on_goal(self, goal: Goal, request: GoalRequest) -> None:
        """Plan for a goal, or finish it with the reason why not."""
        state = self.state
        try:
            if not self.settings.hold:
                raise DdcsError("New targets need safety.on_finish: hold.")
            if not self._learns:
                raise DdcsError("This run has a stored schedule and no data to plan another from.")
            if not self.beat.commanding or state is None or self._executor.episodes_left:
                raise DdcsError("The run takes no goals now; send it while status says holding.")
            self._require_synthesizer(self._link.steady_time())
            problem = self._setup.goal_problem(state, request)
        except DdcsError as error:
            goal.finish(str(error), None)
        else:
            self._plans.add_goal(goal, problem)

    def accepts(self, frame: str) -> bool:
        """Leave out a simulator's states from before its reset."""
        return not self.settings.simulated or frame == episode_frame(self.beat.episodes)

    def overheard(self, sample: Sample) -> None:
        """Note what the collector sends to keep the plant in place."""
        limits, wanted = self.settings.limits, self._collectors_law.rest(sample.state)
        self._remember(sample, np.clip(wanted, limits.input_min, limits.input_max))

    def law(self, sample: Sample) -> Array | None:
        """The schedule's input or the hold's; and before those, the collector's."""
        if not self._steers:
            frozen = self.settings.lock_step and not self.beat.episodes
            return None if frozen else self._collectors_law.rest(sample.state)
        wanted = self._executor.input(sample)
        excitation = self._runner.observe(sample) if self._runner else 0.0
        return None if wanted is None else wanted + excitation

    def answered(self, sample: Sample, command: Array | None, *, on_time: bool) -> None:
        """Move on through the episodes, and tell the goals' clients."""
        if not self._steers:
            self._remember(sample, command)
            return
        executor, beat, episodes = self._executor, self.beat, self.settings.episodes
        executor.applied(sample, command)
        if (plan := executor.plan) is not self._guarded and plan is not None:
            self._guarded = plan
            own = other_regions(plan.schedule.problem.keep_out, self.settings.keep_out)
            self._guards.keep_out_too(own, "the goal's" if self._learns else "the schedule's")
        if runner := self._runner:
            runner.applied(sample, command, on_time=on_time)
            if runner.practising:
                self._plans.follow(sample.state)
                return
        beat.done, beat.total = episodes - executor.episodes_left, episodes
        if executor.phase == DONE:
            self.end()
            return
        beat.phase, beat.idle = executor.phase, executor.phase == HOLDING
        if episodes == 1 or executor.episode >= episodes:
            beat.total = executor.horizon
            beat.done = min(executor.step, executor.horizon)
        if executor.between_episodes:
            beat.episodes += 1
            self.say()
        self._plans.follow(sample.state)

    def held_up(self) -> None:
        """That command makes no transition."""
        if self._runner is not None:
            self._runner.journal.applied(None)

    def resting_input(self, state: Array) -> Array:
        """By the model, with no load: a jam must not be pushed against for ever."""
        offset = self._collectors_law.offset if self._learns else None
        if offset is not None and self._executor.plan is None:
            return offset
        return self._executor.resting_input(state, offset)

    def wind_down(self, now: float) -> None:
        """After the safe input, settle the goals."""
        super().wind_down(now)
        self._plans.end(f"The run is over. {self.beat.reason}".strip(), self.state)
        self._show_plan()  # a simulated run may begin and end between two ticks

    def _show_plan(self) -> None:
        executor = self._executor
        if (running := (executor.plan, executor.began_at, executor.given_up)) != self._shown:
            self._shown, stopped_at = running, executor.held_at if executor.given_up else None
            plan = RunningPlan.of(executor.schedule, executor.began_at, stopped_at)
            self._controller_link.show_plan(plan)

    def _follow_collector(self, collector: Heartbeat) -> None:
        """Its inputs are known only while it waits for the solver."""
        if collector.phase != SOLVING:
            self.overhearing = False
            self._executor.history.clear()
        elif not self.overhearing:
            self._collectors_law.rest_by(collector.resting_law)
            self.overhear(collector.last_stamp)

    def _remember(self, sample: Sample, applied: Array | None) -> None:
        """A simulated episode begins with a reset, so what went before says nothing about it."""
        if applied is not None and not self.settings.simulated:
            self._executor.history.add(sample, applied)

    def _start(self, now: float) -> None:
        """Run the waiting plan, once the plant is ours alone and where the plan fits."""
        if (plan := self._plans.queue.plan) is None or not self._has_plant_alone(now):
            return
        beat, settings = self.beat, self.settings
        if plan.move is not None and settings.simulated and not beat.episodes:
            # Practice has one episode of the simulator. Its first state shows if the move fits.
            beat.episodes, beat.idle, self.state = 1, True, None
            self.say()
        if plan.move is not None and self.state is None:
            return
        drawn = settings.simulated and not (beat.episodes or settings.measured_start)
        state = plan.schedule.problem.initial_mean if drawn or self.state is None else self.state
        if not self._plans.start(state, now) or plan.follows_push:
            return
        if plan.move is None:
            self._open("episodes", self._setup.episode_writer)
            if self._runner is not None and settings.simulated:
                beat.first_state = tuple(plan.schedule.problem.initial_mean.tolist())
        else:
            self._open("practice", self._setup.practice_writer)
        if not self._steers:
            self._steers, beat.episodes = True, 1
            if plan.move is None:
                beat.phase = STEERING
                beat.total = settings.episodes if settings.episodes > 1 else plan.schedule.horizon
            if not beat.commanding:
                self.take_plant()

    def _open(self, table: str, writer: Callable[[str], RowWriter]) -> None:
        if table not in self.writers:
            self.writers[table] = writer(self.beat.folder)

    def _has_plant_alone(self, now: float) -> bool:
        if self._steers or not self._learns:
            return True
        if self.overhearing and not self.beat.commanding:
            self.beat.phase = SOLVING
            self.take_plant()
        return self.beat.commanding and not self.peers.plant_is_taken(now)

    def _require_synthesizer(self, now: float) -> None:
        if not self.peers.alive(SYNTHESIZER, now):
            raise DdcsError("The synthesizer is out of reach, so there is no new plan.")

    def _store(self, schedule: Schedule, episode: int) -> None:
        write, folder = self._setup.write_schedule, self.beat.folder
        self._controller_link.on_disk(lambda: write(folder, schedule, episode))
