"""Start the nodes of a run and see them all end, where `ros2 launch` is not installed.

Safety does not rest on this: the nodes watch each other.
"""

import json
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

from ddcs_ros.cli.connecting import require_ros
from ddcs_ros.cli.progress import on_terminal
from ddcs_ros.cli.terminal import NodeTerminal
from ddcs_ros.nodes.launch_spec import (
    GRACE_SECONDS,
    REPORT_SECONDS,
    STOP_SIGNALS,
    VIEWER,
    VIEWER_SECONDS,
    LaunchSpec,
    node_environment,
)


def supervise(spec: LaunchSpec, environment: dict[str, str], *, view: bool = True) -> int:
    """Run the nodes until they end, passing signals on, and give the exit status.

    With `view`, the viewer runs beside them. Nothing here depends on how it fares.
    """
    require_ros()
    signals: list[int] = []
    for number in STOP_SIGNALS:
        signal.signal(number, lambda number, _: signals.append(number))
    print(f"Starting {', '.join(spec.roles)} in {spec.namespace}", file=sys.stderr)
    environment = {"RCUTILS_CONSOLE_OUTPUT_FORMAT": "{message}"} | environment | node_environment()
    terminal = NodeTerminal() if on_terminal() else None
    nodes = {role: _start(role, spec, environment, terminal) for role in spec.roles}
    viewer = _start(VIEWER, spec, environment, terminal) if view else None
    if terminal is not None:
        terminal.start()

    def ended() -> list[str]:
        return [role for role, node in nodes.items() if node.poll() is not None]

    def all_ended() -> bool:
        return len(ended()) == len(nodes)

    _wait(lambda: bool(signals) or not all(map(spec.can_spare, ended())))
    _wait(lambda: bool(signals) or all_ended(), GRACE_SECONDS)
    for node in nodes.values():
        node.send_signal(signals[0] if signals else signal.SIGTERM)
    _wait(lambda: all_ended() or spec.folder.report.exists(), REPORT_SECONDS)
    _wait(all_ended, GRACE_SECONDS)
    for node in nodes.values():
        node.kill()

    statuses = {role: node.wait() for role, node in nodes.items()}
    if viewer is not None:
        _end(viewer)
    if terminal is not None:
        terminal.close()
    for role, status in statuses.items():
        if status < 0:
            print(f"error: the {role} ended by {signal.Signals(-status).name}.", file=sys.stderr)
    return 2 if 2 in statuses.values() else int(any(statuses.values()))


def _start(
    role: str, spec: LaunchSpec, environment: dict[str, str], terminal: NodeTerminal | None
) -> subprocess.Popen[bytes]:
    command = [sys.executable, "-m", f"ddcs_ros.nodes.{role}"]
    command += ["--ros-args", "-r", f"__ns:={spec.namespace}"]
    for name, value in spec.parameters.items():
        command += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]
    options: dict[str, Any] = {}
    if terminal is not None:
        environment, options = environment | terminal.environment, terminal.options
    node: subprocess.Popen[bytes] = subprocess.Popen(
        command,
        env=environment,
        cwd="/",  # in a checkout, the source folder would hide the installed messages
        stdin=subprocess.DEVNULL,
        start_new_session=True,
        # Signals wait until the node has finished importing and can answer them.
        preexec_fn=lambda: signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS),
        **options,
    )
    return node


def _end(viewer: subprocess.Popen[bytes]) -> None:
    viewer.terminate()
    _wait(lambda: viewer.poll() is not None, VIEWER_SECONDS)
    viewer.kill()
    viewer.wait()


def _wait(condition: Callable[[], bool], seconds: float = float("inf")) -> None:
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
