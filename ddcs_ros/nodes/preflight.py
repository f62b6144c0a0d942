"""Whether a run could begin, by the collector's own tests, with no way to send a command."""

import time
from dataclasses import dataclass
from typing import Any, NoReturn

from ddcs_ros.control.heartbeat import CONTROLLER
from ddcs_ros.control.roles.collector import CollectorRole
from ddcs_ros.control.roles.commanding import CommandingRole
from ddcs_ros.files.config import Config
from ddcs_ros.files.drafting.doubts import input_doubt, state_doubt
from ddcs_ros.files.run_setup import ConfiguredRun
from ddcs_ros.nodes import messages
from ddcs_ros.nodes.graph import GraphObserver
from ddcs_ros.nodes.plant_node import message_class
from ddcs_ros.synthesis.core.arrays import Array

_DISCOVERY_SECONDS = 4.0
"""The least time to listen, so that other nodes on the topics show.

One that is missed at first shows only with its next announcement, which Fast DDS makes every 3 s.
"""


@dataclass(frozen=True)
class Readiness:
    """What a look at the running plant has shown.

    Attributes:
        obstacle: why a run could not begin; empty if it could.
        state: where the plant is, if a sound state was heard.
        command_topic: its full name.
        listeners: the nodes that take the commands.
        warnings: what would not keep a run from beginning, but may spoil it.
    """

    obstacle: str
    state: Array | None
    command_topic: str
    listeners: list[str]
    warnings: list[str]


def readiness(graph: GraphObserver, config: Config, *, sim_time: bool) -> Readiness:
    """Listen until the plant is ready, or for `safety.connect_timeout`."""
    setup, plant = ConfiguredRun(config, sim_time=sim_time), config.plant
    link = _MuteLink(graph, config)
    role = (
        CollectorRole(setup, link)
        if config.schedule is None
        else CommandingRole(CONTROLLER, setup.settings, link)
    )
    kind = message_class(plant.state_type)
    graph.node.create_subscription(kind, link.state_topic, role.on_state, messages.STREAM)
    settled_at = time.monotonic() + _DISCOVERY_SECONDS

    def is_ready() -> bool:
        role.tick(now := time.monotonic())
        return role.beat.ready and now >= settled_at

    graph.wait(is_ready, max(config.safety.connect_timeout, _DISCOVERY_SECONDS))
    obstacle, state, topic = role.beat.reason, role.state, link.command_topic
    if graph.node.get_namespace() in graph.runs():
        obstacle = "A run is under way in this namespace. End it first, with `ddcs stop`."
    warnings = link.remarks + _disagreements(graph, config, link)
    if graph.publishers("/clock") and not sim_time:
        warnings.append("/clock is published. If the plant is a simulation, add --use-sim-time.")
    return Readiness(obstacle, state, topic, graph.listeners(topic, plant.command_type), warnings)


def _disagreements(graph: GraphObserver, config: Config, link: "_MuteLink") -> list[str]:
    """Where the graph contradicts the configuration."""
    plant, topic = config.plant, link.command_topic
    rivals = ", ".join(graph.publishers(topic))
    taken = graph.input_names(topic, plant.command_type)
    doubts = (
        rivals and f"{rivals} also publishes on {topic}, and would fight the run.",
        input_doubt(plant.inputs, plant.states, plant.command_topic, plant.command_type, taken),
        state_doubt(link.state_topic, graph.publishers(link.state_topic)),
    )
    return [doubt for doubt in doubts if doubt]


class _MuteLink:
    """A `CollectorLink` that has no publisher.

    Attributes:
        remarks: what the role would have told the user.
    """

    def __init__(self, graph: GraphObserver, config: Config) -> None:
        self._graph, self._command_type = graph, config.plant.command_type
        self.state_topic: str = graph.node.resolve_topic_name(config.plant.state_topic)
        self.command_topic: str = graph.node.resolve_topic_name(config.plant.command_topic)
        self.remarks: list[str] = []

    def steady_time(self) -> float:
        return time.monotonic()

    def ros_time(self) -> int:
        return int(self._graph.node.get_clock().now().nanoseconds)

    def log(self, text: str, *, error: bool = False) -> None:
        self.remarks.append(text)

    def command_doubt(self) -> str | None:
        topic, kind = self.command_topic, self._command_type
        if not self._graph.listeners(topic, kind):
            return (
                f"No controller takes {kind} on {topic}. Start it, or check plant.command_topic "
                "and plant.command_type."
            )
        if mismatch := self._graph.mismatch(topic, kind, messages.COMMANDS):
            return (
                f"The controller on {topic} asks for a QoS that the commands do not have: "
                f"{mismatch}. Let it subscribe as volatile, with no deadline or lease."
            )
        return None

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise RuntimeError("A check takes no part in a run.")

    send_command = send_heartbeat = send_status = send_dataset = _refuse
    in_background = stop_listening = _refuse
