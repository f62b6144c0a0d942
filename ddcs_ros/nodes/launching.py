"""What the launch files share. Only they import this, as `launch` comes with a ROS installation."""

from pathlib import Path
from typing import Any

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, EmitEvent, OpaqueFunction, Shutdown, TimerAction
from launch.events import matches_action
from launch.events.process import ShutdownProcess
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from ddcs_ros.errors import InputError
from ddcs_ros.nodes.launch_spec import (
    GRACE_SECONDS,
    REPORT_SECONDS,
    VIEWER,
    VIEWER_SECONDS,
    LaunchSpec,
    node_environment,
)

_ARGUMENTS = {
    "output": ("", "The run folder. Default: a new one under runs/."),
    "use_sim": ("true", "false ignores the configuration's simulator section."),
    "namespace": ("", "Default: ddcs_sim with a simulator, else none; / is none in any case."),
    "schedule": ("", "Run this schedule.json, with no experiment."),
    "use_sim_time": ("false", "Take the time from /clock."),
}


def describe(default_config: Path | None) -> LaunchDescription:
    """The nodes for the argument `config`, which is required if it has no default."""
    arguments = {"config": (default_config and str(default_config), "The configuration file.")}
    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=meaning)
        for name, (default, meaning) in (arguments | _ARGUMENTS).items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=_nodes)])


def _nodes(context: LaunchContext) -> list[Node]:
    given = context.launch_configurations
    spec = LaunchSpec.prepare(
        Path(given["config"]).expanduser(),
        output=Path(given["output"]) if given["output"] else None,
        namespace=given["namespace"] or None,
        schedule=Path(given["schedule"]) if given["schedule"] else None,
        use_sim=_flag(given, "use_sim"),
        use_sim_time=_flag(given, "use_sim_time"),
    )
    running = set(spec.roles)
    deadlines: list[TimerAction] = []

    def on_exit(role: str) -> Any:
        """Nodes end by themselves; this is for those that a node's death leaves waiting."""

        def react(event: Any, _: LaunchContext) -> list[Any]:
            running.discard(role)
            if not running:
                for deadline in deadlines:  # with nothing left to do, launch ends by itself
                    deadline.cancel()
                return [EmitEvent(event=ShutdownProcess(process_matcher=matches_action(viewer)))]
            if event.returncode == 0 or spec.can_spare(role):
                return []
            give_up = Shutdown(reason=f"the {role} failed")
            deadlines.append(TimerAction(period=GRACE_SECONDS, actions=[give_up]))
            return deadlines[-1:]

        return react

    parameters = {
        name: ParameterValue(value, value_type=type(value))
        for name, value in spec.parameters.items()
    }

    def node(name: str, **options: Any) -> Node:
        return Node(
            package="ddcs_ros",
            executable=name,
            namespace=spec.namespace,
            parameters=[parameters],
            additional_env=node_environment(),
            output="screen",
            **options,
        )

    viewer = node(VIEWER, sigterm_timeout=str(VIEWER_SECONDS), sigkill_timeout=str(VIEWER_SECONDS))
    patient = {"sigkill_timeout": str(REPORT_SECONDS)}
    return [*(node(role, on_exit=on_exit(role), **patient) for role in spec.roles), viewer]


def _flag(given: dict[str, str], name: str) -> bool:
    word = given[name].lower()
    if word not in ("true", "false"):
        raise InputError(f"{name} must be true or false; got '{given[name]}'.")
    return word == "true"
