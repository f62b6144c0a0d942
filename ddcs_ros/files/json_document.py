"""Read a JSON file that anyone may have edited. Every fault is named by its key."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ddcs_ros.errors import InputError
from ddcs_ros.synthesis.core.arrays import Array, numbers, symmetric

MAX_BYTES = 1 << 30

_ROUNDING = 1e-10


def read_json(path: Path) -> Any:
    """The value in a JSON file."""
    try:
        if not path.is_file():
            raise InputError("there is no such file; check the path.")
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"it is larger than the limit of {MAX_BYTES >> 20} MiB.")
        return json.loads(path.read_bytes())
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON ({error}); use a file that ddcs wrote.") from None


def require_format(found: Any, known: int) -> None:
    """Refuse a format that this release cannot read."""
    if type(found) is not int or found < 1:
        raise InputError("format must be a whole number from 1 up; use a file that ddcs wrote.")
    if found > known:
        raise InputError(
            f"it has format {found}, and this release reads up to format {known}; upgrade ddcs_ros."
        )


class JsonObject:
    """A JSON object whose look-ups raise `InputError` under the dotted key."""

    def __init__(self, content: Any, prefix: str = "") -> None:
        if not isinstance(content, Mapping):
            raise InputError(f"{prefix.rstrip('.') or 'The content'} must be a JSON object.")
        self._content, self.prefix = content, prefix

    def __getitem__(self, key: str) -> Any:
        if key not in self._content:
            raise InputError(f"{self.prefix}{key} is missing; use a file that ddcs wrote.")
        return self._content[key]

    def __contains__(self, key: str) -> bool:
        return key in self._content

    def section(self, key: str) -> "JsonObject":
        """The object under `key`."""
        return JsonObject(self[key], f"{self.prefix}{key}.")

    def array(self, key: str, *shape: int) -> Array:
        """Finite numbers in exactly this shape."""
        array = numbers(self[key], self.prefix + key)
        if array.shape != shape:
            raise InputError(f"{self.prefix}{key} must have shape {shape}; got {array.shape}.")
        return array

    def covariance(self, key: str, *shape: int) -> Array:
        """A matrix, or a stack, that is symmetric and positive semidefinite but for rounding."""
        array = self.array(key, *shape)
        rounding = _ROUNDING * np.abs(array.diagonal(0, -2, -1)).max() * np.eye(shape[-1])
        with np.errstate(all="ignore"):
            symmetric(array + rounding, self.prefix + key, definite=False)
        return array

    def magnitudes(self, key: str, *shape: int) -> Array:
        """Numbers that are zero or more."""
        array = self.array(key, *shape)
        if (array < 0).any():
            raise InputError(f"{self.prefix}{key} must be zero or more; got {array.min():g}.")
        return array

    def counts(self, key: str, *shape: int, most: int) -> Any:
        """A whole number from 0 to `most`, or a list of them."""
        array = self.magnitudes(key, *shape)
        if (array > most).any() or (array % 1).any():
            raise InputError(f"{self.prefix}{key} takes whole numbers from 0 to {most:,} only.")
        return array.astype(int).tolist()

    def optional_number(self, key: str) -> float | None:
        """A finite number, or None for null."""
        return None if self[key] is None else float(self.array(key))

    def items(self, key: str) -> list[Any]:
        """A list of anything."""
        if not isinstance(self[key], list):
            raise InputError(f"{self.prefix}{key} must be a list.")
        return list(self[key])

    def text(self, key: str) -> str:
        """A string."""
        if not isinstance(self[key], str):
            raise InputError(f"{self.prefix}{key} must be a string.")
        return str(self[key])

    def texts(self, key: str) -> tuple[str, ...]:
        """A list of strings."""
        if not all(isinstance(item, str) for item in self.items(key)):
            raise InputError(f"{self.prefix}{key} must be a list of strings.")
        return tuple(self[key])
