"""Start a node as a process of its own, without importing the package afresh each time.

Imports take most of a short run's time. A server does them once, and forks for each node.
Drawing takes most of the rest, so these nodes' reports have blank figures.
"""

import multiprocessing
import os
import subprocess
import sys
from importlib import import_module

_ROLES = ("watchdog", "controller", "collector", "synthesizer", "simulator")
_IMPORTED_LATE = ("ddcs_ros.files.closing", "ddcs_ros.files.report.canvas", "scipy.signal", "cvxpy")
_SERVER = multiprocessing.get_context("forkserver")
_SERVER.set_forkserver_preload([*(f"ddcs_ros.nodes.{role}" for role in _ROLES), *_IMPORTED_LATE])


def blank_figure(_):
    return "data:image/svg+xml;base64,PHN2Zy8+"  # <svg/>


def _run(module, arguments, environment, folder, log):
    os.setsid()  # as `ddcs run` does
    os.chdir(folder)
    os.environ.update(environment)
    output = os.open(log, os.O_WRONLY | os.O_APPEND)
    for stream in (1, 2):
        os.dup2(output, stream)
    import_module("ddcs_ros.files.report.canvas").data_uri = blank_figure
    sys.argv = [module, *arguments]
    import_module(module).main()


class ForkedNode:
    """Runs `python -m MODULE ARGUMENTS`, and has the methods of a `subprocess.Popen`."""

    def __init__(self, command, environment, folder, log):
        log.touch()
        arguments = (command[2], command[3:], environment, folder, log)
        self._process = _SERVER.Process(target=_run, args=arguments)
        self._process.start()
        self.pid, self.terminate, self.kill = (
            getattr(self._process, name) for name in ("pid", "terminate", "kill")
        )

    @property
    def returncode(self):
        return self._process.exitcode

    def poll(self):
        return self.returncode

    def send_signal(self, number):
        if self.returncode is None:
            os.kill(self.pid, number)

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.returncode is None:
            raise subprocess.TimeoutExpired(str(self.pid), timeout)
