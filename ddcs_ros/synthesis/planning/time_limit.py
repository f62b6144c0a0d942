"""Run a design in a forked process, which can be killed at a deadline.

Nothing less stops a native solver that hangs: Clarabel holds the GIL, so neither a signal handler
nor another thread would ever run.
"""

import ctypes
import os
import pickle
import signal
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Generator
from contextlib import closing, suppress
from multiprocessing.connection import Connection, Pipe
from typing import Any, NoReturn

from ddcs_ros.errors import DdcsError, TimeLimitError
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.identification.result import Identification

_PR_SET_PDEATHSIG = 1
_LONGEST_WAIT = 3600.0


class Progress:
    """Is told what a design has found before it ends. With no time limit, nobody needs to know."""

    def identified(self) -> None:
        """More of the identification has been computed."""

    def refused(self, refusal: DdcsError) -> None:
        """There is no schedule. Only a search for better advice may follow."""


Work = Callable[[Progress], Schedule]


def run_within(seconds: float | None, identification: Identification, work: Work) -> Schedule:
    """The result of `work`, which is given `seconds`; or with None, simply called.

    Whatever it computes of `identification` is kept, also when it fails or runs out of time.

    Raises:
        TimeLimitError: if the time ran out, unless `work` had reported a refusal. Then that is
            raised. Any error of `work` is raised too.
    """
    if seconds is None:
        return work(Progress())
    refusal = None
    try:
        with closing(_messages(time.monotonic() + seconds, identification, work)) as messages:
            for parts, value, final in messages:
                identification.adopt(parts)
                if final:
                    break
                refusal = value or refusal
    except TimeoutError:
        raise refusal or TimeLimitError(
            f"The design did not finish within time_limit, which is {seconds:g} s.",
            remedies=[
                "Raise time_limit (synthesis.time_limit in a configuration).",
                "Or make the design quicker: shorten the horizon, or widen limits that bind.",
            ],
        ) from None
    except (EOFError, OSError) as error:
        raise refusal or DdcsError(
            "The process of the design ended without a result"
            + ("." if isinstance(error, EOFError) else f": {error}."),
            remedies=["Check that there is enough memory, or try another solver."],
        ) from None
    if isinstance(value, BaseException):
        raise value
    return value


def _messages(
    deadline: float, identification: Identification, work: Work
) -> Generator[tuple[dict[str, Any], Any, bool], None, None]:
    """Fork, and yield what the child sends. It is killed and reaped when this is closed.

    Raises:
        TimeoutError: at the deadline.
        EOFError: if the child has died.
    """
    parent = os.getpid()
    reader, writer = Pipe(duplex=False)
    with reader, writer:
        with warnings.catch_warnings():
            # Python warns that a fork among threads may deadlock. The deadline ends that too.
            warnings.simplefilter("ignore", DeprecationWarning)
            child = os.fork()
        if child == 0:
            _serve(parent, _Sender(writer, identification), work)
        try:
            writer.close()
            while (left := deadline - time.monotonic()) > 0:
                if reader.poll(min(left, _LONGEST_WAIT)):
                    yield pickle.loads(reader.recv_bytes())
            raise TimeoutError
        finally:
            with suppress(ProcessLookupError, ChildProcessError):  # If SIGCHLD is ignored.
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)


class _Sender(Progress):
    """The child's end of the pipe. Each message carries what is new in the identification."""

    def __init__(self, writer: Connection, identification: Identification) -> None:
        self._writer, self._identification = writer, identification
        self._sent = set(identification.computed())

    def identified(self) -> None:
        self.send(None)

    def refused(self, refusal: DdcsError) -> None:
        self.send(refusal)

    def send(self, value: object, *, final: bool = False) -> None:
        computed = self._identification.computed()
        parts = {name: part for name, part in computed.items() if name not in self._sent}
        # Protocol 5 keeps read-only arrays read-only.
        self._writer.send_bytes(pickle.dumps((parts, value, final), protocol=5))
        self._sent.update(parts)


def _serve(parent: int, sender: _Sender, work: Work) -> NoReturn:
    """Do the work in the child, and never return into the caller's code."""
    try:
        if sys.platform == "linux":
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL), 0, 0, 0)
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent gets it too, and kills the child.
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if os.getppid() == parent:
            sender.send(work(sender), final=True)
    except DdcsError as error:
        sender.send(error, final=True)
    except Exception:  # A bug. Its traceback cannot be pickled, so it goes as text.
        sender.send(RuntimeError(f"The design failed:\n{traceback.format_exc()}"), final=True)
    finally:
        os._exit(0)
