"""`ddcs run` and `ddcs demo`."""

import os
import random
from pathlib import Path
from typing import Annotated

import typer

Output = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The run folder. Default: a new one under runs/."),
]


def run(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The configuration file.")],
    output: Output = None,
    namespace: Annotated[
        str | None,
        typer.Option(metavar="NS", help="Default: ddcs_sim with a simulator, else none."),
    ] = None,
    schedule: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Run this schedule.json, with no experiment."),
    ] = None,
    use_sim_time: Annotated[
        bool, typer.Option("--use-sim-time", help="Take the time from /clock.")
    ] = False,
) -> None:
    """Start the nodes, one process each, and wait until the run is over."""
    from ddcs_ros.cli.supervisor import supervise
    from ddcs_ros.control.heartbeat import SIMULATOR
    from ddcs_ros.nodes.launch_spec import LaunchSpec

    spec = LaunchSpec.prepare(
        config, output=output, namespace=namespace, schedule=schedule, use_sim_time=use_sim_time
    )
    confinement = _localhost_only() if SIMULATOR in spec.roles else {}
    raise typer.Exit(supervise(spec, dict(os.environ) | confinement))


def demo(output: Output = None) -> None:
    """Run the paper's example on a simulated plant, cut off from any robot."""
    from ddcs_ros.cli.supervisor import supervise
    from ddcs_ros.files.shipped import shipped_config
    from ddcs_ros.nodes.launch_spec import SIMULATED_NAMESPACE, LaunchSpec

    spec = LaunchSpec.prepare(
        shipped_config("double_integrator.yaml"),
        output=output,
        namespace=f"{SIMULATED_NAMESPACE}_{os.getpid()}",
    )
    ways_out = ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "ROS_LOCALHOST_ONLY")
    environment = {name: value for name, value in os.environ.items() if name not in ways_out}
    domains = [str(i) for i in range(1, 102) if str(i) != environment.get("ROS_DOMAIN_ID")]
    environment |= _localhost_only() | {"ROS_DOMAIN_ID": random.choice(domains)}
    raise typer.Exit(supervise(spec, environment, view=False))  # no RViz could find it


def _localhost_only() -> dict[str, str]:
    humble = {"ROS_LOCALHOST_ONLY": "1"} if os.environ.get("ROS_DISTRO") == "humble" else {}
    return {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", **humble}
