"""How the commands that look at a running robot reach the ROS graph."""

from __future__ import annotations

from contextlib import AbstractContextManager
from importlib.util import find_spec
from typing import TYPE_CHECKING, Annotated

import typer

from ddcs_ros.errors import DdcsError

if TYPE_CHECKING:
    from ddcs_ros.nodes.graph import GraphObserver

Namespace = Annotated[str, typer.Option(metavar="NS", help="The robot's ROS namespace.")]


def require_ros() -> None:
    """Raise `DdcsError` unless rclpy can be imported."""
    if find_spec("rclpy") is None:
        raise DdcsError("rclpy is not installed; source a ROS 2 workspace, or reinstall with pip.")


def connect(namespace: str, *, sim_time: bool = False) -> AbstractContextManager[GraphObserver]:
    """Join the graph, for the length of a `with` block."""
    require_ros()
    from ddcs_ros.nodes.graph import observing
    from ddcs_ros.nodes.namespace import full_namespace

    return observing(full_namespace(namespace), sim_time=sim_time)
