"""Read the rows of a CSV or TSV file.

The file is taken in blocks. NumPy's parser reads those that are regular, and only a block that it
refuses is read cell by cell, so a few faults in a million rows cost next to nothing.
"""

import re
from collections.abc import Iterator
from io import TextIOWrapper
from itertools import takewhile
from typing import TextIO

import numpy as np

from ddcs_ros.files.logs.cells import AmbiguousNumberError, Numerals, is_number
from ddcs_ros.files.logs.clock import Calendar, in_seconds
from ddcs_ros.files.logs.columns import signal_matches
from ddcs_ros.files.logs.layout import COMMENT_MARKS, MAX_LINE, Layout, find_layout, split
from ddcs_ros.files.logs.source import Source, counted
from ddcs_ros.files.logs.table import LogTable
from ddcs_ros.synthesis.core.arrays import Array

_BLOCK = 1 << 16
_BROKEN_SHARE = 0.05
_BROKEN_ROWS = 3
_TOTALS = re.compile(
    r"\W*(totals?|sum|count|average|avg|mean|median|(min|max)(imum)?|std?(dev)?)\b", re.IGNORECASE
)
_MOST_TOTALS = 10


def read_delimited(source: Source) -> LogTable:
    """The configured columns of a text log."""
    layout = find_layout(source)
    body = _Body(source, layout)
    size = source.path.stat().st_size
    with source.path.open("rb") as raw, TextIOWrapper(raw, layout.encoding, "replace") as file:
        for _ in range(layout.preamble):
            file.readline(2 * MAX_LINE)
        _require_few_lines(source, size)
        for block, is_last in _blocks(file):
            body.add(body.without_tail(block) if is_last else block)
            source.advance(raw.tell() / size)
    return body.table()


def _blocks(file: TextIO) -> Iterator[tuple[str, bool]]:
    """Runs of whole lines, each with whether it is the last."""
    block = file.read(_BLOCK) + file.readline(MAX_LINE + 1)
    while block:
        following = file.read(_BLOCK) + file.readline(MAX_LINE + 1)
        if len(following) < _BLOCK:
            block, following = block + following, ""
        yield block, not following
        block = following


def _require_few_lines(source: Source, size: int) -> None:
    """Count the lines of a file that seems too long, which is far quicker than reading them."""
    with source.path.open("rb") as file:
        lines = file.read(_BLOCK).count(b"\n")
        if lines * size / _BLOCK > source.most_rows:
            while chunk := file.read(_BLOCK):
                lines += chunk.count(b"\n")
                source.require_rows(lines - 1)


