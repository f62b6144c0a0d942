"""The kinds of value that a key can have, as validators for pydantic.

Each takes text from a file or a typed ROS parameter, and raises `InputError` with a message that
starts with the key's name. Vectors and matrices are sized by the validation context, which maps
"states" and "inputs" to their number.
"""

import math
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from reprlib import repr as brief
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, ValidationInfo

from ddcs_ros.errors import InputError
from ddcs_ros.synthesis.core import arrays, route
from ddcs_ros.synthesis.core.arrays import Array

MAX_NAME = 200

_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def checked(convert: Callable[..., Any], *sizes: str) -> PlainValidator:
    """A validator that calls `convert(value, *sizes, key)`. None, an unset key, passes."""

    def validate(value: Any, info: ValidationInfo) -> Any:
        context: Any = info.context
        if value is None:
            return None
        return convert(value, *(context[size] for size in sizes), info.field_name)

    return PlainValidator(validate)


def numbers(value: Any, key: str) -> Array:
    """Numbers in any regular shape. Whether they may be infinite is for their user to say."""
    return arrays.numbers(_floats(value, key), key, infinite=True)


def _says(value: Any, word: str, key: str) -> list[bool]:
    """Whether each entry is `word`. Any other word is refused."""
    entries = value if isinstance(value, list) else [value]
    said = [isinstance(entry, str) and entry.strip().lower() == word for entry in entries]
    for entry, is_word in zip(entries, said, strict=True):
        if (
            isinstance(entry, str)
            and not is_word
            and re.fullmatch(r"(?i)(?!inf|nan)[a-z_ ]+", entry)
        ):
            raise InputError(f"{key} must be numbers or the word {word}; got {brief(entry)}.")
    return said


def input_spread_or(word: str) -> PlainValidator:
    """A number of 0 or more for each input; or `word` for them all, for which NaN then stands."""

    def convert(value: Any, size: int, key: str) -> Array:
        said = _says(value, word, key)
        if not any(said):
            return _spread(value, size, key)
        if not all(said):
            raise InputError(f"{key} must be {word} for all inputs, or numbers for all.")
        return arrays.frozen(np.full(size, np.nan))

    return checked(convert, "inputs")


def inputs_or(word: str, *, sized: bool = True) -> PlainValidator:
    """One number for each input, any or all of which may be `word`. NaN then stands for it."""

    def convert(value: Any, size: int, key: str) -> Array:
        entries, said = value if isinstance(value, list) else [value], _says(value, word, key)
        if not any(said):
            return _vector(value, size, key) if sized else numbers(value, key)
        rest = [0 if is_word else entry for entry, is_word in zip(entries, said, strict=True)]
        vector = _vector(rest if isinstance(value, list) else 0, size, key)
        return arrays.frozen(np.where(said, np.nan, vector))

    return checked(convert, "inputs")


def with_word(value: Any, word: str) -> Any:
    """The inverse of `inputs_or`, on a plain value."""
    if not isinstance(value, list) or not np.isnan(value).any():
        return value
    return word if np.isnan(value).all() else [word if math.isnan(v) else v for v in value]


def real(low: float, high: float, *, zero: bool = False) -> PlainValidator:
    """One number strictly between two bounds; or zero, where that is allowed."""

    def convert(value: Any, key: str) -> float:
        number = _floats(value, key)
        if isinstance(number, float) and (low < number < high or (zero and number == 0)):
            return number
        start = "of 0 or more" if zero else f"above {low:g}"
        end = f" and below {high:g}" if high < math.inf else ""
        raise InputError(f"{key} must be one number {start}{end}; got {brief(value)}.")

    return checked(convert)


def whole(low: int, high: int) -> PlainValidator:
    """A whole number from `low` to `high`."""

    def convert(value: Any, key: str) -> int:
        number = _floats(value, key)
        if isinstance(number, float) and low <= number <= high and number.is_integer():
            return int(number)
        raise InputError(
            f"{key} must be a whole number from {low} to {high:,}; got {brief(value)}."
        )

    return checked(convert)


def one_of(*choices: str) -> PlainValidator:
    """One of a few words, in any letter case. A message type may leave out its `/msg`."""
    spellings = {form.lower(): c for c in choices for form in (c, c.replace("/msg/", "/"))}

    def convert(value: Any, key: str) -> str:
        return spellings.get(str(value).strip().lower()) or arrays.choice(value, choices, key)

    return checked(convert)


