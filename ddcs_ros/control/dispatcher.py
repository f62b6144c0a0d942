"""Decide which plan the executor runs next: the first, a goal's, or one after a push."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ddcs_ros.control.goals import Goal, Goals
from ddcs_ros.control.heartbeat import STEERING, Heartbeat
from ddcs_ros.control.links import ControllerLink
from ddcs_ros.control.plan import Plan, require_resting_target
from ddcs_ros.control.plan_queue import PlanQueue
from ddcs_ros.control.practice.moves import Move
from ddcs_ros.control.practice.runner import MoveRunner
from ddcs_ros.control.replanning import Replanner
from ddcs_ros.control.schedule_executor import ScheduleExecutor
from ddcs_ros.control.schedule_requests import ScheduleRequests
from ddcs_ros.control.settings import RunSetup
from ddcs_ros.errors import DdcsError
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.schedule import Schedule

_SLOW = 4  # sample times that a design takes
_LONGEST_LEAD = 50  # samples by which a start is predicted


class Dispatcher:
    """Takes each plan from its request to its start. One is under way at a time.

    Args:
        stored: the plan of a run that has no data to design another from.
        record: takes the rows of `practice.csv`.
        store: takes a schedule and its first episode.

    Attributes:
        requests: takes the synthesizer's answers.
        queue: has the plan that waits for the plant.
        runner: follows the moves, in a run with practice.
    """

    def __init__(
        self,
        setup: RunSetup,
        beat: Heartbeat,
        link: ControllerLink,
        executor: ScheduleExecutor,
        *,
        stored: Plan | None,
        record: Callable[..., None],
        store: Callable[[Schedule, int], None],
    ) -> None:
        self._settings = settings = setup.settings
        self._beat, self._executor, self._store = beat, executor, store
        self._learns = stored is None
        first = setup.first_problem() if stored is None else stored.schedule.problem
        self.requests = ScheduleRequests(beat, link, None if stored else first, self._prepare)
        self.runner = None
        if settings.trials:
            self.runner = MoveRunner(
                setup,
                beat,
                executor,
                goal=first,
                ask=self.requests.ask,
                record=record,
                store=lambda moves: link.on_disk(partial(setup.write_practice, beat.folder, moves)),
            )
        self.queue = PlanQueue(executor, None if stored else self._ask, settings.sample_time)
        self._goals = Goals(executor)
        self._replanner = Replanner(executor, self._replan, self._withdraw)
        self._news, self._slow = "", _SLOW * settings.sample_time

    def add_goal(self, goal: Goal, problem: SizedProblem) -> None:
        """Plan for it, in place of whatever else is under way."""
        self._withdraw()
        (self.runner.begin if self.runner else self._ask)(problem)
        self._goals.add(goal, problem.initial_mean)

    def poll(self, state: Array | None, now: float) -> None:
        """Queue the awaited plan if it has come. Raises `DdcsError` if there will be none."""
        if self.runner is not None:
            self.runner.tick(state)
        if plan := self.requests.poll(now):
            self.queue.put(plan)
        elif self._replanner.waiting and self.queue.plan is None:
            rest, overdue = self.requests.awaited, now - self.requests.asked_at > self._slow
            if rest is not None and overdue and (moved := self._running_plan_for(rest)):
                self.queue.put(moved, superseded=True)

    def start(self, state: Array, now: float) -> Plan | None:
        """The queued plan, if the executor takes it. Raises `DdcsError` if it never will."""
        if (plan := self.queue.start(state, now)) is None:
            return None
        self.requests.forget()
        if plan.follows_push:
            self._goals.replanned(plan)
            self._replanner.started()
            return plan
        # Repeated episodes measure one schedule, and trials prove one only from rest.
        replaceable = self._learns and not self.runner and self._executor.episodes_left <= 1
        self._replanner.begin(plan.schedule.problem if replaceable else None)
        self._goals.started(plan, state)
        if plan.move is None:
            self._beat.reason = ""
            if self.runner is not None:
                self.runner.abandon(None)
        return plan

    def follow(self, state: Array) -> None:
        """After each command: look for a push, and tell the goals' clients.

        Raises:
            DdcsError: if the plant has been pushed, and must be stopped.
        """
        replanner = self._replanner
        replanner.observe(state, goal_waits=self._goals.pending is not None)
        if (news := replanner.news if replanner.unsettled else "") != self._news:
            self._beat.reason = self._news = news
        practising = self.runner is not None and self.runner.practising
        self._goals.follow(state, practising=practising, remark=replanner.news)

    def heed_cancellations(self, state: Array | None) -> None:
        """Hold the plant, if no goal is left that wants it moved."""
        goals, stop = self._goals, False
        if goals.pending is not None and goals.pending.cancelled:
            stop = goals.active is None or goals.active.cancelled
            outcome = "holding" if stop else "the goal before it goes on"
            self._drop_pending(f"Cancelled; {outcome}.", state)
        if goals.active is not None and goals.active.cancelled:
            stop = True
            goals.end_active("Cancelled; holding.", state)
        if stop and state is not None:
            if self._replanner.waiting:
                self._withdraw()
            self._executor.hold_at(state)
            self._replanner.begin(None)

    def fail(self, error: DdcsError, state: Array | None) -> None:
        """The plan that is under way will not start. The plant goes on as it was."""
        reason = str(self._likeliest_cause(error))
        if self._replanner.waiting:
            self._replanner.refused(reason)
        self._drop_pending(reason, state)

    def end(self, message: str, state: Array | None) -> None:
        """The run is over."""
        self._drop_pending(message, state)
        self._goals.end_active(message, state)

    def _ask(self, problem: SizedProblem) -> None:
        if self.runner is None:
            self.requests.ask(replace(problem, initial_mean=self._likely_start(problem)))
        else:
            self.runner.go_on(problem.initial_mean)

    def _replan(self, rest: SizedProblem) -> None:
        """A slow design is not waited for, if the running plan can be moved to the plant instead.

        Should that break a bound, the queue asks for a design after all.
        """
        self._executor.history.note_push()  # One towards a region need not leave the tube.
        if self.requests.delay > self._slow and (moved := self._running_plan_for(rest)):
            self.queue.put(moved)
        else:
            self._ask(rest)

    def _running_plan_for(self, rest: SizedProblem) -> Plan | None:
        """If it can serve for that. With memory, its filter has yet to catch up with the push."""
        plan = self._executor.plan
        assert plan is not None
        own = plan.schedule.problem
        whole = (own.horizon, len(own.waypoints)) == (rest.horizon, len(rest.waypoints))
        movable = whole and plan.anchored and plan.schedule.memory is None
        return plan.after(self._replanner.push) if movable else None

    def _likely_start(self, problem: SizedProblem) -> Array:
        """Where a moving plant will be when the plan comes, if that takes as long as the last."""
        executor, pushed = self._executor, self._replanner.waiting
        if executor.forecaster is None or not (pushed or executor.phase == STEERING):
            return problem.initial_mean
        lead = min(1 + round(self.requests.delay / self._settings.sample_time), _LONGEST_LEAD)
        start: Array = executor.forecaster.states(lead, pushed=pushed)[-1]
        clear = all(each.separation(start[each.states])[0] > 0 for each in problem.keep_out)
        return start if clear else problem.initial_mean

    def _withdraw(self) -> None:
        self.requests.forget()
        self.queue.clear()
        self._replanner.withdrawn()

    def _drop_pending(self, message: str, state: Array | None) -> None:
        self._withdraw()
        self._goals.end_pending(message, state)
        if self.runner is not None:
            self.runner.abandon(state)

    def _likeliest_cause(self, refusal: DdcsError) -> DdcsError:
        """If a goal's target could not be held anyway, no advice on its design would help."""
        problem, running = self.requests.awaited, self._executor.plan
        if problem and running and self._goals.pending and self.runner is None:
            try:
                require_resting_target(running.schedule.law, problem)
            except DdcsError as error:
                return error
        return refusal

    def _prepare(self, planned: Schedule | Move, request_id: int) -> Plan:
        anchored = self._settings.measured_start or request_id > 0
        if isinstance(planned, Move) or planned.evidence == "trials":
            anchored = False  # The trials speak for the schedule as it is.
        if isinstance(planned, Schedule) and self._executor.episode < 0:
            self._store(planned, 0)  # the report should show it even if it is never run
        plan = Plan(
            planned,
            anchored=anchored,
            hold=self._settings.hold,
            practised=self.runner is not None,
            push=self._replanner.push if self._replanner.waiting else "",
        )
        self._executor.prepare(plan)
        return plan
