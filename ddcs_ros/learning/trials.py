"""The controller's job in practice, on a plant that is reset for each trial."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from ddcs_ros.control.guards import Guards
from ddcs_ros.control.practice.experience import Experience
from ddcs_ros.control.practice.journal import Journal
from ddcs_ros.control.practice.moves import Move, MoveMonitor, MoveResult
from ddcs_ros.control.resting import resting_input
from ddcs_ros.control.sampler import Sample
from ddcs_ros.errors import DdcsError
from ddcs_ros.files.config import Config
from ddcs_ros.learning.plants import PlantAdapter, send_safe_input
from ddcs_ros.synthesis.core.arrays import Array

_MOST_LOST = 8  # samples in a row, for which a trial may run blind


class Trials:
    """Runs moves, and adds what they show to `experience`, even if they fail.

    Args:
        offset: the input about which the experiment was run.
        signal: the experiment's excitation.
    """

    def __init__(
        self,
        plant: PlantAdapter,
        config: Config,
        experience: Experience,
        offset: Array,
        signal: Iterator[Array],
    ) -> None:
        self._offset, self._signal = offset, signal
        self._plant, self._config, self._experience = plant, config, experience
        self._guards = Guards(config.sized_limits, config.plant.states, config.keep_out)
        self._journal = Journal(config.plant.states, config.plant.inputs)

    def run(self, move: Move) -> MoveResult:
        """Reset the plant, and try the move. If it fails or is broken off, send the safe input.

        Raises:
            DdcsError: if the plant fails, passes a state limit or enters a region.
        """
        monitor = MoveMonitor(move, self._signal)
        try:
            self._follow(monitor)
        except DdcsError as error:
            self._send_safe_input(monitor)
            raise error.replace(cause=f"{error.cause} That was in trial {move.trial}.") from error
        except BaseException:
            self._send_safe_input(monitor)
            raise
        finally:
            if data := self._journal.collect():
                self._experience.add(data)
        if monitor.stray:
            self._send_safe_input(monitor)
        return monitor.result()

    def _follow(self, monitor: MoveMonitor) -> None:
        """After a lost sample the last command stays, as it does on a robot."""
        controller, plant = monitor.move.schedule.controller(), self._plant
        reading: Array | None = plant.reset()
        lost, before = 0, None
        for step in count():
            if reading is not None:
                if fault := self._guards.fault(reading.tolist(), None if lost else before):
                    raise DdcsError(fault)
                lost, before = 0, reading.tolist()
                self._journal.observe(Sample(step, 0, reading, follows=step > 0))
                monitor.observe(step, reading)
                controller.observe(reading)
                wanted = controller.input() + monitor.excite()
                command = np.array(self._guards.clamp(wanted.tolist()))
            elif (lost := lost + 1) >= _MOST_LOST:
                raise DdcsError(f"The plant's step() returned None {lost} times in a row.")
            if monitor.over:
                return
            if plant.episode_over:
                early = step < monitor.move.schedule.horizon
                monitor.end(f"the environment ended its episode at step {step}" if early else None)
                return
            answered = reading is not None
            applied, reading = plant.step(command)
            controller.advance(applied)
            if answered:
                monitor.applied(applied)
                self._journal.applied(applied)

    def _send_safe_input(self, monitor: MoveMonitor) -> None:
        if len(states := monitor.result().states):
            resting = resting_input(monitor.move.schedule, states[-1], self._offset)
            send_safe_input(self._plant, self._config, resting, states[-1])
