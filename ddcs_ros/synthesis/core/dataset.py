"""Recorded transitions of a plant."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ddcs_ros.errors import InputError
from ddcs_ros.synthesis.core.arrays import (
    MAX_INPUTS,
    MAX_SAMPLES,
    MAX_STATES,
    Array,
    Indices,
    names,
    numbers,
)

Derived = TypeVar("Derived")


@dataclass(frozen=True, eq=False, init=False)
class Dataset:
    """T transitions: `inputs[t]`, applied in `states[t]`, led to `next_states[t]`.

    These are the paper's X0, U0 and X1, transposed. `starts[t]` is true where transition t does
    not continue the one before it. Names serve in messages.
    """

    states: Array
    inputs: Array
    next_states: Array
    starts: NDArray[np.bool_]
    state_names: tuple[str, ...]
    input_names: tuple[str, ...]

    def __init__(
        self,
        states: ArrayLike,
        inputs: ArrayLike,
        next_states: ArrayLike,
        *,
        starts: ArrayLike | None = None,
        state_names: Sequence[str] | None = None,
        input_names: Sequence[str] | None = None,
    ) -> None:
        before = _table(states, "states", MAX_STATES)
        applied = _table(inputs, "inputs", MAX_INPUTS)
        after = _table(next_states, "next_states", MAX_STATES)
        if after.shape != before.shape or len(applied) != len(before):
            raise InputError(
                "states, inputs and next_states need one row a transition; got shapes "
                f"{before.shape}, {applied.shape} and {after.shape}."
            )
        breaks = np.ones(len(before), dtype=bool)
        breaks[1:] = (before[1:] != after[:-1]).any(axis=1)
        if starts is not None:
            if np.shape(starts) != breaks.shape:
                raise InputError(f"starts needs one flag for each of {len(breaks)} transitions.")
            breaks |= np.asarray(starts, dtype=bool)
        breaks.setflags(write=False)
        vars(self).update(
            states=before,
            inputs=applied,
            next_states=after,
            starts=breaks,
            state_names=names(state_names, before.shape[1], "state_names", "x"),
            input_names=names(input_names, applied.shape[1], "input_names", "u"),
        )

    @classmethod
    def from_trajectory(
        cls,
        states: ArrayLike,
        inputs: ArrayLike,
        *,
        state_names: Sequence[str] | None = None,
        input_names: Sequence[str] | None = None,
    ) -> Dataset:
        """One unbroken run, of shapes (T+1, n) and (T, m)."""
        return cls.from_trajectories(
            [(states, inputs)], state_names=state_names, input_names=input_names
        )

    @classmethod
    def from_trajectories(
        cls,
        trajectories: Iterable[tuple[ArrayLike, ArrayLike]],
        *,
        state_names: Sequence[str] | None = None,
        input_names: Sequence[str] | None = None,
    ) -> Dataset:
        """Several (states, inputs) runs, with no transition from one to the next."""
        runs = [_trajectory(states, inputs) for states, inputs in _pairs(trajectories)]
        if len({(x.shape[1], u.shape[1]) for x, u in runs}) != 1:
            raise InputError("Give at least one trajectory, all with the same states and inputs.")
        return cls(
            np.concatenate([x[:-1] for x, _ in runs]),
            np.concatenate([u for _, u in runs]),
            np.concatenate([x[1:] for x, _ in runs]),
            starts=np.concatenate([np.arange(len(u)) == 0 for _, u in runs]),
            state_names=state_names,
            input_names=input_names,
        )

    @classmethod
    def joined(cls, parts: Sequence[Dataset]) -> Dataset:
        """These data sets one after another, with the names of the first."""
        keys = ("states", "inputs", "next_states", "starts")
        *arrays, starts = (np.concatenate([getattr(part, key) for part in parts]) for key in keys)
        first = parts[0]
        return cls(
            *arrays, starts=starts, state_names=first.state_names, input_names=first.input_names
        )

    def __getstate__(self) -> dict[str, Any]:
        """A copy or a pickle has the data, without what was `derived` from them."""
        return {name: value for name, value in vars(self).items() if name != "_derived"}

    def __len__(self) -> int:
        return len(self.states)

    @property
    def n_states(self) -> int:
        """The paper's n."""
        return int(self.states.shape[1])

    @property
    def n_inputs(self) -> int:
        """The paper's m."""
        return int(self.inputs.shape[1])

    def derived(self, make: Callable[[Dataset], Derived]) -> Derived:
        """`make(self)`, called on first use and then kept for as long as these data live."""
        kept = vars(self).setdefault("_derived", {})
        if make not in kept:
            kept[make] = make(self)
        return kept[make]

    def trajectories(self) -> Iterator[tuple[Array, Array]]:
        """The unbroken runs, each as (states, inputs) of shapes (T+1, n) and (T, m)."""
        edges = [*np.flatnonzero(self.starts), len(self)]
        for first, end in pairwise(edges):
            states = np.vstack([self.states[first:end], self.next_states[end - 1]])
            yield states, self.inputs[first:end]


def ages_in_runs(starts: NDArray[np.bool_]) -> Indices:
    """For each transition, how many come before it in its run."""
    rows = np.arange(len(starts))
    return rows - np.maximum.accumulate(np.where(starts, rows, 0))


def typical_run(starts: NDArray[np.bool_]) -> float:
    """The length of the run that a transition is in, on average."""
    lengths = np.diff(np.flatnonzero(starts), append=len(starts))
    return float(lengths @ lengths / len(starts))


def _table(value: Any, name: str, most_columns: int) -> Array:
    table = numbers(value, name)
    if table.ndim == 1:
        table = table[:, None]
    if table.ndim != 2 or table.shape[1] == 0:
        raise InputError(f"{name} needs one row a sample; got shape {table.shape}.")
    if table.shape[1] > most_columns:
        raise InputError(
            f"{name} has {table.shape[1]} columns, and the limit is {most_columns}. "
            "Rows are samples: is it transposed?"
        )
    if len(table) > MAX_SAMPLES + 1:
        raise InputError(f"{name} has {len(table):,} rows; use at most {MAX_SAMPLES:,} samples.")
    return table


def _pairs(trajectories: Any) -> list[tuple[Any, Any]]:
    try:
        return [(states, inputs) for states, inputs in trajectories]
    except (TypeError, ValueError):
        raise InputError(
            "trajectories must be a list of (states, inputs) pairs. "
            "For one run, use Dataset.from_trajectory(states, inputs)."
        ) from None


def _trajectory(states: Any, inputs: Any) -> tuple[Array, Array]:
    x, u = _table(states, "states", MAX_STATES), _table(inputs, "inputs", MAX_INPUTS)
    if len(x) != len(u) + 1:
        raise InputError(
            f"states needs one row more than inputs, shapes (T+1, n) and (T, m); "
            f"got {x.shape} and {u.shape}."
        )
    return x, u
