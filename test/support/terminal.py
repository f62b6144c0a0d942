"""A pseudo-terminal, and what a user would see on it."""

import os
import re
import termios
from contextlib import contextmanager, suppress
from pathlib import Path

_CONTROL = r"\x1b\[[0-9;?]*[A-Za-z]"


class Terminal:
    """A program writes to the device at `path`."""

    def __enter__(self):
        self._ours, self._theirs = os.openpty()
        os.set_blocking(self._ours, False)
        self.path, self._written = Path(os.ttyname(self._theirs)), b""
        return self

    def __exit__(self, *_):
        os.close(self._ours)
        os.close(self._theirs)

    @contextmanager
    def stopped(self):
        """As between Ctrl-S and Ctrl-Q: whoever writes must wait."""
        termios.tcflow(self._theirs, termios.TCOOFF)
        try:
            yield
        finally:
            termios.tcflow(self._theirs, termios.TCOON)

    def read(self):
        """All text that was ever written, without the control codes."""
        return re.sub(_CONTROL, "", self._raw())

    def lines(self):
        """Those that are left, once erasing and moving up have been carried out."""
        lines, row = [""], 0
        for piece in re.split(f"({_CONTROL}|\n|\r)", self._raw()):
            if piece == "\n":
                row += 1
                lines += [""] * (row == len(lines))
            elif piece == "\x1b[1A":
                row -= 1
            elif piece == "\x1b[2K":
                lines[row] = ""
            elif not piece.startswith(("\x1b", "\r")):
                lines[row] += piece
        return [line for line in lines if line]

    def _raw(self):
        with suppress(BlockingIOError):
            while True:
                self._written += os.read(self._ours, 65536)
        return self._written.decode(errors="replace")
