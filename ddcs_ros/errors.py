"""The errors of this package. Each message names the cause and says what to do about it."""

from typing import Any


class DdcsError(Exception):
    """The job cannot be done. Every error of this package derives from this one."""

    exit_status = 1
    data: Any = None
    """If `learn` raised it, the `Dataset` recorded until then, or None if there was none."""

    def __init__(self, message: str, *, more_data: bool = False) -> None:
        super().__init__(message)
        self.more_data = more_data
        """Whether a longer experiment on the same plant may cure it."""


class InputError(DdcsError, ValueError):
    """An argument, a configuration or a file is wrong."""

    exit_status = 2


class NotExcitingError(DdcsError):
    """The data are too short, or do not move every input and state independently."""


class InfeasibleError(DdcsError):
    """No schedule reaches the target under the given horizon, limits and confidence."""


class VerificationError(DdcsError):
    """A solver gave no schedule that passes the check by propagation."""
