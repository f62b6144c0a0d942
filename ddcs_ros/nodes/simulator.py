"""The simulator: a linear plant behind the topics of a robot. Only this node reads A and B."""

from time import monotonic

import numpy as np
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from ddcs_ros.control.crew import CONTROLLER, HOLDING, SIMULATOR, Beat
from ddcs_ros.control.fields import JointFields
from ddcs_ros.files.deployment import deployed_plan
from ddcs_ros.files.simulator_setup import simulated_plant
from ddcs_ros.nodes import messages, process
from ddcs_ros.nodes.member import Member
from ddcs_ros.simulation.linear import episode_frame
from ddcs_ros.synthesis.core.arrays import Array

_RESET_GAP = 5  # sample times that the stamps leap at a reset, so no log shows it as a transition


class Simulator(Member):
    """In lock-step each command makes one step; in real time the last command is held.

    Stamps count simulated time. A state that awaits its command is repeated, in case it was lost.
    """

    def __init__(self) -> None:
        super().__init__(SIMULATOR)
        config = self.config
        self._plant = simulated_plant(config)
        self._mean, self._covariance = self._initial_distribution()
        self._fields = JointFields(config.plant.states)
        self._command: Array | None = None
        self._episodes = 0
        self._holding = False
        self._interval = round(1e9 * self.sample_time)
        self._time = self.get_clock().now().nanoseconds + self._interval
        self._published_at = self._timer_ran_at = monotonic()
        self._states = self.create_publisher(JointState, self.topic(config.plant.state_topic), 10)
        self.create_subscription(
            Float64MultiArray,
            self.topic(config.plant.command_topic),
            self._on_command,
            messages.COMMANDS,
        )
        if not self.lock_step:
            self.create_timer(self.sample_time, self._run_freely, clock=self.steady_clock)
        self.beat.ready = True

    def tick(self, now: float) -> None:
        """Repeat the state that awaits its command."""
        if self.lock_step and now - self._published_at > min(self.sample_time, 0.05) / 2:
            self._publish()

    def heard(self, peer: Beat) -> None:
        """Start the episode that the controller asks for."""
        if peer.node != CONTROLLER:
            return
        self._holding = peer.phase == HOLDING
        if peer.episodes <= self._episodes:
            return
        self._episodes = peer.episodes
        self._time += _RESET_GAP * self._interval
        if self._mean is None:
            self._mean = self._plant.state  # `measured`: stay, and draw later episodes about here
        else:
            self._plant.reset(self._episodes, self._mean, self._covariance)
            self._command = None
        if self.lock_step:
            self._publish()

    def _initial_distribution(self) -> tuple[Array | None, Array]:
        config = self.config
        measured = config.problem is not None and config.problem.measured
        if plan := deployed_plan(config):
            problem = plan.schedule.problem
        else:
            start = self._plant.state if measured else None
            problem = config.to_problem(start).sized(config.n_states, config.n_inputs)
        return None if measured else problem.initial_mean, problem.initial_covariance

    def _on_command(self, message: Float64MultiArray) -> None:
        if len(message.data) != self.config.n_inputs or self.beat.over:
            return
        self._command = np.array(message.data)
        if self.lock_step:
            self._step()
            if not self._holding:  # an endless hold goes at the pace of the ticks
                self._publish()

    def _run_freely(self) -> None:
        """Step, unless a hiccup has kept the last state's command from being read."""
        before, now = self._timer_ran_at, monotonic()
        self._timer_ran_at = now
        if (
            now - before < 1.5 * self.sample_time
            and now - self._published_at > self.sample_time / 2
        ):
            self._step()
            self._publish()

    def _step(self) -> None:
        """Until its first command the plant stands still, as a robot does on its brakes."""
        self._time += self._interval
        if self._command is not None:
            self._plant.step(self._command)

    def _publish(self) -> None:
        message = JointState()
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(self._time, 10**9)
        message.header.frame_id = episode_frame(self._episodes)
        self._fields.write(message, self._plant.measured.tolist())
        self._states.publish(message)
        self._published_at = monotonic()


def main() -> None:
    """Run the node."""
    process.run(Simulator)


if __name__ == "__main__":
    main()
