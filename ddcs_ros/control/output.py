"""The one way out to the plant, and the safe input."""

from collections.abc import Iterable, Sequence
from math import inf, isnan, nan

from ddcs_ros.control.guards import Guards
from ddcs_ros.control.inputs import POSITION
from ddcs_ros.control.links import PlantLink
from ddcs_ros.control.peers import PATIENCE
from ddcs_ros.control.settings import RunSettings

_FRESH = 2.5  # sample times for which a measured position says where the plant is
_CATCH_UP = 0.04  # seconds in which a node that wakes reads the heartbeats that it has missed


class CommandOutput:
    """Sends commands that are never NaN or outside the limits, stamped on the plant's clock.

    Where the safe input is `hold`, a measured position is commanded as it last read. Any other
    input, and a position that is not being measured, gets what `suggest` was last told. The first
    safe input that is sent stays, or a joint that sags under its load would be led down.

    Attributes:
        holds: whether any of the safe input is `hold`.
        needs_resting_input: whether any input that is held is no measured position.
        needs_states: whether `observe` must be called for this to work.
    """

    def __init__(self, settings: RunSettings, link: PlantLink, guards: Guards) -> None:
        self._settings, self._link, self._limits = settings, link, guards
        self._configured: list[float] = settings.safe_input.tolist()
        held = [i for i, value in enumerate(self._configured) if isnan(value)]
        self._positions = {i: j for i, j in settings.positions.items() if i in held}
        self.holds, self.needs_resting_input = bool(held), len(held) > len(self._positions)
        self.needs_states = settings.stamped_commands or bool(self._positions)
        self._stamp: tuple[int, float] | None = None
        self._state: Sequence[float] = ()
        self._unknown = [nan] * len(self._configured)
        self._suggested: Sequence[float] = self._unknown
        self._state_at = self._suggested_at = -inf
        self._woke_at: float | None = None
        self._sent_elsewhere = self._overtook = False
        self._final: list[float] | None = None

    def observe(self, stamp: int, state: Sequence[float] | None, now: float) -> None:
        """Note the plant's time; and its state, unless that is faulty or late."""
        self._stamp = stamp, now
        if state is not None:
            self._state, self._state_at = state, now

    def suggest(self, values: Sequence[float], now: float, *, final: bool = False) -> None:
        """Note inputs that would hold the plant. If `final`, another node has sent them."""
        self._suggested, self._suggested_at = values, now
        if final and not self._overtook:
            self._sent_elsewhere = True
            self._final = self._final or list(values)

    def wake(self, now: float) -> None:
        """This node has hung. If another has sent `hold`, the plant may since have moved on."""
        if self.holds:
            self._woke_at = now

    def overtake(self) -> None:
        """This node hung as it sent a command, which may thus have replaced another node's `hold`.

        So it owes the plant a safe input, however old its knowledge is.
        """
        self._overtook, self._sent_elsewhere, self._final = True, False, None

    def send(self, command: list[float], now: float) -> list[float]:
        """Send the command, clamped, and return what was sent."""
        clamped = self._limits.clamp(command)
        stamp, heard_at = self._stamp or (self._link.ros_time(), now)
        self._link.send_command(clamped, stamp + round(1e9 * (now - heard_at)))
        return clamped

    def safe_input(self, now: float) -> list[float] | None:
        """None if it is `hold`, and nothing recent is known of where the plant is."""
        if self._final is not None:
            return self._final
        settings = self._settings
        measured = now - self._state_at <= _FRESH * settings.sample_time
        recent = self._overtook or now - self._suggested_at <= settings.timeout + 2 * PATIENCE
        resting = self._suggested if recent else self._unknown
        values = fill_hold(
            self._configured, resting, self._positions if measured else {}, self._state
        )
        return None if any(map(isnan, values)) else self._limits.clamp(values)

    def send_safe(self, now: float) -> tuple[float, ...]:
        """Send the safe input, unless it may be out of date. Returns what was sent."""
        if self._woke_at is not None and (self._sent_elsewhere or now - self._woke_at < _CATCH_UP):
            return ()
        self._final = self.safe_input(now)
        return () if self._final is None else tuple(self.send(self._final, now))


def fill_hold(
    safe_input: Iterable[float],
    resting: Iterable[float],
    positions: dict[int, int],
    state: Sequence[float],
) -> list[float]:
    """The safe input with a number for each `hold`: a position's reading, or else `resting`."""
    return [
        given if not isnan(given) else state[positions[i]] if i in positions else at_rest
        for i, (given, at_rest) in enumerate(zip(safe_input, resting, strict=True))
    ]


def describe_leap(settings: RunSettings, offset: Iterable[float]) -> str | None:
    """A warning if the experiment may send a position to zero, for want of its measurement."""
    each = zip(settings.inputs, settings.kinds, offset, strict=True)
    names = [name for name, kind, value in each if kind == POSITION and value == 0]
    if settings.simulated or not names:
        return None
    return (
        f"The experiment commands {', '.join(names)} about 0 from its first sample, so a joint "
        "that stands elsewhere will leap there. Set experiment.offset to where it stands."
    )


def describe_safe_input(settings: RunSettings) -> str:
    """A sentence for the user."""

    def value(i: int) -> str:
        if not isnan(settings.safe_input[i]):
            return f"{settings.safe_input[i]:g}"
        return "hold (as measured)" if i in settings.positions else "hold (the input at rest)"

    values = ", ".join(f"{name} = {value(i)}" for i, name in enumerate(settings.inputs))
    return f"The safe input, sent at the end and after any fault, is {values}."
