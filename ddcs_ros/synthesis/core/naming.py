"""How a message names a signal. An input may have a state's name, and then it says which."""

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
