"""Run a node's callbacks on one thread, the frequent ones without rclpy's executor.

The executor builds a wait set of all that the node has for every callback. That doubles the time
to answer a state, and the heartbeats alone would take a seventh of a core from the control loop.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import floor, inf
from queue import SimpleQueue
from threading import Semaphore, Thread
from time import monotonic
from typing import Any

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.subscription import Subscription

_MOST_SUBSCRIPTIONS = 4
_RAPID = 0.004  # seconds between messages, below which other work could make one wait too long


class _NotForTheExecutor(MutuallyExclusiveCallbackGroup):
    def can_execute(self, entity: Any) -> bool:
        return False


@dataclass
class Timer:
    """Calls back every `period` seconds of steady time. Calls that were missed are left out."""

    period: float
    callback: Callable[[], None]
    due: float


class Spinner:
    """Waits for messages and timers as `rclpy.wait_for_message` does in every distribution.

    Whatever else the node has, such as services, is left to an executor. That waits on a thread of
    its own, and hands each callback over to `spin_once`.

    While an `urgent` topic comes rapidly, all other work is done just after one of its messages,
    when the next is furthest off.
    """

    def __init__(self, node: Node) -> None:
        self._node, self._group = node, _NotForTheExecutor()
        self._subscriptions: list[Any] = []
        self._timers: list[Timer] = []
        self._urgent: Any = None
        self._urgent_at = self._expected_by = -inf
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)
        self._tasks: SimpleQueue[Any] = SimpleQueue()
        self._calls: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._task_ready = node.create_guard_condition(lambda: None, self._group)
        self._task_done, self._closed = Semaphore(0), False
        self._thread = Thread(target=self._wait_for_tasks, daemon=True)
        context: Any = node.context.handle
        self._wait_set = rclpy_implementation.WaitSet(_MOST_SUBSCRIPTIONS, 1, 0, 0, 0, 0, context)

    def subscribe(
        self,
        kind: Any,
        topic: str,
        callback: Callable[[Any], None],
        qos: QoSProfile,
        *,
        urgent: bool = False,
    ) -> Subscription:
        """Listen to a frequent topic. Of two that have a message, the later one is served first."""
        subscription = self._node.create_subscription(
            kind, topic, callback, qos, callback_group=self._group
        )
        self._subscriptions.insert(0, subscription)
        if urgent:
            self._urgent = subscription
        return subscription

    def unsubscribe(self, subscription: Subscription) -> None:
        """No more of its messages are wanted."""
        self._subscriptions.remove(subscription)
        self._expected_by = -inf
        self._node.destroy_subscription(subscription)

    def every(self, period: float, callback: Callable[[], None]) -> Timer:
        """Start a timer."""
        self._timers.append(Timer(period, callback, monotonic() + period))
        return self._timers[-1]

    def soon(self, callback: Callable[[], None]) -> None:
        """Have `spin_once` call it, with no wait. Any thread may ask."""
        if not self._closed:
            self._calls.put(callback)
            self._task_ready.trigger()

    def start(self) -> None:
        """Call this once the node is built."""
        self._thread.start()

    def spin_once(self) -> None:
        """Wait for work, and do it: a message of each topic, the timers, then other callbacks.

        Raises whatever a callback does.
        """
        seconds = min(timer.due for timer in self._timers) - monotonic()
        if not (self._calls.empty() and self._tasks.empty()):  # one trigger may stand for several
            seconds = 0.0
        if (patience := self._expected_by - monotonic()) > 0:
            self._serve(self._wait([self._urgent], patience, for_tasks=False))
            seconds = 0.0
        self._serve(self._wait(self._subscriptions, seconds, for_tasks=True))
        for timer in self._timers:
            if (late := monotonic() - timer.due) >= 0:
                timer.due += timer.period * (1 + floor(late / timer.period))
                timer.callback()
        if not self._calls.empty():
            self._calls.get()()
        if not self._tasks.empty():
            self._run(self._tasks.get())

    def close(self) -> None:
        """End the executor's thread."""
        self._closed = True
        self._task_done.release()
        self._executor.create_task(lambda: None)
        self._thread.join()
        while not self._tasks.empty():
            if not isinstance(task := self._tasks.get(), Exception):
                task()  # a client may be waiting for its answer

    def _serve(self, ready: list[Any]) -> None:
        for subscription in ready:
            if subscription not in self._subscriptions:  # a callback has just ended it
                continue
            if (taken := subscription.handle.take_message(subscription.msg_type, False)) is None:
                continue
            if subscription is self._urgent:
                before, self._urgent_at = self._urgent_at, monotonic()
                self._expected_by = self._urgent_at + _RAPID * (self._urgent_at - before < _RAPID)
            subscription.callback(taken[0])

    def _wait(self, subscriptions: list[Any], seconds: float, *, for_tasks: bool) -> list[Any]:
        """Those of the subscriptions that have a message, as soon as there is any such work."""
        wait_set = self._wait_set
        wait_set.clear_entities()
        if for_tasks:
            wait_set.add_guard_condition(self._task_ready.handle)
        places = [wait_set.add_subscription(each.handle) for each in subscriptions]
        wait_set.wait(max(round(1e9 * seconds), 0))
        return [
            subscription
            for subscription, place in zip(subscriptions, places, strict=True)
            if wait_set.is_ready("subscription", place)
        ]

    def _run(self, task: Any) -> None:
        if isinstance(task, Exception):
            raise task
        task()
        self._task_done.release()
        if (error := task.exception()) is not None:
            raise error

    def _wait_for_tasks(self) -> None:
        try:
            while not self._closed:
                self._tasks.put(self._executor.wait_for_ready_callbacks()[0])
                self._task_ready.trigger()
                self._task_done.acquire()
        except Exception as error:  # a node that no longer hears `stop` must not go on
            self._tasks.put(error)
