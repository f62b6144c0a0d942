"""The simulator's part in a run: when it steps, and when it starts an episode."""

from typing import Protocol

import numpy as np

from ddcs_ros.control.heartbeat import CONTROLLER, SIMULATOR, Heartbeat, episode_frame
from ddcs_ros.control.links import Link
from ddcs_ros.control.roles.base import Role
from ddcs_ros.control.settings import RunSetup
from ddcs_ros.errors import InputError
from ddcs_ros.simulation.linear import LinearPlant
from ddcs_ros.synthesis.core.arrays import Array

_RESET_GAP = 5  # sample times that the stamps leap at a reset, so no log shows it as a transition


class SimulatorLink(Link, Protocol):
    """What the simulator needs."""

    def send_state(self, values: list[float], stamp: int, frame: str) -> None:
        """Publish a measurement."""

    def shared_topic(self) -> str | None:
        """The name of the state topic, if something else publishes on it too."""


class SimulatorRole(Role):
    """In lock-step each command makes one step; in real time the last command is held.

    Stamps count simulated time. A state that awaits its command is repeated, in case it was lost.
    """

    def __init__(self, setup: RunSetup, link: SimulatorLink, plant: LinearPlant) -> None:
        super().__init__(SIMULATOR, setup.settings, link)
        self._simulator_link, self._plant = link, plant
        settings = self.settings
        plan = setup.deployed_plan()
        problem = plan.schedule.problem if plan else setup.first_problem()
        self._mean = None if settings.measured_start else problem.initial_mean
        self._covariance = problem.initial_covariance
        self._command: Array | None = None
        self._episodes = 0
        self._holding = False
        self._interval = round(1e9 * settings.sample_time)
        self._time = link.ros_time() + self._interval
        self._published_at = self._timer_ran_at = link.steady_time()
        self.beat.ready = True

    def tick(self, now: float) -> None:
        """Repeat the state that awaits its command."""
        if topic := self._simulator_link.shared_topic():
            raise InputError(
                f"Something besides the simulator publishes on {topic}, and a simulation must "
                "never move a robot. Use another namespace, or use_sim:=false."
            )
        settings = self.settings
        if settings.lock_step and now - self._published_at > min(settings.sample_time, 0.05) / 2:
            self._publish()

    def heard(self, peer: Heartbeat) -> None:
        """Start the episode that the controller asks for."""
        if peer.node != CONTROLLER:
            return
        self._holding = peer.idle
        if peer.first_state:
            self._mean = np.array(peer.first_state)
        if peer.episodes <= self._episodes:
            return
        self._episodes = peer.episodes
        self._time += _RESET_GAP * self._interval
        if self._mean is None:
            self._mean = self._plant.state  # `measured`: stay, and draw later episodes about here
        else:
            self._plant.reset(self._episodes, self._mean, self._covariance)
            self._command = None
        if self.settings.lock_step:
            self._publish()

    def on_command(self, values: list[float]) -> None:
        """Take in a command."""
        if len(values) != len(self.settings.inputs) or self.beat.over:
            return
        self._command = np.array(values)
        if self.settings.lock_step:
            self._step()
            if not self._holding:  # an endless hold goes at the pace of the ticks
                self._publish()

    def on_sample_time(self) -> None:
        """In real time: step, unless a hiccup has kept the last state's command from being read."""
        before, now = self._timer_ran_at, self._link.steady_time()
        self._timer_ran_at, sample_time = now, self.settings.sample_time
        if now - before < 1.5 * sample_time and now - self._published_at > sample_time / 2:
            self._step()
            self._publish()

    def _step(self) -> None:
        """Until its first command the plant stands still, as a robot does on its brakes."""
        self._time += self._interval
        if self._command is not None:
            self._plant.step(self._command)

    def _publish(self) -> None:
        frame = episode_frame(self._episodes)
        self._simulator_link.send_state(self._plant.measured.tolist(), self._time, frame)
        self._published_at = self._link.steady_time()
