"""The actions `steer` and `steer_route`, which differ only in that one has a route."""

from collections.abc import Callable
from functools import partial
from inspect import signature
from typing import Any

from rclpy.action import ActionServer, CancelResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.node import Node
from rclpy.task import Future

from ddcs_ros.action import Steer, SteerRoute
from ddcs_ros.control.goals import Goal, GoalRequest
from ddcs_ros.nodes import messages
from ddcs_ros.synthesis.core.arrays import Array


class SteerGoal:
    """A `Goal` of the type `action`. `result` is done once it is finished."""

    def __init__(self, action: Any, handle: ServerGoalHandle, result: Future) -> None:
        self._action, self._handle, self.result = action, handle, result

    @property
    def cancelled(self) -> bool:
        """Whether the client has asked to cancel it."""
        return bool(self._handle.is_cancel_requested)

    def report(self, phase: str, step: int, horizon: int, state: Array) -> None:
        """Send feedback."""
        self._handle.publish_feedback(
            self._action.Feedback(
                phase=phase, step=step, horizon=horizon, state=messages.flat(state)
            )
        )

    def finish(self, message: str, state: Array | None, *, success: bool = False) -> None:
        """Send the result."""
        final_state = [] if state is None else messages.flat(state)
        self.result.set_result(
            self._action.Result(success=success, message=message, final_state=final_state)
        )


def end_goal(handle: ServerGoalHandle, result: Any) -> None:
    """Put the goal in its final state.

    Where rclpy takes the result here, as 7.1.9 does, it sends an empty one unless it is given.
    """
    fail = handle.canceled if handle.is_cancel_requested else handle.abort
    end: Any = handle.succeed if result.success else fail
    if signature(end).parameters:
        end(result)
    else:
        end()


class SteerServer:
    """Accepts every goal, since a rejection cannot carry a reason, and hands it to `begin`."""

    def __init__(self, node: Node, begin: Callable[[Goal, GoalRequest], None]) -> None:
        self._node, self._begin = node, begin
        self._servers = [
            ActionServer(
                node,
                action,
                name,
                partial(self._execute, action),
                cancel_callback=lambda _: CancelResponse.ACCEPT,
            )
            for action, name in ((Steer, "steer"), (SteerRoute, "steer_route"))
        ]

    async def _execute(self, action: Any, handle: ServerGoalHandle) -> Any:
        goal = SteerGoal(action, handle, Future(executor=self._node.executor))
        goal.result.add_done_callback(lambda _: None)  # or nothing would wake the executor
        self._begin(goal, messages.read_goal(handle.request))
        result = await goal.result
        end_goal(handle, result)
        return result
