"""What the collector and the controller share: from a state message to a guarded command."""

from collections.abc import Sequence
from contextlib import suppress
from time import monotonic
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from ddcs_ros.control.crew import ABORTED, WATCHDOG
from ddcs_ros.control.fields import ARRAY, OdometryFields, state_fields
from ddcs_ros.control.guards import Guards
from ddcs_ros.control.health import Health
from ddcs_ros.control.sampler import Sample, Sampler
from ddcs_ros.control.sensor import SensorWatch
from ddcs_ros.errors import DdcsError, InputError
from ddcs_ros.files.tables import TableWriter
from ddcs_ros.nodes import messages
from ddcs_ros.nodes.command_output import CommandOutput, message_class
from ddcs_ros.nodes.lineup import SIMULATED_NAMESPACE
from ddcs_ros.nodes.member import Member
from ddcs_ros.synthesis.core.arrays import Array

_DISCOVERY = 4.0  # seconds; DDS participants announce themselves every 3
_LATE = 0.25  # of a sample time: after this, the previous input ruled too much of the step


class Commander(Member):
    """A node that has the plant from `take_plant` on, for as long as `beat.commanding` is set.

    For each sample it asks `law` for an input, sends it, and only then calls `answered`.
    """

    def __init__(self, role: str) -> None:
        super().__init__(role)
        plant = self.config.plant
        self.output = CommandOutput(self)
        self.state: Array | None = None
        self.writer: TableWriter | None = None
        self._states = self.create_subscription(
            message_class(plant.state_type),
            self.topic(plant.state_topic),
            self._on_state,
            messages.STREAM,
        )
        self._topic = self._states.topic_name
        self._fields = state_fields(plant.state_type, plant.states)
        self._stamped = plant.state_type != ARRAY
        self._limits = Guards(self.config.sized_limits, plant.states)
        self._sensor = SensorWatch(
            self._topic, self.sample_time, self.timeout, waits=self.lock_step
        )
        self._sampler = Sampler(self.sample_time)
        self._health = Health(monotonic())
        self._fault: str | None = None
        self._frame = ""
        shared = not self.get_namespace().startswith(f"/{SIMULATED_NAMESPACE}")
        self._listen_until = monotonic() + _DISCOVERY if shared and self.config.simulator else 0.0
        self._last_step = -1
        self.overhearing = False
        self._last_clock = 0
        self._awaits_step = False
        self._gave_safe_input = False
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.create_timer(1.0, self._publish_diagnostics, clock=self.steady_clock)

    def law(self, sample: Sample) -> Array | None:
        """Hook: the input for this sample, or None to send nothing."""
        raise NotImplementedError

    def answered(self, sample: Sample, command: Array | None, *, on_time: bool) -> None:
        """Hook: `command` went out for this sample."""
        raise NotImplementedError

    def accepts(self, stamp: int, frame: str) -> bool:
        """Hook: whether this state is one to answer."""
        return True

    def overheard(self, sample: Sample) -> None:
        """Hook: another node answers this sample."""

    def overhear(self, stamp: int) -> None:
        """Sample as the node does that has answered `stamp`, while `overhearing` is set."""
        self.overhearing, self._last_step = True, -1
        self._sampler.restart(through=stamp)

    def take_plant(self) -> None:
        """Answer states from now on: on the grid that was overheard, or else on a new one."""
        self.beat.commanding = True
        if self.overhearing:
            self._sensor.expect(monotonic())
        else:
            self._new_grid()

    def align_angles(self, state: Sequence[float]) -> None:
        """Count whole turns as the node did that has just read `state`."""
        if isinstance(self._fields, OdometryFields):
            self._fields.align(state)

    def release_plant(self) -> None:
        """Leave the plant to another node, for good."""
        self.beat.commanding, self.beat.released = False, True
        self.destroy_subscription(self._states)

    def answer(self, sample: Sample, received_at: float) -> None:
        """Send the law's input for a sample, and keep the books."""
        wanted = self.law(sample)
        self._awaits_step = wanted is not None
        if wanted is None:
            self.answered(sample, None, on_time=False)
            return
        asked = wanted.tolist()
        self.require_awake()
        sent = self.output.send(asked)
        latency = monotonic() - received_at
        if not self.lock_step:
            latency += self._sensor.delay(sample.stamp, self._clock_now() - round(1e9 * latency))
        missed, self._last_step = sample.step - self._last_step - 1, sample.step
        self._health.count(missed=missed, latency=latency, saturated=sent != asked)
        on_time = self.lock_step or latency <= _LATE * self.sample_time
        self.answered(sample, np.array(sent), on_time=on_time)

    def tick(self, now: float) -> None:
        """Say what keeps the run from beginning; once it has, guard against silence."""
        beat = self.beat
        if self.config.simulator is not None and self.count_publishers(self._topic) > 1:
            raise InputError(
                f"Something besides the simulator publishes on {self._topic}, and a "
                "simulation must never move a robot. Use another namespace, or use_sim:=false."
            )
        if self.lock_step and not (beat.commanding and self._awaits_step):
            self._sensor.expect(now)
        if not beat.begun:
            doubt = self._sensor.doubt(now, self.config.plant.states) or self._fault
            listening = "Listening for a robot on these topics." if now < self._listen_until else ""
            beat.reason = doubt or self.output.doubt() or listening
            beat.ready = not beat.reason
            return
        if self.writer and self.writer.error:
            beat.reason = self.writer.error
        if beat.commanding and (silence := self._sensor.silence(now)):
            raise DdcsError(silence)

    def wind_down(self, now: float) -> None:
        """Send the safe input, again at each tick for a plant that listens best-effort."""
        crew = self.crew
        deserted = self.beat.begun and not (crew.alive(WATCHDOG, now) or crew.plant_is_taken(now))
        if self.beat.commanding or self._gave_safe_input or deserted:
            self.output.send_safe()
            self._gave_safe_input = True
        if self.writer is not None:
            self.say()  # closing waits for the disk, and the others should not
            writer, self.writer = self.writer, None
            writer.close()
            if writer.error and self.beat.phase != ABORTED:
                self.beat.reason, self.beat.exit_status = writer.error, 1
        self.beat.commanding = False

    def close(self) -> None:
        """See the safe input arrive."""
        if self._gave_safe_input:
            self.output.flush()

    def _new_grid(self) -> None:
        self._sensor.restart()
        self._sensor.expect(monotonic())
        self._sampler.restart()
        self._last_step = -1

    def _on_state(self, message: Any) -> None:
        now, beat = monotonic(), self.beat
        values = self._fields.read(message)
        if values is None:
            self._sensor.saw_other(self._fields.offered(message))
            return
        stamp, frame = self._stamp_and_frame(message)
        if beat.over or (beat.commanding and not self.accepts(stamp, frame)):
            return
        if self.config.simulator is not None and frame != self._frame:
            self._frame = frame
            self._new_grid()
        self._fault = self._limits.fault(values)
        if not beat.commanding:
            self._listen(stamp, values, now)
            return
        if self._fault is not None:
            raise DdcsError(self._fault)
        if self._sensor.advances(stamp, now):
            self.state = np.array(values)
            if sample := self._sampler.take(stamp, self.state, self._sensor.period):
                self.answer(sample, now)

    def _listen(self, stamp: int, values: list[float], now: float) -> None:
        """Get to know the sensor. Its faults are the business of whoever has the plant."""
        with suppress(DdcsError):
            if self._sensor.advances(stamp, now) and self._fault is None:
                self._sensor.delay(stamp, self._clock_now())
                self.state = state = np.array(values)
                period = self._sensor.period
                if self.overhearing and (sample := self._sampler.take(stamp, state, period)):
                    self._last_step = sample.step
                    self.overheard(sample)

    def _stamp_and_frame(self, message: Any) -> tuple[int, str]:
        """A message with no stamp is stamped as it arrives."""
        if not self._stamped:
            return self._clock_now(), ""
        header = message.header
        stamp = header.stamp.sec * 1_000_000_000 + header.stamp.nanosec
        return stamp or self._clock_now(), header.frame_id

    def _clock_now(self) -> int:
        before, self._last_clock = self._last_clock, self.get_clock().now().nanoseconds
        if self._last_clock < before and self.beat.commanding:
            raise DdcsError(
                f"The ROS clock jumped back by {(before - self._last_clock) / 1e9:.3g} s."
            )
        return self._last_clock

    def _publish_diagnostics(self) -> None:
        beat = self.beat
        if beat.released:
            return
        figures, worries = self._health.summary(monotonic())
        remarks = [beat.reason, *worries] if beat.reason else worries
        level = DiagnosticStatus.WARN if remarks else DiagnosticStatus.OK
        status = DiagnosticStatus(
            level=DiagnosticStatus.ERROR if beat.phase == ABORTED else level,
            name=f"ddcs_ros: {self.get_fully_qualified_name()}",
            hardware_id=self._topic,
            message=" ".join(remarks) or beat.phase,
            values=[KeyValue(key=k, value=v) for k, v in {"phase": beat.phase, **figures}.items()],
        )
        report = DiagnosticArray(status=[status])
        report.header.stamp = self.stamp()
        self._diagnostics.publish(report)
