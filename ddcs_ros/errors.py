"""The errors of this package. Each message names the cause and says what to do about it."""

import copy
from collections.abc import Iterable
from typing import Any, TypeVar

Error = TypeVar("Error", bound="DdcsError")


class DdcsError(Exception):
    """The job cannot be done. Every error of this package derives from this one.

    The message is `cause`, `consequence`, `remedies` and `notes`, each on a line of its own. Read
    the fields, and never the message. All of them survive pickling.

    Attributes:
        cause: the likeliest cause.
        consequence: what could not be done, where `cause` is a flaw of the data; or else empty.
        remedies: what to change, one sentence each.
        notes: what else was found, such as a change that would not help.
        more_data: whether a longer experiment on the same plant may cure it.
        signals: the names of the states and inputs that the data show to be at fault.
        certain: whether `cause` stands whatever may be wrong with the data.
    """

    exit_status = 1
    data: Any = None
    """If `learn` raised it, the `Dataset` recorded until then, or None if there was none."""

    def __init__(
        self,
        cause: str,
        *,
        consequence: str = "",
        remedies: Iterable[str] = (),
        notes: Iterable[str] = (),
        more_data: bool = False,
        signals: Iterable[str] = (),
        certain: bool = False,
    ) -> None:
        self.cause, self.consequence = cause, consequence
        self.remedies, self.notes, self.signals = tuple(remedies), tuple(notes), tuple(signals)
        self.more_data, self.certain = more_data, certain
        super().__init__(self._message())

    def replace(self: Error, **changes: Any) -> Error:
        """A copy with other values for some fields, and the message that goes with them."""
        changed = copy.copy(self)
        vars(changed).update(changes)
        changed.args = (changed._message(),)
        return changed

    def _message(self) -> str:
        return "\n".join(filter(None, (self.cause, self.consequence, *self.remedies, *self.notes)))


class InputError(DdcsError, ValueError):
    """An argument, a configuration or a file is wrong."""

    exit_status = 2


class NotExcitingError(DdcsError):
    """The data are too short, or do not move every input and state independently."""


class InfeasibleError(DdcsError):
    """No schedule reaches the target under the given horizon, limits and confidence.

    Attributes:
        confidence: the most that a robust design reached, or None if none was tried.
        target_multiple: a multiple of the target covariance that can be met, or None if none is
            known. If there is one, the first of the `remedies` about the problem states it.
    """

    def __init__(
        self,
        cause: str,
        *,
        confidence: float | None = None,
        target_multiple: float | None = None,
        **facts: Any,
    ) -> None:
        super().__init__(cause, **facts)
        self.confidence, self.target_multiple = confidence, target_multiple


class VerificationError(DdcsError):
    """A solver gave no schedule that passes the check by propagation."""


class TimeLimitError(DdcsError):
    """`time_limit` ran out before there was either a schedule or a refusal."""
