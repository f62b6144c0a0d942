"""Show what the nodes print above a progress bar, without ever making a node wait.

The nodes write to a pseudo-terminal, so they choose colours and widths as they would on the real
one. One thread empties it into a queue. Only a second thread writes to the real terminal, which
may be slow or stopped.
"""

import os
import select
import sys
import termios
import threading
import tty
from contextlib import suppress
from fcntl import ioctl
from queue import SimpleQueue
from typing import Any

from rich.text import Text

from ddcs_ros.cli.progress import ProgressBar
from ddcs_ros.control.heartbeat import COLLECTING, PRACTISING, SOLVING, STEERING
from ddcs_ros.nodes.progress_pipe import PROGRESS_VARIABLE, PhaseProgress, read_progress

_LAST_WORDS = 0.05  # seconds of silence, once the nodes have ended, after which no more is read


class NodeTerminal:
    """Start the nodes with `options` and `environment`, then call `start`, and at the end `close`.

    Attributes:
        options: for `subprocess.Popen`. A standard output that is redirected stays so.
        environment: tells the watchdog where to report the progress.
    """

    def __init__(self) -> None:
        self._output, self._nodes_end = os.openpty()
        self._progress, self._watchdogs_end = os.pipe()
        os.set_blocking(self._watchdogs_end, False)
        tty.setraw(self._nodes_end)
        self._copy_size()
        self.options: dict[str, Any] = {
            "stdout": self._nodes_end if sys.stdout.isatty() else None,
            "stderr": self._nodes_end,
            "pass_fds": (self._watchdogs_end,),
        }
        self.environment = {PROGRESS_VARIABLE: str(self._watchdogs_end)}
        self._queue: SimpleQueue[str | PhaseProgress | None] = SimpleQueue()
        self._closing = False
        self._threads = [
            threading.Thread(target=job, daemon=True) for job in (self._read, self._show)
        ]

    def start(self) -> None:
        """Not before the nodes are started: a process with threads must not fork."""
        for thread in self._threads:
            thread.start()

    def close(self) -> None:
        """Wait until all that the nodes wrote is shown."""
        self._closing = True
        for thread in self._threads:
            thread.join()
        for descriptor in (self._output, self._nodes_end, self._progress, self._watchdogs_end):
            os.close(descriptor)

    def _copy_size(self) -> None:
        with suppress(OSError):
            size = ioctl(sys.stderr, termios.TIOCGWINSZ, bytes(8))
            ioctl(self._nodes_end, termios.TIOCSWINSZ, size)

    def _read(self) -> None:
        unfinished = {self._progress: b"", self._output: b""}
        while True:
            closing = self._closing
            ready = select.select(list(unfinished), [], [], _LAST_WORDS)[0]
            if closing and not ready:
                break
            for source in ready:
                *lines, unfinished[source] = (unfinished[source] + os.read(source, 65536)).split(
                    b"\n"
                )
                for line in lines:
                    self._queue.put(_text(line) if source == self._output else read_progress(line))
        if rest := unfinished[self._output]:
            self._queue.put(_text(rest))
        self._queue.put(None)

    def _show(self) -> None:
        bar = ProgressBar()
        while (item := self._queue.get()) is not None:
            with suppress(OSError):  # the terminal may be gone
                if isinstance(item, str):
                    bar.console.print(Text.from_ansi(item), soft_wrap=True)
                elif item.phase == SOLVING:
                    bar.show(item.phase)
                elif item.phase in (COLLECTING, PRACTISING, STEERING) and item.total:
                    bar.show(item.phase, item.done / item.total, f"{item.done}/{item.total}")
                else:  # a wait or a hold has no end to count towards
                    bar.hide()
                    self._copy_size()  # for the summary, in case the window has changed
        with suppress(OSError):
            bar.hide()


def _text(line: bytes) -> str:
    """What the terminal cannot show is spelled out."""
    return line.decode(sys.stderr.encoding, "backslashreplace")
