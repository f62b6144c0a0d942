"""The collector's job, on a plant that moves only when it is stepped."""

import logging

import numpy as np

from ddcs_ros.control.guards import Guards
from ddcs_ros.control.sampler import Sample
from ddcs_ros.errors import DdcsError, NotExcitingError
from ddcs_ros.files.config import Config
from ddcs_ros.files.run_setup import ConfiguredRun
from ddcs_ros.learning.plants import PlantAdapter, send_safe_input
from ddcs_ros.synthesis import Dataset
from ddcs_ros.synthesis.core.arrays import Array

_MOST_LOST = 100  # samples in a row, after which the sensor counts as dead


class Experiment:
    """Excites and records a plant. Making one resets the plant.

    Attributes:
        start: the reading after that reset.
        offset: the input about which it excites.
        recording: the transitions so far.
        practice_signal: its excitation, for the trials that follow it.
    """

    def __init__(self, plant: PlantAdapter, config: Config) -> None:
        self._plant, self._config = plant, config
        setup = ConfiguredRun(config)
        self._law, self.recording = setup.experiment_law(), setup.recording()
        self.practice_signal = setup.practice_signal()
        self._guards = Guards(config.sized_limits, config.plant.states)
        self._interval = round(1e9 * (config.sample_time or 1))
        self._steps = self._lost = 0
        self._command = np.zeros(config.n_inputs)
        self.start = self._state = plant.reset()
        self._observe(self.start, follows=False)
        self._law.begin(self.start)
        self.offset = self._law.offset

    def collect(self) -> Dataset:
        """Take `experiment.samples` steps; or, if that is unset, reach the recording's goal.

        If anything interrupts this, the plant is sent the safe input.

        Raises:
            DdcsError: if the plant fails or passes a state limit, or if the data are not exciting.
        """
        samples = self._config.experiment.samples
        try:
            data = self._until_exciting() if samples is None else self._for_steps(samples)
        except BaseException:
            send_safe_input(self._plant, self._config, self.offset, self._state)
            raise
        self._law.finish(data)
        if summary := self.summary():
            logging.getLogger("ddcs_ros").info(summary)
        return data

    def summary(self) -> str | None:
        """A sentence on the amplitudes, unless the user chose them."""
        return self._law.summary()

    def trespasses(self) -> tuple[str, ...]:
        """A sentence for each region that it has entered. It knows no way to keep out of one."""
        if (data := self.recording.so_far()) is None:
            return ()
        sentences = []
        for region in self._config.keep_out:
            ends = (each[:, region.states] for each in (data.states, data.next_states))
            if steps := int(region.is_crossed(*ends).sum()):
                sentences.append(
                    f"The experiment was inside {region} in {steps:,} of its steps, which would "
                    "end a live run. Lower experiment.amplitude, or raise experiment.gain."
                )
        return tuple(sentences)

    def _for_steps(self, steps: int) -> Dataset:
        while self._steps < steps:
            self._step()
        if (data := self.recording.so_far()) is None:
            raise NotExcitingError("No two samples in a row arrived, so nothing was recorded.")
        return data

    def _until_exciting(self) -> Dataset:
        while not self.recording.full or (data := self.recording.dataset()) is None:
            self._step()
        return data

    def _step(self) -> None:
        """One sample time. After a lost sample the last command stays, as it does on a robot."""
        if self._plant.episode_over:
            self._observe(self._plant.reset(), follows=False)
        if not self._lost:
            samples, recording = self._config.experiment.samples, self.recording
            left = samples - self._steps if samples else recording.goal - len(recording)
            wanted = self._law.excite(self._state, follows=self._follows, left=left)
            self._command = self._clamped(wanted)
            if self._law.has_restarted:
                recording.restart()
        applied, reading = self._plant.step(self._command)
        self._steps += 1
        if reading is not None:
            self.recording.applied(applied)
            self._observe(reading, follows=not self._lost)
            if self.recording.response_falls_due():
                self.recording.require_response()
            return
        self._lost += 1
        if self._lost >= _MOST_LOST:
            raise DdcsError(
                f"The plant's step() returned None {self._lost} times in a row. It must return "
                "the measured plant.states; None stands for a lost sample."
            )

    def _observe(self, state: Array, *, follows: bool) -> None:
        if fault := self._guards.fault(state.tolist()):
            raise DdcsError(f"{fault} The experiment was stopped after {self._steps:,} steps.")
        self._state, self._follows, self._lost = state, follows, 0
        self.recording.observe(Sample(self._steps, self._steps * self._interval, state, follows))

    def _clamped(self, command: Array) -> Array:
        return np.array(self._guards.clamp(command.tolist()))
