"""The watchdog's node. `control/roles/watchdog.py` says what it does."""

from pathlib import Path

from std_srvs.srv import Trigger

from ddcs_ros.control.heartbeat import WATCHDOG, Heartbeat
from ddcs_ros.control.roles.watchdog import WatchdogRole
from ddcs_ros.files.run_folder import RunFolder
from ddcs_ros.nodes import messages, process
from ddcs_ros.nodes.plant_node import PlantNode, message_class
from ddcs_ros.nodes.progress_pipe import PhaseProgress, progress_pipe, write_progress


class WatchdogNode(PlantNode):
    """Creates the run folder, and serves `start` and `stop`."""

    role: WatchdogRole

    def __init__(self) -> None:
        super().__init__(WATCHDOG)
        output = str(self.get_parameter("output").value)
        folder = RunFolder.create(Path(output) if output else None)
        folder.write_config(self.config.to_yaml())
        self._progress = progress_pipe()
        role = WatchdogRole(
            self.setup.settings,
            self,
            str(folder.path),
            namespace=self.get_namespace(),
            logs_progress=self._progress is None,
        )
        self.attach(role)
        if role.output.needs_states:
            kind = message_class(self.config.plant.state_type)
            self.spinner.subscribe(kind, self.state_topic, role.on_state, messages.NEWEST)
        self.create_service(Trigger, "start", self._on_start)
        self.create_service(Trigger, "stop", self._on_stop)

    def send_status(self, beat: Heartbeat) -> None:
        """To the progress bar of `ddcs run` too."""
        super().send_status(beat)
        if self._progress is not None:
            write_progress(self._progress, PhaseProgress(beat.phase, beat.done, beat.total))

    def _on_start(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        response.success, response.message = self.role.start()
        return response

    def _on_stop(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self.role.abort("Stopped by the stop service.")
        response.success, response.message = True, "Stopping."
        return response


def main() -> None:
    """Run the node."""
    process.run(WatchdogNode)


if __name__ == "__main__":
    main()
