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
    MAX_STATES,
    Array,
    Indices,
)
from ddcs_ros.synthesis.core.given_tables import (
    aligned_runs,
    as_table,
    column_names,
    trajectory_pairs,
    trajectory_tables,
)
from ddcs_ros.synthesis.core.keywords import suggests_keywords
from ddcs_ros.synthesis.core.labels import (
    column_labels,
    column_order,
    reordered,
)

Derived = TypeVar("Derived")


@suggests_keywords
@dataclass(frozen=True, eq=False, init=False)
class Dataset:
    """T transitions: `inputs[t]`, applied in `states[t]`, led to `next_states[t]`.

    These are the paper's X0, U0 and X1, transposed. Rows are samples, all one sample time apart
    from their successors. A design needs T >= (m+1) n + m. Arrays are copied, and are read-only.

    A DataFrame's column labels, or a Series' name, become the names of the signals. The columns of
    `next_states` are then matched to those of `states` by label, ignoring a prefix or suffix that
    they all share, as in `pos_next`. Rows are always taken in their order, whatever their index.

    Args:
        states: The measured states, of shape (T, n), in any units.
        inputs: The inputs, of shape (T, m), each held for one sample time.
        next_states: The states one sample later, of shape (T, n).
        starts: T flags, true where a transition does not continue the one before it. That is
            also assumed wherever a state is not the previous next state.
        state_names: n names, for messages and files. If they are a DataFrame's labels in another
            order, its columns are put in that order; otherwise they rename its columns. The
            default is the labels, or else `x[0]`, `x[1]` and so on.
        input_names: m names, in the same way. The default is the labels, or else `u[0]` and so on.

    Raises:
        InputError: If a number is not finite, or the shapes or the labels do not fit together.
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
        before = as_table(states, "states", MAX_STATES)
        applied = as_table(inputs, "inputs", MAX_INPUTS)
        after = as_table(next_states, "next_states", MAX_STATES)
        if after.shape != before.shape or len(applied) != len(before):
            raise InputError(
                "states, inputs and next_states need one row a transition; got shapes "
                f"{before.shape}, {applied.shape} and {after.shape}."
            )
        labels, next_labels = column_labels(states), column_labels(next_states)
        after = reordered(after, column_order(next_labels, labels, "next_states", "states"))
        state_names, order = column_names(labels or next_labels, state_names, before, "state", "x")
        before, after = reordered(before, order), reordered(after, order)
        input_names, order = column_names(column_labels(inputs), input_names, applied, "input", "u")
        applied = reordered(applied, order)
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
            state_names=state_names,
            input_names=input_names,
        )

    @classmethod
    @suggests_keywords
    def from_trajectory(
        cls,
        states: ArrayLike,
        inputs: ArrayLike,
        *,
        state_names: Sequence[str] | None = None,
        input_names: Sequence[str] | None = None,
    ) -> Dataset:
        """The transitions of one unbroken run.

        Args:
            states: Of shape (T+1, n). A DataFrame's labels become the names.
            inputs: Of shape (T, m). `inputs[t]` was applied in `states[t]`, and led to
                `states[t+1]`.
            state_names: As for `Dataset`.
            input_names: As for `Dataset`.

        Raises:
            InputError: If a number is not finite, or `states` is not one row longer than `inputs`.
        """
        return cls.from_trajectories(
            [(states, inputs)], state_names=state_names, input_names=input_names
        )

    @classmethod
    @suggests_keywords
    def from_trajectories(
        cls,
        trajectories: Iterable[tuple[ArrayLike, ArrayLike]],
        *,
        state_names: Sequence[str] | None = None,
        input_names: Sequence[str] | None = None,
    ) -> Dataset:
        """The transitions of several runs, with none from one run to the next.

        Args:
            trajectories: Pairs (states, inputs), each as `from_trajectory` takes them. They may
                differ in length. The columns of DataFrames are matched by label.
            state_names: As for `Dataset`.
            input_names: As for `Dataset`.

        Raises:
            InputError: If a run is malformed, or the runs do not have the same signals.
        """
        pairs = trajectory_pairs(trajectories)
        runs = [trajectory_tables(states, inputs) for states, inputs in pairs]
        if len({(x.shape[1], u.shape[1]) for x, u in runs}) != 1:
            raise InputError("Give at least one trajectory, all with the same states and inputs.")
        given, tables = zip(*pairs, strict=True), zip(*runs, strict=True)
        state_names, xs = aligned_runs(next(given), next(tables), state_names, "state", "x")
        input_names, us = aligned_runs(next(given), next(tables), input_names, "input", "u")
        return cls(
            np.concatenate([x[:-1] for x in xs]),
            np.concatenate(us),
            np.concatenate([x[1:] for x in xs]),
            starts=np.concatenate([np.arange(len(u)) == 0 for u in us]),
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
        """The number of measured states, n."""
        return int(self.states.shape[1])

    @property
    def n_inputs(self) -> int:
        """The number of inputs, m."""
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
