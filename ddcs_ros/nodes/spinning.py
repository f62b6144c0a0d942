"""Run a node's callbacks on one thread, the states first."""

from contextlib import suppress
from time import monotonic

from rclpy.executors import SingleThreadedExecutor, TimeoutException

from ddcs_ros.nodes.run_node import RunNode

_LONGEST_WAIT = 0.012  # seconds for which the other callbacks wait, if no state comes
_SHORTEST_PAUSE = 0.008  # seconds between their turns
_SHARE = 0.2  # of a sample time, after which no more of them are begun in one turn


class Spinner:
    """A node that answers states does its other work just after an answer, when it has time."""

    def __init__(self, node: RunNode) -> None:
        self._node = node
        self._others = SingleThreadedExecutor()
        self._others.add_node(node)
        self._wait = min(node.role.tick_period, _LONGEST_WAIT)
        self._turn = min(_SHARE * node.setup.settings.sample_time, _LONGEST_WAIT)
        self._next_turn = 0.0

    def spin_once(self) -> None:
        """Wait for work, and do it. Raises whatever a callback does."""
        if self._node.state_listener is None:
            self._others.spin_once()
            return
        self._node.state_listener.take(self._wait)
        if (began := monotonic()) < self._next_turn:
            return
        with suppress(TimeoutException):  # which says that nothing more is ready
            while True:
                task, _, _ = self._others.wait_for_ready_callbacks(timeout_sec=0)
                task()
                if (error := task.exception()) is not None:
                    raise error
                if monotonic() - began > self._turn:
                    return
        self._next_turn = began + _SHORTEST_PAUSE
