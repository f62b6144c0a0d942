"""The last checks on what comes from the plant and what goes to it.

They run on every message, on plain lists: at these sizes that is faster than NumPy.
"""

from collections.abc import Sequence
from math import isfinite

from ddcs_ros.errors import DdcsError
from ddcs_ros.synthesis.core.problem import SizedLimits


class Guards:
    """Keeps states and commands within the limits."""

    def __init__(self, limits: SizedLimits, state_names: Sequence[str]) -> None:
        self._states = list(
            zip(state_names, limits.state_min.tolist(), limits.state_max.tolist(), strict=True)
        )
        self._inputs = list(zip(limits.input_min.tolist(), limits.input_max.tolist(), strict=True))

    def fault(self, state: Sequence[float]) -> str | None:
        """Why the plant must not be driven from this state, if so."""
        for value, (name, low, high) in zip(state, self._states, strict=True):
            if not isfinite(value):
                return f"The state {name} is not finite: it reads {value}."
            if not low <= value <= high:
                key, bound = ("state_min", low) if value < low else ("state_max", high)
                return f"The state {name} reads {value:.6g}, past limits.{key} ({bound:g})."
        return None

    def clamp(self, command: list[float]) -> list[float]:
        """The command, cut to the input limits.

        Raises:
            DdcsError: if it is not finite, as no nearest command exists then.
        """
        if not all(map(isfinite, command)):
            raise DdcsError("The control law gave an input that is not finite; it was not sent.")
        return [
            low if value < low else high if value > high else value
            for value, (low, high) in zip(command, self._inputs, strict=True)
        ]
