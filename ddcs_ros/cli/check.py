"""`ddcs check`: whether a run could start, and what it would send."""

from pathlib import Path
from typing import Annotated

import typer

from ddcs_ros.cli.connecting import Namespace, connect
from ddcs_ros.errors import DdcsError


def check(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The configuration file.")],
    namespace: Namespace = "",
    schedule: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Check a run of this schedule.json.")
    ] = None,
    use_sim_time: Annotated[
        bool, typer.Option("--use-sim-time", help="Take the time from /clock.")
    ] = False,
) -> None:
    """Say whether a run could start, and what it would send. Nothing moves."""
    from ddcs_ros.files.deployment import deployed_plan
    from ddcs_ros.files.preview import describe_run
    from ddcs_ros.nodes.launch_spec import live_config

    overrides = {"schedule": str(schedule.expanduser().absolute())} if schedule else {}
    settings = live_config(config, dict(overrides), use_sim=True)
    plan = deployed_plan(settings)
    print(f"{config} is valid.")
    if settings.simulator is not None:
        print("It has a simulator, so a run needs no robot, and sends nothing to one.\n")
        print(*describe_run(settings, plan, None), sep="\n")
        print("\nA run could start.")
        return
    print("Listening to the plant. Nothing is commanded.", flush=True)
    with connect(namespace, sim_time=use_sim_time) as graph:
        from ddcs_ros.nodes.preflight import readiness

        found = readiness(graph, settings, sim_time=use_sim_time)
    takers = f", which {', '.join(found.listeners)} takes" if found.listeners else ""
    print(f"\nA run would send {settings.plant.command_type} on {found.command_topic}{takers}.")
    print(*describe_run(settings, plan, found.state), sep="\n")
    for warning in found.warnings:
        print(f"warning: {warning}")
    print(flush=True)
    if found.obstacle:
        raise DdcsError(f"A run could not start. {found.obstacle}")
    print("A run could start" + (", but see the warnings first." if found.warnings else "."))
