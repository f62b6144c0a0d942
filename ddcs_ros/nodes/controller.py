"""The controller applies u_k = K_k (z_k - mu_k) + v_k, holds, and takes new targets."""

from concurrent.futures import ThreadPoolExecutor
from time import monotonic

import numpy as np

from ddcs_ros.action import Steer
from ddcs_ros.control.crew import (
    COLLECTOR,
    CONTROLLER,
    DONE,
    HOLDING,
    SOLVING,
    STEERING,
    SYNTHESIZER,
    Beat,
)
from ddcs_ros.control.plan import Plan
from ddcs_ros.control.plan_queue import PlanQueue
from ddcs_ros.control.sampler import Sample
from ddcs_ros.control.schedule_executor import ScheduleExecutor
from ddcs_ros.errors import DdcsError
from ddcs_ros.files.deployment import deployed_plan
from ddcs_ros.files.experiment_setup import experiment_law
from ddcs_ros.files.run_folder import RunFolder
from ddcs_ros.files.schedule_file import StoredSchedule
from ddcs_ros.files.tables import EpisodeWriter
from ddcs_ros.nodes import process
from ddcs_ros.nodes.commander import Commander
from ddcs_ros.nodes.schedule_client import ScheduleClient, requested_problem
from ddcs_ros.nodes.steer_server import SteerServer
from ddcs_ros.simulation.linear import episode_frame
from ddcs_ros.synthesis import Schedule
from ddcs_ros.synthesis.core.arrays import Array

_SETTLING = 5  # horizons that a goal may spend in the hold, on its way into the target


