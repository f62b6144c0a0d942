"""How the watchdog tells `ddcs run` the progress for its bar: a line of text through a pipe."""

import os
from contextlib import suppress
from typing import NamedTuple

PROGRESS_VARIABLE = "DDCS_PROGRESS_FD"
"""Set only while a bar is shown: the file descriptor of a pipe whose writes never wait."""


class PhaseProgress(NamedTuple):
    """As in `msg/Status.msg`."""

    phase: str
    done: int
    total: int


def progress_pipe() -> int | None:
    """The descriptor that this process was given, if any."""
    return int(given) if (given := os.environ.get(PROGRESS_VARIABLE)) else None


def write_progress(pipe: int, progress: PhaseProgress) -> None:
    """If the pipe is full or its reader is gone, the line is dropped whole."""
    with suppress(OSError):
        os.write(pipe, f"{progress.phase} {progress.done} {progress.total}\n".encode())


def read_progress(line: bytes) -> PhaseProgress:
    """The inverse of `write_progress`."""
    phase, done, total = line.decode().split()
    return PhaseProgress(phase, int(done), int(total))
