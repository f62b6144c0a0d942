"""Turn what users write into validated arrays.

Every function returns a read-only copy, so the caller's array is never changed or shared, and
raises `InputError` under the name that it is given.
"""

from collections.abc import Iterable, Sequence, Sized
from difflib import get_close_matches
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ddcs_ros.errors import InputError

Array = NDArray[np.float64]
Indices = NDArray[np.intp]

MAX_STATES = 100
MAX_INPUTS = 50
MAX_HORIZON = 10_000
MAX_PLAN_SIZE = 25_000_000
MAX_SAMPLES = 20_000_000

_ROUNDING = 1e-9


def frozen(array: Array) -> Array:
    """Mark an array that nobody else holds as read-only."""
    array.setflags(write=False)
    return array


def numbers(value: Any, name: str, *, infinite: bool = False) -> Array:
    """Real numbers in any regular shape. NaN is refused, and infinity unless `infinite`."""
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries; fill them in, or leave them out.")
    try:
        raw = np.asarray(value)
        if value is None or raw.dtype.kind not in "iufUO":
            raise TypeError
        array = np.array(raw, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{name} must be a number, a list of numbers, or rows of equal length; "
            f"got {_brief(value)}."
        ) from None
    good = ~np.isnan(array) if infinite else np.isfinite(array)
    if not good.all():
        index = tuple(int(i) for i in np.argwhere(~good)[0])
        where = f" at {list(index)}" if index else ""
        raise InputError(f"{name} holds {array[index]}{where}; give a finite number there.")
    return frozen(array)


def vector(value: Any, size: int, name: str, *, infinite: bool = False) -> Array:
    """`size` numbers, or one number that stands for them all."""
    array = numbers(value, name, infinite=infinite)
    if array.ndim == 0:
        return frozen(np.full(size, float(array)))
    if array.shape not in ((size,), (size, 1)):
        raise InputError(f"{name} needs one number or a list of {size}; got {_shape(array)}.")
    return array.reshape(size)


def matrix(value: Any, rows: int, columns: int, name: str) -> Array:
    """A list of rows, a flat row-major list, a diagonal, or a multiple of the identity."""
    array = numbers(value, name)
    if array.shape == (rows, columns):
        return array
    if array.shape == (rows * columns,):
        return array.reshape(rows, columns)
    if array.shape in ((), (min(rows, columns),)):
        result = np.zeros((rows, columns))
        np.fill_diagonal(result, array)
        return frozen(result)
    raise InputError(
        f"{name} must be {rows} by {columns}: give its rows, a flat list of {rows * columns}, "
        f"its diagonal or one number; got {_shape(array)}."
    )


def symmetric(array: Array, name: str, *, definite: bool) -> Array:
    """Check one matrix, or a stack, for symmetry and positive (semi)definiteness.

    Both are judged at unit diagonal, so that the verdict does not depend on the states' units.
    """
    diagonal = np.diagonal(array, axis1=-2, axis2=-1)
    scale = np.sqrt(np.where(diagonal == 0, 1.0, np.abs(diagonal)))
    with np.errstate(over="ignore"):
        unit = np.clip(array / scale[..., :, None] / scale[..., None, :], -1e100, 1e100)
    if np.abs(unit - np.swapaxes(unit, -1, -2)).max() > 1e3 * _ROUNDING:
        raise InputError(f"{name} is not symmetric; make entry [i][j] equal to entry [j][i].")
    least = np.linalg.eigvalsh(unit).min()
    if not least > (1e-14 if definite else -_ROUNDING):
        kind, bound = ("definite", "above zero") if definite else ("semidefinite", "zero or more")
        raise InputError(
            f"{name} is not positive {kind}: its smallest eigenvalue is "
            f"{np.linalg.eigvalsh(array).min():.3g}, and all must be {bound}."
        )
    return frozen(array / 2 + np.swapaxes(array, -1, -2) / 2)


def covariance(value: Any, size: int, name: str, *, definite: bool = True) -> Array:
    """A symmetric positive (semi)definite matrix, in any form that `matrix` takes."""
    array = matrix(value, size, size, name)
    diagonal = array.diagonal()
    least = diagonal.min()
    is_diagonal = np.count_nonzero(array) == np.count_nonzero(diagonal)
    if is_diagonal and (least > 0 if definite else least >= 0):
        return array
    return symmetric(array, name, definite=definite)


def count(value: Any, name: str, most: int) -> int:
    """A whole number from 1 to `most`."""
    array = numbers(value, name)
    if array.ndim or not 1 <= array <= most or array != int(array):
        raise InputError(f"{name} must be a whole number from 1 to {most:,}; got {_brief(value)}.")
    return int(array)


def number(value: Any, name: str) -> float:
    """One finite number."""
    array = numbers(value, name)
    if array.ndim:
        raise InputError(f"{name} must be one number; got {array.size}.")
    return float(array)


def seconds(value: Any, name: str) -> float:
    """A time above zero."""
    if (time := number(value, name)) <= 0:
        raise InputError(f"{name} must be above 0 seconds; got {time:g}.")
    return time


def require_type(value: Any, kind: type, name: str) -> None:
    """Raise `InputError` unless `value` is of this class."""
    if not isinstance(value, kind):
        raise InputError(f"{name} must be a {kind.__name__}; got {type(value).__name__}.")


def choice(value: Any, choices: Sequence[str], name: str) -> str:
    """One of a few words."""
    if isinstance(value, str) and value in choices:
        return value
    raise InputError(
        f"{name} must be one of {', '.join(choices)}; got {_brief(value)}."
        + suggestion(str(value), choices)
    )


def names(value: Sequence[str] | None, size: int, name: str, letter: str) -> tuple[str, ...]:
    """`size` names; by default `letter` with an index."""
    if value is None:
        return tuple(f"{letter}[{i}]" for i in range(size))
    if (
        isinstance(value, str | set | frozenset)
        or not isinstance(value, Sized)
        or len(value) != size
    ):
        raise InputError(f"{name} needs a list of {size} names, one a column.")
    return tuple(str(entry) for entry in value)


def suggestion(word: str, choices: Sequence[str]) -> str:
    """A sentence that offers the nearest of `choices`, or nothing when none is near."""
    near = get_close_matches(word, choices, n=1)
    return f" Did you mean '{near[0]}'?" if near else ""


def listed(items: Iterable[object]) -> str:
    """One or more items as a phrase: "a", "a and b", or "a, b and c"."""
    *others, last = map(str, items)
    return f"{', '.join(others)} and {last}" if others else last


def _shape(array: Array) -> str:
    return f"a list of {len(array)}" if array.ndim == 1 else f"shape {array.shape}"


def _brief(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def as_text(values: Array) -> str:
    """A vector, for a message."""
    return "[" + ", ".join(f"{value:.4g}" for value in values) + "]"
