"""The collector excites and records the plant, and keeps it in place while the solver works."""

from time import monotonic

from ddcs_ros import msg
from ddcs_ros.control.crew import COLLECTING, COLLECTOR, CONTROLLER, SOLVING, WAITING, Beat
from ddcs_ros.control.experiment import Recording
from ddcs_ros.control.sampler import Sample
from ddcs_ros.files.experiment_setup import experiment_law, more_data_advice, new_recording
from ddcs_ros.files.run_folder import RunFolder
from ddcs_ros.nodes import messages, process
from ddcs_ros.nodes.commander import Commander
from ddcs_ros.synthesis.core.arrays import Array


class Collector(Commander):
    """Has the plant from the start of the run until the controller asks for it."""

    def __init__(self) -> None:
        super().__init__(COLLECTOR)
        self._law = experiment_law(self.config)
        self._recording: Recording | None = None
        self._waiting_sample: Sample | None = None
        self._datasets = self.create_publisher(msg.Dataset, "dataset", messages.LATEST)
        self.create_subscription(msg.Refusal, "refusal", self._on_refusal, messages.LATCHED)

    def heard(self, peer: Beat) -> None:
        """Begin with the run, and let go when the controller is ready."""
        if self.beat.begun and self.beat.phase == WAITING:
            self._begin()
        elif peer.node == CONTROLLER and peer.wants_plant and self.beat.commanding:
            self.release_plant()

    def law(self, sample: Sample) -> Array | None:
        """Excite until the data are in, then rest. A lock-step plant rests by getting nothing."""
        if self.beat.phase == COLLECTING and self._recording is not None:
            self._recording.observe(sample)
            if not (self._recording.full and self._submit(self._recording)):
                return self._law.excite(sample.state)
        if self.lock_step:
            self._waiting_sample = sample
            return None
        return self._law.rest(sample.state)

    def answered(self, sample: Sample, command: Array | None, *, on_time: bool) -> None:
        """Record the input as it was sent."""
        if command is not None:
            self.beat.last_stamp = sample.stamp
        if self.beat.phase == COLLECTING and self._recording is not None:
            self.beat.done, self.beat.total = len(self._recording), self._recording.goal
            if command is not None and on_time:
                self._recording.applied(command)

    def wind_down(self, now: float) -> None:
        """Keep the last sample too."""
        if self._recording is not None:
            self._recording.end_run()
        super().wind_down(now)

    def _begin(self) -> None:
        plant = self.config.plant
        writer = RunFolder(self.beat.folder).experiment_writer(plant.states, plant.inputs)
        self.writer = writer
        self._recording = new_recording(self.config, writer.add)
        self.beat.phase, self.beat.total = COLLECTING, self._recording.goal
        self.beat.first_state = () if self.state is None else self.state.tolist()
        if self._law.setpoint is None:
            self._law.setpoint = self.state  # which the controller knows too, as `first_state`
        self.take_plant()

    def _submit(self, recording: Recording) -> bool:
        """Send the data to the synthesizer, if they are exciting."""
        data = recording.dataset()
        if data is None:
            return False
        recording.end_run()
        self._datasets.publish(
            messages.dataset_message(
                data, self.sample_time, stamp=self.stamp(), run_id=self.beat.run_id
            )
        )
        self.beat.phase, self.beat.done = SOLVING, len(data)
        return True

    def _on_refusal(self, refusal: msg.Refusal) -> None:
        recording = self._recording
        if recording is None or self.beat.phase != SOLVING:
            return
        answers = (refusal.run_id, refusal.request_id, refusal.samples)
        if answers != (self.beat.run_id, 0, len(recording)):
            return
        if refusal.more_data and recording.extend():
            self.beat.phase = COLLECTING
            if self._waiting_sample is not None:
                self.answer(self._waiting_sample, monotonic())
            return
        advice = [more_data_advice(self.config)] if refusal.more_data else []
        self.abort("\n".join([refusal.reason, *advice]), refusal.exit_status)


def main() -> None:
    """Run the node."""
    process.run(Collector)


if __name__ == "__main__":
    main()
