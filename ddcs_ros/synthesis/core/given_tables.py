"""The tables of a `Dataset`, validated and named, from the forms in which users give them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ddcs_ros.errors import InputError
from ddcs_ros.synthesis.core.arrays import (
    MAX_INPUTS,
    MAX_SAMPLES,
    MAX_STATES,
    Array,
    names,
    numbers,
)
from ddcs_ros.synthesis.core.labels import (
    Labels,
    column_labels,
    column_order,
    renaming_order,
    reordered,
)


def as_table(value: Any, name: str, most_columns: int) -> Array:
    """A row for each sample, and a column for each signal."""
    try:
        table = numbers(value, name)
    except InputError:
        for label in value.columns if hasattr(value, "columns") else ():
            numbers(value[label], f"The column '{label}' of {name}")
        raise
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


def column_names(
    labels: Labels | None, given: Sequence[str] | None, table: Array, kind: str, letter: str
) -> tuple[Labels, list[int]]:
    """The names of a table's columns, and the `column_order` that goes with them."""
    if labels and isinstance(given, list | tuple) and len(given) < len(labels):
        raise InputError(
            f"{kind}s has {len(labels)} columns, but {kind}_names lists {len(given)}. Select the "
            f"columns first, as in log[{list(given)}]."
        )
    chosen = names(labels if given is None else given, table.shape[1], f"{kind}_names", letter)
    return chosen, renaming_order(labels, chosen, f"{kind}s", f"{kind}_names") if labels else []


def aligned_runs(
    values: Sequence[Any],
    tables: Sequence[Array],
    given: Sequence[str] | None,
    kind: str,
    letter: str,
) -> tuple[Labels, list[Array]]:
    """The names of the states or the inputs of several runs, and each run's table in that order."""
    labels = [column_labels(value) for value in values]
    first = next((i for i, each in enumerate(labels) if each), 0)
    chosen, order = column_names(labels[first], given, tables[first], kind, letter)
    source, result = f"the {kind}s of trajectory {first}", []
    for i, (own, table) in enumerate(zip(labels, tables, strict=True)):
        matched = column_order(own, labels[first], f"the {kind}s of trajectory {i}", source)
        result.append(reordered(reordered(table, matched), order) if own else table)
    return chosen, result


def trajectory_pairs(trajectories: Any) -> list[tuple[Any, Any]]:
    """The (states, inputs) of each run, as they were given."""
    try:
        return [(states, inputs) for states, inputs in trajectories]
    except (TypeError, ValueError):
        raise InputError(
            "trajectories must be a list of (states, inputs) pairs. "
            "For one run, use Dataset.from_trajectory(states, inputs)."
        ) from None


def trajectory_tables(states: Any, inputs: Any) -> tuple[Array, Array]:
    """The tables of one run, of which the states have one row more."""
    x, u = as_table(states, "states", MAX_STATES), as_table(inputs, "inputs", MAX_INPUTS)
    if len(x) != len(u) + 1:
        raise InputError(
            f"states needs one row more than inputs, shapes (T+1, n) and (T, m); "
            f"got {x.shape} and {u.shape}."
            + " Leave out the last input, whose effect was not recorded."
            * (len(x) == len(u))
        )
    return x, u
