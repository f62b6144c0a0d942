"""The progress bar of long work, on a terminal."""

import os
import sys
from contextlib import suppress

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeElapsedColumn
from rich.table import Column


def on_terminal() -> bool:
    """Whether standard error is a terminal that can redraw a line, and this job has it."""
    with suppress(OSError):
        if os.tcgetpgrp(sys.stderr.fileno()) != os.getpgrp():
            return False  # a bar from the background would write over the shell's prompt
    return sys.stderr.isatty() and Console(stderr=True).is_interactive


class ProgressBar:
    """One line at the foot of the terminal, which leaves nothing behind. It is drawn by a thread.

    Off a terminal it shows nothing. As a context manager, it is hidden at the end.

    Attributes:
        console: what is printed through it appears above the bar.
        visible: whether there is a terminal to show it on.
    """

    def __init__(self) -> None:
        self.console = Console(stderr=True, markup=False, emoji=False, highlight=False)
        self._progress = Progress(
            TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True)),
            BarColumn(),
            TextColumn("{task.fields[count]}"),
            TimeElapsedColumn(),
            console=self.console,
            refresh_per_second=5,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._task: TaskID | None = None
        self._work, self.visible = "", on_terminal()

    def __enter__(self) -> "ProgressBar":
        return self

    def __exit__(self, *_: object) -> None:
        self.hide()

    def show(self, work: str, share: float | None = None, count: str = "") -> None:
        """Say how far the work is, from 0 to 1; None if its length is unknown.

        The clock starts again with each new `work`.
        """
        if not self.visible:
            return
        if work != self._work:
            self.hide()
        # A full bar would stop its clock for good, and an experiment may yet be extended.
        done = 0.0 if share is None else min(share, 0.999)
        if self._task is None:
            total = None if share is None else 1.0
            self._task = self._progress.add_task(work, total=total, count=count)
            self._work = work
        self._progress.update(self._task, completed=done, count=count)
        if not self._progress.live.is_started:
            self._progress.start()
            self.console.show_cursor()  # or a killed command would leave the terminal without

    def hide(self) -> None:
        """Take the bar away, until the next `show`."""
        if self._task is not None:
            self._progress.stop()
            self._progress.remove_task(self._task)
            self._task = None
