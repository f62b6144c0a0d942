"""Listen to a running robot, to learn its topics, rates and noise."""

import math
import time
from functools import partial
from typing import Any

import numpy as np
from std_msgs.msg import String

from ddcs_ros.control import fields
from ddcs_ros.files.drafting.observations import CommandTopic, Robot, StateTopic
from ddcs_ros.files.drafting.topics import LEAST_SAMPLES
from ddcs_ros.nodes import messages
from ddcs_ros.nodes.graph import GraphObserver
from ddcs_ros.nodes.plant_node import message_class

_LOOK_PERIOD = 0.25  # seconds between two looks at the graph


class RobotListener:
    """Records every topic of the observer's namespace whose type may carry a state.

    The names that it reports are relative to that namespace.
    """

    def __init__(self, graph: GraphObserver) -> None:
        self._graph = graph
        self._prefix = graph.node.get_namespace().rstrip("/") + "/"
        self._heard: dict[tuple[str, str], list[tuple[float, Any]]] = {}
        self._commands: list[tuple[str, str]] = []
        self._description = ""
        self._looked_at = -math.inf
        graph.node.create_subscription(
            String, "robot_description", self._on_description, messages.LATEST
        )

    def listen(self, seconds: float, patience: float) -> Robot:
        """Listen for `seconds`, and up to `patience` longer for a robot that is slow to show."""
        self._graph.wait(partial(self._has_enough, seconds), seconds + patience)
        self._look()
        heard = {key: list(arrived) for key, arrived in self._heard.items() if arrived}
        states = (
            _state_topic(self._relative(topic), kind, names, arrived, self._graph.publishers(topic))
            for (topic, kind), arrived in heard.items()
            for names in _signal_sets(kind, arrived)
        )
        commands = (
            CommandTopic(self._relative(topic), kind, self._graph.input_names(topic, kind))
            for topic, kind in self._commands
        )
        return Robot(
            tuple(each for each in states if each.signals),
            tuple(commands),
            self._description,
            has_clock=bool(self._graph.publishers("/clock")),
        )

    def _has_enough(self, seconds: float) -> bool:
        if time.monotonic() - self._looked_at > _LOOK_PERIOD:
            self._look()
        return bool(self._commands) and any(
            len(arrived) >= 2 * LEAST_SAMPLES and arrived[-1][0] - arrived[0][0] >= seconds
            for arrived in self._heard.values()
        )

    def _look(self) -> None:
        graph, self._looked_at = self._graph, time.monotonic()
        topics = [
            (topic, kind)
            for topic, kinds in graph.node.get_topic_names_and_types()
            for kind in kinds
            if topic.startswith(self._prefix)
        ]
        self._commands = [
            (topic, kind)
            for topic, kind in topics
            if kind in fields.COMMAND_TYPES and graph.listeners(topic, kind)
        ]
        for topic, kind in topics:
            known = any(topic == name for name, _ in self._heard)
            if kind in fields.STATE_TYPES and not known and graph.publishers(topic):
                record = partial(_record, self._heard.setdefault((topic, kind), []))
                graph.node.create_subscription(message_class(kind), topic, record, messages.STREAM)

    def _on_description(self, message: String) -> None:
        self._description = message.data

    def _relative(self, topic: str) -> str:
        return topic.removeprefix(self._prefix)


def _record(arrived: list[tuple[float, Any]], message: Any) -> None:
    arrived.append((time.monotonic(), message))


def _signal_sets(kind: str, arrived: list[tuple[float, Any]]) -> list[list[str]]:
    """Each node that shares a topic may offer signals of its own."""
    offers = (list(fields.signal_names(kind, message)) for _, message in arrived)
    return list({frozenset(names): names for names in offers}.values())


def _state_topic(
    name: str, kind: str, names: list[str], arrived: list[tuple[float, Any]], publishers: list[str]
) -> StateTopic:
    """What a run would hear, if it were given these names."""
    reader = fields.state_fields(kind, names)
    rows = [
        (arrival, fields.stamp_and_frame(message)[0] / 1e9 or arrival, *values)
        for arrival, message in arrived
        if (values := reader.read(message)) is not None
    ]
    arrivals, stamps, *columns = np.array(rows).T
    signals = {
        name: column[np.isfinite(column)]
        for name, column in zip(names, columns, strict=True)
        if np.isfinite(column).mean() > 0.5
    }
    frame = getattr(arrived[-1][1], "child_frame_id", "")
    return StateTopic(name, kind, signals, stamps, arrivals, frame, tuple(publishers))
