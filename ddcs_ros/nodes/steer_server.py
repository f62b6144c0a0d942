"""The `steer` action: one goal at a time, from its request to its result."""

from collections.abc import Callable

from rclpy.action import ActionServer, CancelResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.node import Node
from rclpy.task import Future

from ddcs_ros.action import Steer
from ddcs_ros.errors import DdcsError
from ddcs_ros.nodes import messages
from ddcs_ros.synthesis.core.arrays import Array


class SteerServer:
    """Hands each goal to `begin`, which raises `DdcsError` if it cannot be taken.

    Such a goal is accepted and then aborted, because a rejection cannot carry a reason.
    """

    def __init__(self, node: Node, begin: Callable[[Steer.Goal], None]) -> None:
        self._node, self._begin = node, begin
        self._open: tuple[ServerGoalHandle, Future] | None = None
        self._server = ActionServer(
            node, Steer, "steer", self._execute, cancel_callback=lambda _: CancelResponse.ACCEPT
        )

    @property
    def busy(self) -> bool:
        """Whether a goal is open."""
        return self._open is not None

    @property
    def cancelled(self) -> bool:
        """Whether the open goal's client has asked to cancel it."""
        return self._open is not None and bool(self._open[0].is_cancel_requested)

    def report(self, phase: str, step: int, horizon: int, state: Array) -> None:
        """Send feedback on the open goal."""
        if self._open is not None:
            self._open[0].publish_feedback(
                Steer.Feedback(phase=phase, step=step, horizon=horizon, state=messages.flat(state))
            )

    def finish(self, message: str, state: Array | None, *, success: bool = False) -> None:
        """End the open goal, if there is one."""
        if self._open is None:
            return
        (handle, result), self._open = self._open, None
        if success:
            handle.succeed()
        elif handle.is_cancel_requested:
            handle.canceled()
        else:
            handle.abort()
        final_state = [] if state is None else messages.flat(state)
        result.set_result(Steer.Result(success=success, message=message, final_state=final_state))

    async def _execute(self, handle: ServerGoalHandle) -> Steer.Result:
        try:
            self._begin(handle.request)
        except DdcsError as error:
            handle.abort()
            return Steer.Result(message=str(error))
        self.finish("A newer goal took its place.", None)
        result: Future = Future(executor=self._node.executor)
        self._open = handle, result
        return await result
