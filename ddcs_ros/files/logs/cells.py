"""Numbers as loggers and spreadsheets write them.

Polars converts the plain ones. Only the other cells are read here, each spelling once.
"""

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence

import polars as pl

from ddcs_ros.files.logs.source import Source

_MISSING = re.compile(
    r"|-+|\?|n/?a|null|none|missing|[-+]?(nan(\(\w*\))?|inf(inity)?)|#[a-z/0]+[!?]?|-?1\.#[a-z]+0*"
)
_SPELLING = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_PLAIN = re.compile(r"[-+]?(?:\d+([.,])?\d*|([.,])\d+)(?:[ed][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")
_SAMPLE = 200  # Cells of a column from which the meaning of its marks is learned.


def read_numbers(
    source: Source, columns: Sequence[pl.Series], rows: pl.Series
) -> Iterator[pl.Series]:
    """Each column as numbers: NaN where a cell says that it has none, null where it is no number.

    Raises:
        InputError: for a cell such as 1,234, if nothing shows which mark is the decimal one.
    """
    casts = [cells.cast(pl.Float64, strict=False) for cells in columns]
    odd = [cells.filter(cast.is_null()) for cells, cast in zip(columns, casts, strict=True)]
    sample = [cell for part in (*columns, *odd) for cell in part[:: len(part) // _SAMPLE + 1]]
    is_decimal = _marks(sample, source.config.log.decimal)
    for cells, values in zip(columns, casts, strict=True):
        if values.null_count() > len(values) / 100:
            plain = cells.str.strip_chars()
            plain = plain.str.replace(",", ".", literal=True) if is_decimal[","] else plain
            values = plain.cast(pl.Float64, strict=False)
        if not is_decimal["."]:
            values = values.set(cells.str.contains(".", literal=True), None)
        places, known = values.is_null().arg_true(), {}
        for cell in cells.gather(places).unique(maintain_order=True):
            either = _EITHER.fullmatch(text := _tidy(cell))
            if either and is_decimal[either[1]] is None:
                doubt = f"the mark in {cell.strip()!r} may set off decimals or thousands."
                row = rows.filter(cells == cell)[0]
                raise source.error(f"{doubt} Set log.decimal to point or comma.", row)
            is_grouped = either and not is_decimal[either[1]]
            known[cell] = _number(re.sub("[.,]", "", text) if is_grouped else text)
        yield values.scatter(places, [known[cell] for cell in cells.gather(places).to_list()])


def is_number(cell: str) -> bool:
    """Whether the cell is a number under some convention."""
    return bool(_PLAIN.fullmatch(text := _tidy(cell)) or _GROUPED.fullmatch(text))


def _marks(cells: Sequence[str], stated: str | None) -> dict[str, bool | None]:
    """Whether the mark in 1.234, and that in 1,234, is the decimal one; None if nothing tells."""
    if stated:
        return {".": stated == "point", ",": stated == "comma"}
    decimal, grouping = set[str](), set[str]()
    for text in map(_tidy, cells):
        if found := _PLAIN.fullmatch(text):
            decimal.update("" if _EITHER.fullmatch(text) else found[1] or found[2] or "")
        elif found := _GROUPED.fullmatch(text):
            grouping.add(found[1])
            decimal.update(found[2] or "")
    decimal = decimal or {"."} - grouping
    return {m: m in decimal if (m in decimal) != (m in grouping) else None for m in ".,"}


def _number(text: str) -> float | None:
    if _PLAIN.fullmatch(text):
        return float(text.replace(",", ".").replace("d", "e"))
    if found := _GROUPED.fullmatch(text):
        return float(text.replace(found[1], "").replace(",", "."))
    return math.nan if _MISSING.fullmatch(text) else {"true": 1.0, "false": 0.0}.get(text)


def _tidy(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).translate(_SPELLING).strip().lower()
    return text if len(text) <= 400 else "too long"
