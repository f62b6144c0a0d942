"""Go by the labels of a DataFrame or a Series, rather than by the order of its entries.

They are recognised by their attributes, so that pandas need not be imported. Only text counts as a
label: the numbers that pandas gives by default leave the order as it is.
"""

import warnings
from collections.abc import Sequence
from copy import deepcopy
from os.path import commonprefix
from typing import Any

import numpy as np

from ddcs_ros.errors import InputError
from ddcs_ros.synthesis.core.arrays import Array, frozen, listed, numbers, suggestion

Labels = tuple[str, ...]


def column_labels(table: Any) -> Labels | None:
    """Those of a DataFrame's columns, or the name of a Series; None if there are none."""
    if hasattr(table, "columns"):
        return _text(table.columns)
    return _text([table.name]) if hasattr(table, "name") else None


def column_order(labels: Labels | None, wanted: Labels | None, name: str, source: str) -> list[int]:
    """For each of the `wanted` labels, the column of the table `name` that has it.

    The result is empty if the columns are to stay as they are. Labels that are not `matching` those
    of the table `source` leave them so, with a warning.

    Raises:
        InputError: if some of the labels are in other places than in `source`, and others differ.
    """
    if labels is None or wanted is None or labels == wanted:
        return []
    found = (
        f"The labels of {name} are {_quoted(labels)}, but those of {source} are {_quoted(wanted)}."
    )
    if order := matching(labels, wanted):
        return order
    if misplaced(labels, wanted):
        raise InputError(
            f"{found} Give both the same labels, each once, or use to_numpy() to take the columns "
            "in their order."
        )
    warnings.warn(f"{found} The columns are taken in their order.", stacklevel=4)
    return []


def matching(labels: Labels, wanted: Labels) -> list[int]:
    """The place of each of the `wanted` among the `labels`; empty unless they pair off.

    If no two are the same, letter case is ignored, and so is a prefix or suffix that all of one
    side share. Then 'Pos_next' stands for 'pos'.
    """
    if set(labels).isdisjoint(wanted):
        labels, wanted = _stems(labels), _stems(wanted)
    paired = sorted(labels) == sorted(wanted) and len(set(labels)) == len(labels)
    return [labels.index(label) for label in wanted] if paired else []


def renaming_order(labels: Labels, names: Labels, name: str, source: str) -> list[int]:
    """The `column_order` of a table that is given `names`. New ones rename its columns in place.

    That may be meant even where they resemble the labels of other columns, so it only warns.
    """
    if misplaced(names, labels):
        return column_order(labels, names, name, source)
    if (order := matching(labels, names)) != sorted(order):
        warnings.warn(
            f"The columns of {name} are renamed in their order, from {_quoted(labels)} to "
            f"{_quoted(names)}. If that swaps them, put the columns in the order of {source}.",
            stacklevel=5,
        )
    return []


def misplaced(labels: Labels, names: Labels) -> bool:
    """Whether one of the `names` labels another entry than its own."""
    pairs = zip(labels, names, strict=False)
    return any(label != name and label in names for label, name in pairs)


def keeping_labels(value: Any, name: str, *, infinite: bool = False) -> Any:
    """`numbers`, except that a labelled value is only copied: `in_order` may drop some entries."""
    return deepcopy(value) if any(_axis_labels(value)) else numbers(value, name, infinite=infinite)


def in_order(value: Any, names: Sequence[str], name: str) -> Any:
    """A Series or a DataFrame as an array in the order of `names`. Anything else is unchanged.

    Entries with other labels are left out, so a whole row of a log may stand for the states. If
    names are lacking and no label contradicts the order, the entries keep it. That gives a warning,
    unless the signals were never named.

    Raises:
        InputError: if a name is lacking or repeated, and the labels contradict the order.
    """
    axes = _axis_labels(value)
    if not any(axes):
        return value
    array = np.asarray(value)
    for axis, labels in enumerate(axes):
        # A table of one row or one column is a vector, whatever its other axis is called.
        if labels and (len(labels) > 1 or array.size == 1):
            array = array.take(_positions(labels, tuple(names), name), axis)
    return array


def reordered(table: Array, order: list[int]) -> Array:
    """The table with its columns in an order from `column_order`."""
    return frozen(table.take(order, axis=1)) if order else table


def _positions(labels: Labels, names: Labels, name: str) -> Sequence[int]:
    if labels == names:
        return range(len(labels))
    if set(labels).isdisjoint(names) or (
        len(labels) == len(names) and not misplaced(labels, names)
    ):
        if len(labels) > 1 and not all(each[:2] in ("x[", "u[") for each in names):
            warnings.warn(
                f"{name} is labelled {_quoted(labels)}, but the signals are {_quoted(names)}. "
                "Its entries are taken in their order.",
                stacklevel=4,
            )
        return range(len(labels))
    for each in names:
        if labels.count(each) > 1:
            raise InputError(f"{name} has the label '{each}' more than once; keep one.")
        if each not in labels:
            unused = [label for label in labels if label not in names]
            near = next((label for label in unused if suggestion(label, [each])), None)
            raise InputError(
                f"{name} has no entry labelled '{each}'. It needs {_quoted(names)}."
                + (f" Is '{near}' misspelt?" if near else "")
            )
    return [labels.index(each) for each in names]


def _axis_labels(value: Any) -> list[Labels | None]:
    """Polars labels only columns. Unlabelled rows of a square table are in its columns' order."""
    if not hasattr(value, "columns"):
        return [_text(axis) for axis in getattr(value, "axes", ())]
    rows, columns = _text(getattr(value, "index", ())), _text(value.columns)
    return [rows or (columns if len(value) == len(value.columns) else None), columns]


def _text(labels: Any) -> Labels | None:
    """The levels of a MultiIndex are joined by slashes, as in 'joint1/position'."""
    texts = ["/".join(map(str, each)) if isinstance(each, tuple) else each for each in labels]
    named = any(isinstance(each, str) and each for each in texts)
    return tuple(map(str, texts)) if named else None


def _stems(labels: Labels) -> Labels:
    """In lower case, and without the prefix and the suffix that they all share."""
    labels = tuple(label.casefold() for label in labels)
    for _ in range(2):
        shared = len(commonprefix(labels))  # noqa: RUF071 (these are no paths)
        labels = tuple(label[shared:][::-1] for label in labels)
    return labels


def _quoted(labels: Labels) -> str:
    return listed(f"'{label}'" for label in labels) if labels else "none"