class _Body:
    """The rows below the header. In what it gathers, the time is the last column, if any."""

    def __init__(self, source: Source, layout: Layout) -> None:
        self._source, self._layout = source, layout
        time = layout.columns.time
        self._places = layout.columns.values + ([] if time is None else [time])
        self._named = max(i for i, label in enumerate(layout.labels) if label.strip()) + 1
        self._numerals = Numerals(source.config.log.decimal)
        self._calendar = Calendar(source) if layout.dated else None
        self._values: list[Array] = []
        self._rows: list[np.ndarray] = []
        self._next_row = layout.preamble + 1
        self._count = 0
        self._broken: dict[int, str] = {}

    def add(self, block: str) -> None:
        """Take the next lines."""
        lines = block.removesuffix("\n").split("\n")
        if len(block) > MAX_LINE and max(map(len, lines)) > MAX_LINE:
            row = self._next_row + int(np.argmax([len(line) for line in lines]))
            raise self._source.error(f"longer than the limit of {MAX_LINE:,} characters.", row)
        rows = np.arange(self._next_row, self._next_row + len(lines), dtype=np.int32)
        self._next_row += len(lines)
        self._source.require_rows(self._next_row - self._layout.preamble - 1)
        values = self._regular(block, lines)
        if values is None:
            values, rows = self._irregular(lines, rows.tolist())
        self._values.append(values)
        self._rows.append(rows)
        self._count += len(rows)
        if self._count > 10_000:
            self._require_mostly_whole(0.5)

    def without_tail(self, block: str) -> str:
        """The last block, less its rows of totals or a line that was cut while being written."""
        block = block.rstrip("\0\x1a")
        *above, last = block.rstrip("\n").split("\n")
        row = self._next_row + len(above)
        totals = len(list(takewhile(_TOTALS.match, [last, *reversed(above)])))
        if 0 < totals <= _MOST_TOTALS:  # More are data, with such a word in their first column.
            first = row + 1 - totals
            self._source.note(f"skipped {counted(totals, 'row')} of totals, from row {first} on.")
            return "\n".join(above[: first - self._next_row])
        if not block.endswith("\n") and self._is_cut(last, above[-50:]):
            self._source.note(f"skipped row {row}, the last, which is cut short.")
            return "\n".join(above)
        return block

    def table(self) -> LogTable:
        """All that was gathered."""
        if not self._count:
            raise self._source.error("there are no rows of data below the header.")
        self._require_mostly_whole(_BROKEN_SHARE)
        values, rows = np.concatenate(self._values), np.concatenate(self._rows)
        self._values.clear()
        times = None
        if self._calendar is not None:
            times = self._calendar.times(values[:, -1])
        elif self._layout.columns.time is not None:
            times = in_seconds(self._source, values[:, -1], self._layout.columns.time_unit)
        time = self._layout.columns.time
        clock = "" if time is None else self._layout.labels[time].strip()
        return LogTable(values[:, : len(self._source.names)], times, clock, rows, self._broken)

    def _regular(self, block: str, lines: list[str]) -> Array | None:
        """The numbers of a block in which every line is a full row of them; otherwise None."""
        separator = self._layout.separator
        if self._calendar or '"' in block or not lines[0].strip() or _has_comment(block):
            return None
        if "_" in block and re.search(r"\d_\d", block):  # Old NumPy would read 1_0 as ten.
            return None
        if "." in block and not self._numerals.is_decimal("."):
            return None
        if separator != "," and "," in block and self._numerals.is_decimal(","):
            lines = block.replace(",", ".").removesuffix("\n").split("\n")
        first = lines[0].split(separator)
        if not self._is_whole(first) or len(first) > max(len(self._layout.labels), self._named + 1):
            return None
        kinds = [(f"{i}", "f8" if i in self._places else "U1") for i in range(len(first))]
        try:
            parsed = np.loadtxt(lines, dtype=kinds, delimiter=separator, comments=None, ndmin=1)
        except ValueError:
            return None
        beyond = range(len(self._layout.labels), len(first))
        if len(parsed) != len(lines) or any((parsed[f"{i}"] != "").any() for i in beyond):
            return None
        return np.column_stack([parsed[f"{place}"] for place in self._places])

    def _irregular(self, lines: list[str], numbers: list[int]) -> tuple[Array, np.ndarray]:
        table, rows = [], []
        for line, row in zip(lines, numbers, strict=True):
            if (cells := self._cells(line, row)) is not None:
                table.append(cells)
                rows.append(row)
        columns = [[cells[place] for cells in table] for place in self._places]
        for column in columns[: -1 if self._calendar else None]:
            self._numerals.learn(column[:: 1 if not self._count else 20])
        values = np.empty((len(rows), len(columns)))
        for i, (column, place) in enumerate(zip(columns, self._places, strict=True)):
            values[:, i], senseless = self._column(column, place, rows)
            for index in senseless:
                self._blame(table[index], place, rows[index])
        return values, np.array(rows, dtype=np.int32)

    def _cells(self, line: str, row: int) -> list[str] | None:
        """The cells of a row; all empty for a broken one; None for a blank line or a comment."""
        if not line.strip(' \t,;|"\u00a0'):
            return None
        cells = split(line.replace("\0", "\ufffd"), self._layout.separator)
        whole = self._is_whole(cells)
        if line.lstrip().startswith(COMMENT_MARKS) and not re.match(r"#[A-Z/0]{3}", line):
            if not whole or not any(is_number(cells[place]) for place in self._places):
                return None
        elif whole:
            return cells
        else:
            self._broken[row] = (
                f"it has {counted(len(cells), 'cell')} where the header has {self._named}"
            )
        return [""] * self._named

    def _column(self, cells: list[str], place: int, rows: list[int]) -> tuple[Array, list[int]]:
        if self._calendar and place == self._layout.columns.time:
            return self._calendar.read(cells, rows)
        try:
            return self._numerals.read(cells)
        except AmbiguousNumberError as error:
            raise self._source.error(
                f"the mark in {cells[error.index].strip()!r} may set off decimals or thousands. "
                "Set log.decimal to point or comma.",
                rows[error.index],
            ) from None

    def _blame(self, cells: list[str], place: int, row: int) -> None:
        """Record a cell that makes no sense. The header may come again, but not reordered."""
        if row in self._broken:
            return
        label, is_time = self._layout.labels[place].strip(), place == self._layout.columns.time
        kind = "time in a known form (see log.time_format)" if is_time else "number"
        self._broken[row] = f"{cells[place].strip()[:40]!r} under {label!r} is no {kind}"
        if not any(is_number(cells[place]) for place in self._places):
            found = signal_matches(self._source, cells)
            if all(found) and [places[0] for places in found] != self._layout.columns.values:
                raise self._source.error(
                    "a second header puts the columns in another order. Split the file here.", row
                )

    def _is_whole(self, cells: list[str]) -> bool:
        beyond = cells[len(self._layout.labels) :]
        return len(cells) >= self._named and not "".join(beyond).strip()

    def _is_cut(self, line: str, above: list[str]) -> bool:
        """Whether a line lacks cells, or ends in a number that is shorter than those above it."""
        separator = self._layout.separator
        cells = split(line.replace("\0", "\ufffd"), separator)
        if len(cells) < self._named:
            return bool(line.strip()) and not line.startswith(COMMENT_MARKS)
        last = len(cells) - 1
        if last not in self._places or not cells[last].strip():
            return False
        if last in self._layout.columns.values[self._source.config.n_states :]:
            return False  # The last input leads to no state, and is never used.
        digits = [len(text.rpartition(separator or " ")[2].strip(' -"')) for text in above]
        usual = max(min(digits), sorted(digits)[len(digits) // 10] - 3) if len(digits) >= 10 else 0
        return len(cells[last].strip(' -"')) < usual

    def _require_mostly_whole(self, share: float) -> None:
        broken = len(self._broken)
        if broken > max(_BROKEN_ROWS, share * self._count) or broken == self._count:
            row = min(self._broken)
            cause = self._broken[row]
            split_numbers = self._layout.separator == "," and cause.startswith("it has")
            raise self._source.error(
                f"{cause}. With {broken:,} of {self._count:,} rows broken, too many to skip, "
                "the file needs correcting."
                + (" Decimal commas need another separator, or quotes." if split_numbers else ""),
                row,
            )


def _has_comment(block: str) -> bool:
    marks = [mark for mark in COMMENT_MARKS if mark[0] in block]
    return any(block.startswith(mark) or f"\n{mark}" in block for mark in marks)
