"""The life of a node's process: start, signals, spinning and exit."""

import gc
import os
import signal
import sys
import traceback
from collections.abc import Callable
from typing import NoReturn, TypeVar

import rclpy
from rclpy.signals import SignalHandlerOptions

from ddcs_ros.errors import DdcsError
from ddcs_ros.nodes.launch_spec import PARENT_VARIABLE, STOP_SIGNALS
from ddcs_ros.nodes.run_node import RunNode

T = TypeVar("T")


def begin() -> list[str]:
    """Start ROS. Returns a list to which each signal that asks for a stop adds its name.

    rclpy's own signal handler would close the context before the safe input is out. Ours only
    takes a note, so a second Ctrl-C cannot cut the clean-up short either.
    """
    caught: list[str] = []
    for number in STOP_SIGNALS:
        signal.signal(number, lambda n, _: caught.append(STOP_SIGNALS[signal.Signals(n)]))
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
    sys.setswitchinterval(0.0005)  # the longest that a helper thread may keep the control loop out
    # Over shared memory, Fast DDS can block a publisher for a third of a second when a node joins.
    os.environ.setdefault("FASTDDS_BUILTIN_TRANSPORTS", "UDPv4")
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    return caught


def created(create: Callable[[], T]) -> T:
    """The node. If its parameters are wrong, this says why and exits."""
    try:
        return create()
    except DdcsError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)


def orphan_test() -> Callable[[], bool]:
    """A quick test of whether the program that started the nodes has ended."""
    parent = int(os.environ.get(PARENT_VARIABLE, 0))
    return lambda: parent != 0 and os.getppid() != parent


def run(create: Callable[[], RunNode]) -> NoReturn:
    """Run one node until its run is over, and exit with the run's status."""
    caught = begin()
    node = created(create)
    role, spinner = node.role, node.spinner
    spinner.start()
    gc.collect()
    gc.freeze()  # a full collection over all that was imported takes tens of milliseconds
    is_orphan = orphan_test()
    while not role.may_leave:
        try:
            if caught:
                role.abort(f"Stopped by {caught[0]}.")
            elif is_orphan():
                role.abort("Stopped by the end of the program that started the nodes.")
            spinner.spin_once()
        except Exception as error:
            if not isinstance(error, DdcsError):
                traceback.print_exc()
                if role.beat.over:
                    break
            role.fail(error)
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)  # unlike a handler, this lasts through Python's exit
    status = node.leave()
    node.destroy_node()
    rclpy.shutdown()
    sys.exit(status)
