"""Numbers as loggers and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array

_MISSING = re.compile(r"|-+|\?|n/?a|null|none|missing|-?nan\(\w*\)|#[a-z/0]+[!?]?|-?1\.#[a-z]+0*")
_SPELLING = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_PLAIN = re.compile(r"[-+]?(?:\d+([.,])?\d*|([.,])\d+)(?:[ed][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")
_WORDS = {"true": 1.0, "false": 0.0}
_LONGEST = 400


class AmbiguousNumberError(Exception):
    """A cell such as 1,234, in a file that does not show which mark is the decimal one."""

    def __init__(self, index: int) -> None:
        super().__init__(index)
        self.index = index


class Numerals:
    """Reads the cells of one file, learning from them what its points and commas mean."""

    def __init__(self, decimal: str | None) -> None:
        self._stated = {"point": ".", "comma": ",", None: None}[decimal]
        self._decimal: set[str] = set()
        self._grouping: set[str] = set()

    def is_decimal(self, mark: str) -> bool | None:
        """Whether the mark in 1.234 or 1,234 is the decimal one; None if nothing tells."""
        if self._stated:
            return mark == self._stated
        if mark in self._grouping:
            return None if mark in self._decimal else False
        return True if mark in self._decimal or (mark == "." and not self._decimal) else None

    def learn(self, cells: Sequence[str]) -> None:
        """Take note of the marks in those cells that can be read in one way only."""
        for cell in cells:
            text = _tidy(cell)
            if _EITHER.fullmatch(text):
                continue
            if found := _PLAIN.fullmatch(text):
                self._decimal.update(found[1] or found[2] or "")
            elif found := _GROUPED.fullmatch(text):
                self._grouping.add(found[1])
                self._decimal.update(found[2] or "")

    def read(self, cells: Sequence[str]) -> tuple[Array, list[int]]:
        """The numbers, NaN where there is none; and the places of the cells that make no sense."""
        joined = "".join(cells)
        simple = all(self.is_decimal(mark) for mark in ".," if mark in joined) and "_" not in joined
        values, senseless = [], []
        for index, cell in enumerate(cells):
            try:
                value = float(cell.replace(",", ".")) if simple else self._number(cell, index)
            except ValueError:
                value = self._number(cell, index)
            if value is None:
                senseless.append(index)
            values.append(value)
        return np.array(values, dtype=np.float64), senseless

    def _number(self, cell: str, index: int) -> float | None:
        text = _tidy(cell)
        if found := _EITHER.fullmatch(text):
            decimal = self.is_decimal(found[1])
            if decimal is None:
                raise AmbiguousNumberError(index)
            return float(text.replace(found[1], "." if decimal else ""))
        if _PLAIN.fullmatch(text):
            return float(text.replace(",", ".").replace("d", "e"))
        if found := _GROUPED.fullmatch(text):
            return float(text.replace(found[1], "").replace(",", "."))
        if _MISSING.fullmatch(text) or text.lstrip("+-") in ("nan", "inf", "infinity"):
            return math.nan
        return _WORDS.get(text)


def is_number(cell: str) -> bool:
    """Whether the cell is a number under some convention."""
    text = _tidy(cell)
    return bool(_PLAIN.fullmatch(text) or _GROUPED.fullmatch(text))


def _tidy(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_SPELLING)
    text = cell.strip().lower()
    return text if len(text) <= _LONGEST else "too long"
