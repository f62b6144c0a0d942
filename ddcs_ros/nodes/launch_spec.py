"""Which nodes a configuration needs, and how to start them. `ddcs run` and launch share this."""

from __future__ import annotations

import os
import signal
from dataclasses import dataclass
from pathlib import Path

from ddcs_ros.control.heartbeat import COLLECTOR, SYNTHESIZER
from ddcs_ros.control.peers import PATIENCE
from ddcs_ros.files.config import Config, load_config
from ddcs_ros.files.deployment import deployed_plan
from ddcs_ros.files.run_folder import RunFolder
from ddcs_ros.files.run_setup import roles
from ddcs_ros.nodes.namespace import full_namespace

SIMULATED_NAMESPACE = "ddcs_sim"

VIEWER = "viewer"
"""The node that is started beside a run's own, and whose fate does not affect the run."""

VIEWER_SECONDS = 2.0
"""How long it gets to end, once the run's nodes have."""

STOP_SIGNALS = {
    signal.SIGINT: "Ctrl-C",
    signal.SIGTSTP: "Ctrl-Z",  # it would freeze the watchdog too, and with it the last command
    signal.SIGQUIT: "SIGQUIT",
    signal.SIGTERM: "SIGTERM",
    signal.SIGHUP: "SIGHUP",
}

PARENT_VARIABLE = "DDCS_PARENT_PID"
"""Tells a node who started it. If that process is killed, the node stops the run."""

GRACE_SECONDS = PATIENCE + 7.0
"""How long the others get to end by themselves, and say why, once a node has failed."""

REPORT_SECONDS = 60.0
"""How long a node that was told to stop may take to draw the report."""


def node_environment() -> dict[str, str]:
    """What a node's environment needs on top of ours."""
    # A solver on every core would starve the control loop.
    threads = {key: os.environ.get(key, "1") for key in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")}
    return threads | {PARENT_VARIABLE: str(os.getpid())}


def live_config(path: Path | str, overrides: dict[str, object], *, use_sim: bool) -> Config:
    """A configuration that the nodes can run on. Raises `InputError` if it is not."""
    config = load_config(path, overrides)
    if not use_sim:
        config = config.without_simulator()
    config.require_live()
    return config


@dataclass(frozen=True)
class LaunchSpec:
    """One process for each role, all in one namespace and with the same ROS parameters."""

    roles: tuple[str, ...]
    namespace: str
    parameters: dict[str, str | bool]
    folder: RunFolder

    @classmethod
    def prepare(
        cls,
        config_file: Path,
        *,
        output: Path | None = None,
        namespace: str | None = None,
        schedule: Path | None = None,
        use_sim: bool = True,
        use_sim_time: bool = False,
    ) -> LaunchSpec:
        """Check all that can be checked beforehand, so that a mistake gets one message."""
        overrides = {"schedule": str(schedule.expanduser().absolute())} if schedule else {}
        config = live_config(config_file, dict(overrides), use_sim=use_sim)
        deployed_plan(config)
        if namespace is None:
            namespace = SIMULATED_NAMESPACE if config.simulator is not None else ""
        namespace = full_namespace(namespace)
        folder = RunFolder(RunFolder.vacant(output))
        parameters: dict[str, str | bool] = {
            "config": str(config_file.absolute()),
            "output": str(folder.path),
            "use_sim": use_sim,
            "use_sim_time": use_sim_time,
            **overrides,
        }
        return cls(roles(config), namespace, parameters, folder)

    def can_spare(self, role: str) -> bool:
        """Whether the run goes on without this node: once there is a schedule, learning is over."""
        return role in (COLLECTOR, SYNTHESIZER) and bool(self.folder.schedules())