def names(most: int) -> PlainValidator:
    """From one to `most` different names. One name needs no list."""

    def convert(value: Any, key: str) -> tuple[str, ...]:
        if isinstance(value, str) and "," in value:
            raise InputError(f"{key} holds {brief(value)}; write names as a list, such as [a, b].")
        entries = value if isinstance(value, list) else [value]
        if not 1 <= len(entries) <= most:
            raise InputError(f"{key} must list from 1 to {most} names; got {len(entries):,}.")
        result = tuple(text(entry, f"{key}[{i}]") for i, entry in enumerate(entries))
        if "" in result:
            raise InputError(f"{key} has an empty name.")
        name, count = Counter(result).most_common(1)[0]
        if count > 1:
            raise InputError(f"{key} lists '{name}' more than once.")
        return result

    return checked(convert)


def mappings(value: Any, key: str) -> list[dict[str, Any]] | None:
    """The waypoints or the regions, with floats for all but their `states`. None for no entries."""

    def converted(entry: Any, name: str) -> Any:
        if not isinstance(entry, Mapping):
            return entry
        return {
            part: _floats(given, f"{name}.{part}") if part in route.NUMBERS else given
            for part, given in entry.items()
            if given is not None
        }

    if isinstance(value, list):
        value = [converted(entry, f"{key}[{i}]") for i, entry in enumerate(value)]
    return plain(route.entries(value, key)) or None


def text(value: Any, key: str) -> str:
    """A short line of text."""
    if not isinstance(value, str) or len(value) > MAX_NAME or not value.strip().isprintable():
        raise InputError(
            f"{key} must be one line of text, of at most {MAX_NAME} characters; got {brief(value)}."
            + (" Quote a name that holds ': ' or brackets." if isinstance(value, dict) else "")
        )
    return value.strip()


def _flag(value: Any, key: str) -> bool:
    flag = _FLAGS.get(str(value).strip().lower())
    if flag is None:
        raise InputError(f"{key} must be true or false; got {brief(value)}.")
    return flag


def _vector(value: Any, size: int, key: str) -> Array:
    return arrays.vector(_floats(value, key), size, key)


def _spread(value: Any, size: int, key: str) -> Array:
    vector = _vector(value, size, key)
    if (vector < 0).any():
        raise InputError(f"{key} cannot be negative; got {vector.min():g}.")
    return vector


def _matrix(value: Any, rows: int, columns: int, key: str) -> Array:
    return arrays.matrix(_floats(value, key), rows, columns, key)


def _floats(value: Any, key: str) -> Any:
    """The same nesting of lists, with a float for each entry."""
    if isinstance(value, list):
        entries = [_floats(entry, key) for entry in value]
        if len({len(entry) if isinstance(entry, list) else -1 for entry in entries}) > 1:
            raise InputError(f"{key} needs rows of equal length; got {brief(value)}.")
        return entries
    spelling = str(value).strip().lower().replace("\u2212", "-")
    try:
        return float(spelling.replace(".inf", "inf").replace(".nan", "nan"))
    except ValueError:
        advice = "write a number"
        if re.fullmatch(r"[-+]?\d+,\d+(e[-+]?\d+)?", spelling):
            advice = "write numbers with a decimal point and no thousands separator"
        elif re.search(r"\d[ ,;]+[-.\d]", spelling):
            advice = "write several numbers as a list, such as [1, 2.5]"
        raise InputError(f"{key} holds {brief(value)}; {advice}.") from None


def plain(value: Any) -> Any:
    """A value as YAML and ROS parameters hold it: numbers, text, flags, and collections of them."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping):
        return {name: plain(entry) for name, entry in value.items()}
    return [plain(entry) for entry in value] if isinstance(value, Sequence) else str(value)


POSITIVE = real(0, math.inf)
STATE_VECTOR = checked(_vector, "states")

Flag = Annotated[bool, checked(_flag)]
Text = Annotated[str, checked(text)]
Seed = Annotated[int, whole(0, 2**53 - 1)]
Numbers = Annotated[Array, checked(numbers)]
Mappings = Annotated[list[dict[str, Any]] | None, checked(mappings)]
InputSpread = Annotated[Array, checked(_spread, "inputs")]
StateSpread = Annotated[Array, checked(_spread, "states")]
StateMatrix = Annotated[Array, checked(_matrix, "states", "states")]
InputMatrix = Annotated[Array, checked(_matrix, "states", "inputs")]
GainMatrix = Annotated[Array, checked(_matrix, "inputs", "states")]