class ControllerNode(Commander):
    """Has the plant from the first accepted schedule to the end of the run."""

    def __init__(self) -> None:
        super().__init__(CONTROLLER)
        config = self.config
        self._measured = config.problem is not None and config.problem.measured
        self._hold = config.safety.on_finish == "hold"
        self._episodes = config.simulator.episodes if config.simulator is not None else 1
        self._schedule_executor = ScheduleExecutor(self._episodes, self._record, self._store)
        self._disk = ThreadPoolExecutor(1)
        self._client = ScheduleClient(self, self._prepare)
        ask = self._client.ask if config.schedule is None else None
        self._queue = PlanQueue(self._schedule_executor, ask, self.sample_time)
        # A simulated episode begins with a reset, so what went before says nothing about it.
        follows_collector = config.schedule is None and config.simulator is None
        self._collectors_law = experiment_law(config) if follows_collector else None
        self._goals = SteerServer(self, self._on_goal)
        self._goal_plan: Plan | None = None
        self._held_for = self._after_stamp = 0
        self._aligned = False
        self._deployed_plan = deployed_plan(config)

    def heard(self, peer: Beat) -> None:
        """Take the plant as soon as nobody else has it."""
        beat = self.beat
        if len(peer.first_state) and not self._aligned:
            self.align_angles(peer.first_state)
            self._aligned = True
        if peer.node == COLLECTOR and not beat.commanding:
            self._follow_collector(peer)
        if beat.begun and self._deployed_plan is not None:
            plan, self._deployed_plan = self._deployed_plan, None
            self._store(plan.schedule, 0)
            self._queue.put(plan)
            self._start(monotonic())
            self._take_over()
        elif peer.node == COLLECTOR and peer.released and beat.wants_plant and not beat.commanding:
            self._after_stamp = peer.last_stamp
            self._take_over()

    def tick(self, now: float) -> None:
        """Look after the awaited schedule and the open goal."""
        super().tick(now)
        if self._goals.cancelled and self.state is not None:
            self._schedule_executor.hold_at(self.state)
            self._close_goal("Cancelled; holding.")
        try:
            if plan := self._client.poll(now):
                self._queue.put(plan)
            self._start(now)
            if self._client.awaited is not None and self.beat.commanding:
                self._require_synthesizer(now)
        except DdcsError as error:
            if not self.beat.commanding:
                raise
            self._close_goal(str(error))

    def accepts(self, stamp: int, frame: str) -> bool:
        """Leave out the states that the collector answered, and those before a reset."""
        if self.config.simulator is not None:
            return frame == episode_frame(self.beat.episodes)
        if self._after_stamp and 0 <= self._after_stamp - stamp < 1e9 * self.timeout:
            return False
        self._after_stamp = 0
        return True

    def overheard(self, sample: Sample) -> None:
        """Note what the collector sends to keep the plant in place."""
        if self._collectors_law is not None:
            limits, wanted = self.config.sized_limits, self._collectors_law.rest(sample.state)
            self._schedule_executor.history.add(
                sample, np.clip(wanted, limits.input_min, limits.input_max)
            )

    def law(self, sample: Sample) -> Array | None:
        """The schedule's input, or the hold's."""
        return self._schedule_executor.input(sample)

    def answered(self, sample: Sample, command: Array | None, *, on_time: bool) -> None:
        """Move on through the episodes, and tell the goal's client."""
        executor, beat = self._schedule_executor, self.beat
        executor.applied(sample, command)
        beat.done = self._episodes - executor.episodes_left
        if executor.phase == DONE:
            self.end()
            return
        beat.phase = executor.phase
        if self._episodes == 1 or executor.episode >= self._episodes:
            beat.total = executor.horizon
            beat.done = min(executor.step, executor.horizon)
        if executor.between_episodes:
            beat.episodes += 1
            self.say()
        if self._goals.busy:
            self._follow_goal(sample.state)

    def wind_down(self, now: float) -> None:
        """After the safe input, settle the goal and the schedule files."""
        super().wind_down(now)
        self._close_goal(f"The run is over. {self.beat.reason}".strip())

    def close(self) -> None:
        """Wait for the schedule files."""
        super().close()
        self._disk.shutdown()

    def _prepare(self, schedule: Schedule, request_id: int) -> Plan:
        if not self.beat.commanding:
            self._store(schedule, 0)  # the report should show it even if it is never run
        plan = Plan(schedule, anchored=self._measured or request_id > 0, hold=self._hold)
        self._schedule_executor.prepare(plan)
        return plan

    def _follow_collector(self, collector: Beat) -> None:
        """Its inputs are known only while it waits for the solver."""
        if (law := self._collectors_law) is None:
            return
        if collector.phase != SOLVING:
            self.overhearing = False
            self._schedule_executor.history.clear()
        elif not self.overhearing:
            if law.setpoint is None:
                law.setpoint = np.array(collector.first_state)
            self.overhear(collector.last_stamp)

    def _start(self, now: float) -> None:
        """Run the waiting plan, if it fits where the plant is now."""
        if (plan := self._queue.plan) is None:
            return
        drawn = self.config.simulator is not None and not self.beat.commanding and not plan.anchored
        state = plan.schedule.problem.initial_mean if drawn or self.state is None else self.state
        if not self._queue.start(state, now):
            return
        self._client.forget()
        self._goal_plan, self._held_for = plan, 0
        self.beat.wants_plant, self.beat.reason = True, ""

    def _take_over(self) -> None:
        plant = self.config.plant
        self.writer = RunFolder(self.beat.folder).episode_writer(plant.states, plant.inputs)
        self.beat.phase, self.beat.total, self.beat.episodes = STEERING, self._episodes, 1
        self.take_plant()

    def _on_goal(self, goal: Steer.Goal) -> None:
        config = self.config
        if not self._hold:
            raise DdcsError("New targets need safety.on_finish: hold.")
        if config.schedule is not None:
            raise DdcsError("This run has a stored schedule and no data to plan another from.")
        if not self.beat.commanding or self.state is None or self._schedule_executor.episodes_left:
            raise DdcsError("The run takes no goals now; send it while status says holding.")
        self._require_synthesizer(monotonic())
        problem = requested_problem(
            config, self.state, goal.target_mean, goal.target_covariance, goal.horizon
        )
        self._client.ask(problem.sized(config.n_states, config.n_inputs))
        self._queue.clear()
        self._goal_plan = None

    def _follow_goal(self, state: Array) -> None:
        executor, plan = self._schedule_executor, self._goal_plan
        if plan is None or executor.plan is not plan:
            self._goals.report(SOLVING, 0, 0, state)
            return
        self._goals.report(
            executor.phase, min(executor.step, executor.horizon), executor.horizon, state
        )
        if executor.phase == HOLDING:
            self._held_for += 1
            if plan.has_arrived(state):
                self._close_goal(" ".join(["Arrived.", *plan.schedule.warnings]), success=True)
            elif self._held_for > _SETTLING * executor.horizon:
                self._close_goal("The plant is still outside the target; holding goes on.")

    def _close_goal(self, message: str, *, success: bool = False) -> None:
        self._client.forget()
        self._queue.clear()
        self._goals.finish(message, self.state, success=success)

    def _require_synthesizer(self, now: float) -> None:
        if not self.crew.alive(SYNTHESIZER, now):
            raise DdcsError("The synthesizer is out of reach, so there is no new plan.")

    def _record(self, episode: int, step: int, time: float, x: Array, u: Array | None) -> None:
        if isinstance(self.writer, EpisodeWriter):
            self.writer.add(episode, step, time, x, u)

    def _store(self, schedule: Schedule, episode: int) -> None:
        plant = self.config.plant
        stored = StoredSchedule(schedule, plant.states, plant.inputs, self.sample_time)
        self._disk.submit(self._write_schedule, stored, episode)

    def _write_schedule(self, stored: StoredSchedule, episode: int) -> None:
        try:
            RunFolder(self.beat.folder).write_schedule(stored, episode)
        except DdcsError as error:
            self.get_logger().error(str(error))


def main() -> None:
    """Run the node."""
    process.run(ControllerNode)


if __name__ == "__main__":
    main()
