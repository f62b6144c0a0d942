"""What the collector and the controller share: from a state message to a guarded command."""

from math import inf
from typing import Any

import numpy as np

from ddcs_ros.control.health import Health
from ddcs_ros.control.heartbeat import ABORTED, DONE, WATCHDOG
from ddcs_ros.control.links import CommandingLink
from ddcs_ros.control.output import fill_hold
from ddcs_ros.control.roles.plant import PlantRole, Reading
from ddcs_ros.control.sampler import Sample, Sampler
from ddcs_ros.control.sensor import ON_TIME, SensorMonitor
from ddcs_ros.control.settings import RowWriter, RunSettings
from ddcs_ros.errors import DdcsError
from ddcs_ros.synthesis.core.arrays import Array


class CommandingRole(PlantRole):
    """A role that has the plant from `take_plant` on, for as long as `beat.commanding` is set.

    For each sample it asks `law` for an input, sends it, and only then calls `answered`.

    Attributes:
        state: the latest that came in time and within the limits.
        overhearing: whether samples are taken although another node answers them.
        writers: the tables of the run folder that it has open, by name.
    """

    def __init__(self, name: str, settings: RunSettings, link: CommandingLink) -> None:
        super().__init__(name, settings, link)
        self.state: Array | None = None
        self.writers: dict[str, RowWriter] = {}
        self.health = Health(link.steady_time())
        self.overhearing = self._gave_safe_input = False
        self._plant_link = link
        self._sensor = SensorMonitor(settings, link, self.timeout)
        self._sampler = Sampler(settings.sample_time)
        self._fault: str | None = None
        self._command: list[float] | None = None
        self._sent_at = -inf
        self._frame = ""
        self._last_step = -1
        self._awaits_step = self._just_answered = False

    def law(self, sample: Sample) -> Array | None:
        """Hook: the input for this sample, or None to send nothing. It must be quick."""
        raise NotImplementedError

    def answered(self, sample: Sample, command: Array | None, *, on_time: bool) -> None:
        """Hook: `command` went out for this sample."""
        raise NotImplementedError

    def resting_input(self, state: Array) -> Array:
        """Hook: the constant input under which the plant would stay at `state`."""
        raise NotImplementedError

    def held_up(self) -> None:
        """Hook: the state after the last command came late, so the command may have too."""

    def accepts(self, frame: str) -> bool:
        """Hook: whether a state with this frame_id is one to answer."""
        return True

    def overheard(self, sample: Sample) -> None:
        """Hook: another node answers this sample."""

    def doubt(self, state: Array) -> str | None:
        """Hook: why the run cannot begin from this state, if so."""
        return None

    def write_row(self, table: str, *row: Any) -> None:
        """Add to one of the `writers`, if that is open."""
        if writer := self.writers.get(table):
            writer.add(*row)

    def overhear(self, stamp: int) -> None:
        """Sample as the node does that has answered `stamp`, while `overhearing` is set."""
        self.overhearing, self._last_step = True, -1
        self._sampler.restart(through=stamp)

    def take_plant(self) -> None:
        """Answer states from now on: on the grid that was overheard, or else on a new one."""
        self.beat.commanding = True
        self._sensor.expect(self._link.steady_time())
        if not self.overhearing:
            self._new_grid()
        self.say()  # before any command, so that the others watch this node closely

    def on_state(self, message: Any) -> None:
        """Take in a message of the state topic."""
        now, beat = self._link.steady_time(), self.beat
        if (reading := self.read(message)) is None:
            self._sensor.saw_other(self.fields.offered(message))
        elif not beat.commanding or self.accepts(reading.frame):
            try:
                self._take_in(reading, now)
            except DdcsError:
                if beat.commanding:  # else the sensor's faults are another node's business
                    raise

    def answer(self, sample: Sample, due_at: float) -> None:
        """Send the law's input for a sample that was due at that time, and keep the books."""
        wanted = self.law(sample)
        self._awaits_step = wanted is not None
        if wanted is None:
            self.answered(sample, None, on_time=False)
            return
        asked, now = wanted.tolist(), self._link.steady_time()
        self.require_awake(now)
        self._command = sent = self.output.send(asked, now)
        self._sent_at = self._link.steady_time()
        latency = self._sent_at - due_at
        missed, self._last_step = sample.step - self._last_step - 1, sample.step
        self.health.count(missed=missed, latency=latency, saturated=sent != asked)
        self._just_answered = True
        on_time = self.settings.lock_step or latency <= ON_TIME * self.settings.sample_time
        self.answered(sample, np.array(sent), on_time=on_time)

    def tick(self, now: float) -> None:
        """Say what keeps the run from beginning; once it has, guard against silence."""
        beat = self.beat
        if self.settings.lock_step and not (beat.commanding and self._awaits_step):
            self._sensor.expect(now)
        if not beat.begun:
            doubt = self._sensor.doubt(now) or self._fault or self._plant_link.command_doubt()
            beat.reason = doubt or (self.state is not None and self.doubt(self.state)) or ""
            beat.ready = not beat.reason
            return
        for writer in self.writers.values():
            beat.reason = writer.error or beat.reason
        if beat.commanding and (fault := self._sensor.clock_fault() or self._sensor.silence(now)):
            raise DdcsError(fault)

    def say(self) -> None:
        """Tell the others what would hold the plant, in case they have to."""
        if self.output.holds and self.beat.commanding:
            self._update_safe_input(self._link.steady_time())
        super().say()

    def end(self, phase: str = DONE, reason: str = "", exit_status: int = 0) -> None:
        """A command that left after this node was given up must not be the plant's last."""
        if self._given_up(self._sent_at):
            self.output.overtake()
        super().end(phase, reason, exit_status)

    def wind_down(self, now: float) -> None:
        """Send the safe input, again at each tick for a plant that listens best-effort.

        A node that does not have the plant sends it too, if no other is known to.
        """
        beat, peers = self.beat, self.peers
        watchdog = peers.latest.get(WATCHDOG)
        attended = (watchdog and watchdog.over) or peers.plant_is_taken(now) or peers.gave_way
        deserted = beat.begun and beat.phase == ABORTED and not attended
        if beat.commanding or self._gave_safe_input or deserted:
            if self.output.holds and beat.commanding:
                self._update_safe_input(now)
            beat.safe_input = self.output.send_safe(now)
            self._gave_safe_input = True
        beat.commanding = False
        while self.writers:
            self.say()  # closing waits for the disk, and the others should not
            _, writer = self.writers.popitem()
            writer.close()
            if writer.error and beat.phase != ABORTED:
                beat.reason, beat.exit_status = writer.error, 1

    def _take_in(self, reading: Reading, now: float) -> None:
        values, stamp, frame, self._fault = reading
        beat, settings, sensor = self.beat, self.settings, self._sensor
        if settings.simulated and frame != self._frame:
            self._frame = frame
            self._new_grid()
        self.output.observe(stamp, None, now)
        if beat.commanding and self._fault is not None:
            raise DdcsError(self._fault)
        lateness = sensor.lateness(stamp, now, begun=beat.begun)
        if lateness is None:
            return
        if self._just_answered and lateness > ON_TIME * settings.sample_time:
            self.held_up()
        self._just_answered = False
        if self._fault is not None or sensor.is_stale(lateness):
            return
        self.state = state = np.array(values)
        self.output.observe(stamp, values, now)
        sampling = not beat.over and (beat.commanding or self.overhearing)
        if not (sampling and (sample := self._sampler.take(stamp, state, sensor.period))):
            return
        if beat.commanding:
            self.answer(sample, now - lateness)
        else:
            self._last_step = sample.step
            self.overheard(sample)

    def _new_grid(self) -> None:
        if self.settings.simulated:
            self._sensor.restart()
        self._sensor.expect(self._link.steady_time())
        self._sampler.restart()
        self._last_step = -1

    def _update_safe_input(self, now: float) -> None:
        """A position that is no longer measured is held at its last command."""
        if self.state is not None:
            safe, positions = self.settings.safe_input, self.settings.positions
            resting = self.resting_input(self.state) if self.output.needs_resting_input else safe
            values = fill_hold(safe.tolist(), resting.tolist(), positions, self.state.tolist())
            if self._command:
                for i in positions:
                    values[i] = self._command[i]
            self.output.suggest(values, self._sensor.fresh_at)
        self.beat.safe_input = tuple(self.output.safe_input(now) or ())
