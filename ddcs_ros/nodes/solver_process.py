"""The process that solves for the synthesizer.

Clarabel holds the GIL and SCS swallows SIGINT, so a node that solved for itself could neither
beat nor be stopped meanwhile.
"""

import multiprocessing
import os
import signal
import threading
from concurrent.futures import Future, ProcessPoolExecutor
from multiprocessing.connection import wait
from typing import Any

from ddcs_ros.control.practice.moves import Move
from ddcs_ros.control.practice.without_resets import PracticeRequest, PracticeWithoutResets
from ddcs_ros.synthesis import Dataset, Problem, Schedule
from ddcs_ros.synthesis.planning.goal_planner import GoalPlanner

_latest: list[GoalPlanner] = []  # in the worker: kept, so that new targets reuse the fit
_practice = PracticeWithoutResets()  # in the worker: all that practice has seen


class SolverProcess:
    """Create it before `rclpy.init`: it forks, and must not inherit DDS threads and sockets."""

    def __init__(self) -> None:
        self._pool = ProcessPoolExecutor(
            1, mp_context=multiprocessing.get_context("fork"), initializer=_detach
        )
        self._pool.submit(os.getpid).result()  # the pool forks on its first job

    def solve(
        self, data: Dataset | None, problem: Problem, options: dict[str, Any]
    ) -> Future[Schedule]:
        """Start a synthesis. With no `data`, the last given serve again."""
        return self._pool.submit(_solve, data, problem, options)

    def practise(self, request: PracticeRequest) -> Future[Move | Schedule]:
        """Start the answer to a request, after those that were started before."""
        return self._pool.submit(_practise, request)

    def kill(self) -> None:
        """End the process, whatever it is doing."""
        for child in multiprocessing.active_children():
            child.kill()
        self._pool.shutdown(cancel_futures=True)


def _detach() -> None:
    """Leave the terminal's signals to the node, the cores to the control loop, and die with it."""
    os.setpgid(0, 0)
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)
    os.nice(5)
    parent: Any = multiprocessing.parent_process()
    threading.Thread(target=lambda: (wait([parent.sentinel]), os._exit(1)), daemon=True).start()


def _solve(data: Dataset | None, problem: Problem, options: dict[str, Any]) -> Schedule:
    if data is not None:
        _latest[:] = [GoalPlanner(data)]
    return _latest[0].schedule(problem, **options)


def _practise(request: PracticeRequest) -> Move | Schedule:
    return _practice.answer(request)
