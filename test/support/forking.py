"""Start a node, or `ddcs`, as a process of its own, without importing the package afresh each time.

Imports take most of a short run's time. A server does them once, and forks for each node.
Drawing takes most of the rest, so these nodes' reports have blank figures.
"""

import multiprocessing
import os
import subprocess
import sys
from functools import cache
from importlib import import_module
from multiprocessing import forkserver
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch


def blank_figure(_):
    return "data:image/svg+xml;base64,PHN2Zy8+"  # <svg/>


@cache
def _server():
    """Some Pythons do not tell the server their `sys.path`, and it skips what it cannot find."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["support.preloaded"])
    paths = filter(None, [str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH")])
    with patch.dict(os.environ, PYTHONPATH=os.pathsep.join(paths)):
        forkserver.ensure_running()
    return context


def _run(command, environment, folder, log, prepare):
    os.setsid()  # as `ddcs run` does
    if prepare:
        prepare()
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    if log:
        output = os.open(log, os.O_WRONLY | os.O_APPEND)
        for stream in (1, 2):
            os.dup2(output, stream)
    sys.argv = command[2:]
    Path("/proc/self/comm").write_text(sys.argv[0].rpartition(".")[2])  # for `psutil.Process.name`
    import_module("ddcs_ros.files.report.canvas").data_uri = blank_figure
    import_module("ddcs_ros.cli.supervisor").subprocess = SimpleNamespace(
        Popen=_fork_child, DEVNULL=subprocess.DEVNULL
    )
    import_module(sys.argv[0].replace("ddcs_ros.cli", "ddcs_ros.cli.main")).main()


def _fork_child(command, *, env, cwd, stdin, start_new_session, preexec_fn, **outputs):
    """In a forked `ddcs run`, this takes the place of `subprocess.Popen`."""
    assert start_new_session and stdin == subprocess.DEVNULL  # as it is for every `ForkedNode`

    def prepare():
        preexec_fn()
        for stream, name in enumerate(("stdout", "stderr"), 1):
            os.dup2(outputs.get(name) or stream, stream)

    context = multiprocessing.get_context("fork")
    return ForkedNode(command, env, cwd, prepare=prepare, context=context)


class ForkedNode:
    """Runs `python -m MODULE ARGUMENTS`, and has the methods of a `subprocess.Popen`."""

    def __init__(self, command, environment, folder, log=None, *, prepare=None, context=None):
        if log:
            log.touch()
        arguments = (command, dict(environment), folder, log, prepare)
        self._process = (context or _server()).Process(target=_run, args=arguments)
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
        return self.returncode
