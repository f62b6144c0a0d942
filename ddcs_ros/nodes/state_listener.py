"""Wait for the plant's states without an executor, which would double the time to an answer."""

from collections.abc import Callable
from typing import Any

import rclpy
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node

from ddcs_ros.nodes import messages


class StateListener:
    """Makes the calls that `rclpy.wait_for_message` makes in every distribution since Humble.

    The subscription belongs to a hidden node, so that the executor of `owner` leaves it alone.
    """

    def __init__(self, owner: Node, kind: Any, topic: str, callback: Callable[[Any], None]) -> None:
        self._node = rclpy.create_node(
            f"_{owner.get_name()}_states",
            namespace=owner.get_namespace(),
            use_global_arguments=False,
            enable_rosout=False,
            start_parameter_services=False,
        )
        self._kind, self._callback = kind, callback
        self._subscription = self._node.create_subscription(kind, topic, callback, messages.STREAM)
        context: Any = owner.context.handle
        self._wait_set = rclpy_implementation.WaitSet(1, 0, 0, 0, 0, 0, context)

    def take(self, seconds: float) -> None:
        """Pass the next state to the callback, if one comes within that time."""
        handle, wait_set = self._subscription.handle, self._wait_set
        wait_set.clear_entities()
        wait_set.add_subscription(handle)
        wait_set.wait(round(1e9 * seconds))
        if (taken := handle.take_message(self._kind, False)) is not None:
            self._callback(taken[0])

    def close(self) -> None:
        """No more states are wanted."""
        self._node.destroy_subscription(self._subscription)
