"""A node that looks at the ROS graph from outside a run. It publishes on no topic of a plant."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from typing import Any

import rclpy
from rcl_interfaces.srv import GetParameters
from rclpy.duration import Infinite
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import QoSCompatibility, QoSProfile, qos_check_compatible
from rclpy.signals import SignalHandlerOptions

from ddcs_ros.control.fields import ARRAY, JOINT_TRAJECTORY
from ddcs_ros.control.heartbeat import WATCHDOG
from ddcs_ros.control.inputs import POSITION, quantity

_ANSWER_SECONDS = 2.0
_BYSTANDERS = ("_ddcs_", "_ros2cli_", "rosbag2_", "plotjuggler", "foxglove_bridge", "rqt_")
"""The names of nodes that subscribe to a command only to record or to show it begin with these."""


class GraphObserver:
    """Asks who publishes and who listens, and waits for what is yet to be discovered.

    Attributes:
        node: a hidden node in the namespace that is looked at.
    """

    def __init__(self, node: Node) -> None:
        self.node = node
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)

    def wait(self, condition: Callable[[], Any], seconds: float) -> bool:
        """Run the callbacks until `condition` holds, and say whether it did in time."""
        deadline = time.monotonic() + seconds
        while not condition():
            if time.monotonic() >= deadline:
                return False
            self._executor.spin_once(timeout_sec=0.02)
        return True

    def call(self, kind: Any, service: str, request: Any, seconds: float) -> Any:
        """The response, or None if the service is not found, or does not answer, in `seconds`."""
        client: Any = self.node.create_client(kind, service)
        try:
            if not self.wait(client.service_is_ready, seconds):
                return None
            future = client.call_async(request)
            return future.result() if self.wait(future.done, seconds) else None
        finally:
            self.node.destroy_client(client)

    def runs(self) -> list[str]:
        """The namespaces that have a run of this package. Others' nodes may be called the same."""
        return sorted(
            {
                each.node_namespace
                for topic, types in self.node.get_topic_names_and_types()
                if "ddcs_ros/msg/Status" in types
                for each in self.node.get_publishers_info_by_topic(topic)
                if each.node_name == WATCHDOG
            }
        )

    def publishers(self, topic: str) -> list[str]:
        """The full names of the nodes that publish on a topic."""
        return sorted(set(map(_node_name, self.node.get_publishers_info_by_topic(topic))))

    def listeners(self, topic: str, type_name: str) -> list[str]:
        """The full names of the nodes that may act on a topic's messages of that type."""
        return sorted(set(map(_node_name, self._subscriptions(topic, type_name))))

    def mismatch(self, topic: str, type_name: str, offered: QoSProfile) -> str | None:
        """Why none of the `listeners` would get what is published with that QoS, if so."""
        offered = copy(offered)  # The graph gives "none" as infinity, and a new profile as zero.
        offered.deadline = offered.liveliness_lease_duration = Infinite
        verdicts = [
            qos_check_compatible(offered, each.qos_profile)
            for each in self._subscriptions(topic, type_name)
        ]
        if verdicts and all(verdict == QoSCompatibility.ERROR for verdict, _ in verdicts):
            return str(verdicts[0][1]).removeprefix("ERROR: ").partition(";")[0]
        return None

    def input_names(self, topic: str, type_name: str) -> tuple[str, ...]:
        """The inputs of a command in its order, if a listener has ros2_control's parameters."""
        if type_name not in (ARRAY, JOINT_TRAJECTORY):
            return ()
        for listener in self.listeners(topic, type_name):
            if not self._has_parameters(listener):
                continue
            if joints := self._strings(listener, "joints"):
                if type_name == JOINT_TRAJECTORY:
                    return tuple(f"{joint}/{POSITION}" for joint in joints)
                kind = next(iter(self._strings(listener, "interface_name")), quantity(topic))
                return tuple(f"{joint}/{kind or 'command'}" for joint in joints)
            for joint in self._strings(listener, "joint"):
                return tuple(f"{joint}/{k}" for k in self._strings(listener, "interface_names"))
        return ()

    def _subscriptions(self, topic: str, type_name: str) -> list[Any]:
        return [
            each
            for each in self.node.get_subscriptions_info_by_topic(topic)
            if each.topic_type == type_name and not each.node_name.startswith(_BYSTANDERS)
        ]

    def _has_parameters(self, node: str) -> bool:
        return f"{node}/get_parameters" in dict(self.node.get_service_names_and_types())

    def _strings(self, node: str, parameter: str) -> list[str]:
        """One name at a time: a node answers with no values at all if it lacks one of several."""
        request = GetParameters.Request(names=[parameter])
        response = self.call(GetParameters, f"{node}/get_parameters", request, _ANSWER_SECONDS)
        values = [] if response is None else response.values
        texts = (text for each in values for text in (each.string_value, *each.string_array_value))
        return list(filter(None, texts))


@contextmanager
def observing(namespace: str, *, sim_time: bool = False) -> Iterator[GraphObserver]:
    """Join the graph in `namespace`, which is a full name, and leave it afterwards."""
    # Over shared memory, Fast DDS can block a robot's publisher when a node joins.
    os.environ.setdefault("FASTDDS_BUILTIN_TRANSPORTS", "UDPv4")
    context = rclpy.Context()
    rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
    try:
        node = Node(
            f"_ddcs_{os.getpid()}",
            namespace=namespace,
            context=context,
            enable_rosout=False,
            start_parameter_services=False,
            parameter_overrides=[Parameter("use_sim_time", value=sim_time)],
        )
        try:
            yield GraphObserver(node)
        finally:
            node.destroy_node()
    finally:
        context.shutdown()


def _node_name(endpoint: Any) -> str:
    return f"{endpoint.node_namespace.rstrip('/')}/{endpoint.node_name}"
