"""The collector excites and records the plant, and keeps it in place while the solver works."""

from concurrent.futures import Future
from functools import partial

from ddcs_ros.control.heartbeat import (
    COLLECTING,
    COLLECTOR,
    CONTROLLER,
    SOLVING,
    WAITING,
    Heartbeat,
)
from ddcs_ros.control.links import CollectorLink, Refusal
from ddcs_ros.control.output import describe_leap
from ddcs_ros.control.roles.commanding import CommandingRole
from ddcs_ros.control.sampler import Sample
from ddcs_ros.control.settings import RunSetup
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.dataset import Dataset


class CollectorRole(CommandingRole):
    """Has the plant from the start of the run until it hears that the controller commands it."""

    def __init__(self, setup: RunSetup, link: CollectorLink) -> None:
        super().__init__(COLLECTOR, setup.settings, link)
        self._setup, self._collector_link = setup, link
        self._law = setup.experiment_law()
        self._recording = setup.recording(partial(self.write_row, "experiment"))
        self._exciting = self._paused = False
        self._waiting_sample: Sample | None = None
        self._response: Future[None] | None = None
        self._review: Future[Dataset | None] | None = None
        if warning := describe_leap(self.settings, self._law.offset):
            link.log(warning)

    def doubt(self, state: Array) -> str | None:
        """A measured offset must be within the limits, or the first command would be a leap."""
        limits = self.settings.limits
        for i, value in enumerate(self._law.offset_at(state)):
            if not limits.input_min[i] <= value <= limits.input_max[i]:
                return (
                    f"{self.settings.inputs[i]} reads {value:.4g}, outside its input limits of "
                    f"{limits.input_min[i]:g} to {limits.input_max[i]:g}. Move it, or change them."
                )
        return None

    def heard(self, peer: Heartbeat) -> None:
        """Begin with the run, and let go once the controller has the plant."""
        beat = self.beat
        if beat.begun and beat.phase == WAITING and self.state is not None:
            self._begin(self.state)
        elif peer.node == CONTROLLER and peer.commanding and beat.commanding:
            beat.commanding, beat.released = False, True
            beat.safe_input = beat.resting_law = ()
            self._collector_link.stop_listening()

    def law(self, sample: Sample) -> Array | None:
        """Excite until the data are in, then rest. A lock-step plant rests by getting nothing."""
        if self._exciting and not self._recording.filled_by(sample):
            left = self._recording.goal - len(self._recording)
            follows, self._paused = sample.follows and not self._paused, False
            command = self._law.excite(sample.state, follows=follows, left=left)
            if self._law.has_restarted:
                self._recording.restart()
            return command
        self._paused = True
        return None if self.settings.lock_step else self._law.rest(sample.state)

    def answered(self, sample: Sample, command: Array | None, *, on_time: bool) -> None:
        """Record the input as it was sent, and have the data looked at when that is due."""
        recording, link = self._recording, self._collector_link
        self.beat.last_stamp = sample.stamp
        self._waiting_sample = sample if command is None else None
        if not self._exciting:
            return
        recording.observe(sample)
        self.beat.done, self.beat.total = len(recording), recording.goal
        if recording.response_falls_due():
            self._response = link.in_background(recording.require_response)
        if recording.full:
            self._exciting, self._review = False, link.in_background(recording.dataset)
        elif command is not None and on_time:
            recording.applied(command)

    def held_up(self) -> None:
        """That command makes no transition."""
        if self._exciting:
            self._recording.applied(None)

    def resting_input(self, state: Array) -> Array:
        """The experiment keeps the plant about its offset."""
        return self._law.offset

    def tick(self, now: float) -> None:
        """Send the data to the synthesizer once they are found exciting."""
        super().tick(now)
        if self._response is not None:
            if not self._response.done():
                return
            self._response.result()  # raises if the plant does not respond
            self._response = None
        if self._review is not None and self._review.done():
            data, self._review = self._review.result(), None
            if data is None:
                self._go_on()
                return
            self._recording.end_run()
            self._law.finish(data)
            self.beat.resting_law = self._law.resting_numbers()
            self._log_amplitudes()
            self._collector_link.send_dataset(data)
            self.beat.phase = SOLVING

    def on_refusal(self, refusal: Refusal) -> None:
        """Collect more if that may help, and else end the run."""
        recording = self._recording
        answers = (refusal.run_id, refusal.request_id, refusal.samples)
        if self.beat.phase != SOLVING or answers != (self.beat.run_id, 0, len(recording)):
            return
        if recording.extend(more_data=refusal.more_data):
            self._go_on()
            return
        recording.require_response()  # which would be the true cause
        advice = self._setup.more_data_advice() if refusal.more_data else None
        lines = filter(None, (recording.timing_flaw(), refusal.reason, advice))
        self.abort("\n".join(lines), refusal.exit_status)

    def wind_down(self, now: float) -> None:
        """Keep the last sample too. An experiment that is cut short says how far it had grown."""
        self._recording.end_run()
        super().wind_down(now)
        if self._exciting:
            self._exciting = False
            self._log_amplitudes()

    def _log_amplitudes(self) -> None:
        """Not in the control loop: the first line that a node logs takes tens of milliseconds."""
        if summary := self._law.summary():
            self._collector_link.in_background(partial(self._collector_link.log, summary))

    def _begin(self, state: Array) -> None:
        self.writers["experiment"] = self._setup.experiment_writer(self.beat.folder)
        self.beat.phase, self.beat.total = COLLECTING, self._recording.goal
        self.beat.first_state = tuple(state.tolist())
        self._law.begin(state)
        self.beat.resting_law = self._law.resting_numbers()
        self._exciting = True
        self.take_plant()

    def _go_on(self) -> None:
        self.beat.phase, self._exciting = COLLECTING, True
        if self._waiting_sample is not None:
            self.answer(self._waiting_sample, self._link.steady_time())
