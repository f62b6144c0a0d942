"""How a message names a signal, and rounds a number that it suggests.

An input may have a state's name, and then the message says which is meant.
"""

from math import ceil, floor, isfinite, log10
from typing import Literal, Protocol


class Named(Protocol):
    """Data, a model, or anything else that knows what a plant's signals are called."""

    @property
    def state_names(self) -> tuple[str, ...]: ...

    @property
    def input_names(self) -> tuple[str, ...]: ...


def mention(plant: Named, kind: Literal["state", "input"], name: str) -> str:
    """The name in quotes, led by its kind if a state and an input share it."""
    shared = name in plant.state_names and name in plant.input_names
    return f"{kind} '{name}'" if shared else f"'{name}'"


def mentions(plant: Named) -> tuple[str, ...]:
    """`mention` of each state, then of each input."""
    return (
        *(mention(plant, "state", name) for name in plant.state_names),
        *(mention(plant, "input", name) for name in plant.input_names),
    )


def round_up(value: float) -> float:
    """To three significant digits, so that the number printed is the number tried."""
    if not isfinite(value):
        return value
    digits = 2 - floor(log10(value))
    return round(ceil(value * 10.0**digits) / 10.0**digits, digits)
