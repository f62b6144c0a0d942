"""Find how a text log is laid out: its encoding, its separator, its header and its first data."""

import csv
import re
from dataclasses import dataclass

from ddcs_ros.files.logs.cells import is_number
from ddcs_ros.files.logs.clock import is_moment
from ddcs_ros.files.logs.columns import Columns, find_columns, signal_matches, unit_of_time
from ddcs_ros.files.logs.source import Source
from ddcs_ros.files.text import WESTERN, unicode_encoding

MAX_PREAMBLE = 1_000
MAX_LINE = 1_000_000
COMMENT_MARKS = ("#", "%", "//", "```")

_SEPARATORS = ("\t", ";", ",", "|", None)  # None stands for any run of white space.
_CODE_PAGES = (WESTERN, "cp1250", "cp1251", "cp1253", "gbk", "cp932", "cp949", "cp950", "cp850")
_UNIT_ROWS = 10


@dataclass(frozen=True)
class Layout:
    """`preamble` counts the lines above the data. `dated` says that times are not plain numbers."""

    encoding: str
    separator: str | None
    labels: list[str]
    columns: Columns
    preamble: int
    dated: bool


@dataclass(frozen=True)
class _Header:
    index: int
    separator: str | None
    labels: list[str]
    places: list[int]
    """Of the configured names that it holds."""


def split(line: str, separator: str | None) -> list[str]:
    """The cells of one line. A quote never reaches into the next, so damage stays in its row."""
    if '"' not in line:
        return line.split(separator)
    line = line if separator else line.strip()
    try:
        return next(csv.reader([line], delimiter=separator or " ", skipinitialspace=True))
    except csv.Error:
        return [line]


def find_layout(source: Source) -> Layout:
    """The header is the line, in whichever encoding and separator, that holds the wanted names."""
    with source.path.open("rb") as file:
        start = file.read(2 * MAX_LINE)
    known = source.config.log.encoding or unicode_encoding(start)
    guesses = _CODE_PAGES[: 1 if "".join(source.names).isascii() else None]
    readings = []
    for encoding in [known] if known else [*guesses, "utf-8"]:
        text = start.decode(encoding, errors="replace").lstrip("\ufeff")
        lines = re.split(r"\r\n|\r|\n", text, maxsplit=MAX_PREAMBLE + 50)[: MAX_PREAMBLE + 50]
        header = _best_header(source, lines)
        readings.append((header, encoding, lines))
        if len(header.places) == len(source.names):
            break
    header, encoding, lines = max(readings, key=lambda reading: len(reading[0].places))
    below = [split(line, header.separator) for line in lines[header.index + 1 :]]
    skipped = next((i for i, cells in enumerate(below) if _is_data(cells, header)), len(below))
    units = _units_row(lines[header.index + 1 :][: min(skipped, _UNIT_ROWS)], header)
    columns = find_columns(source, header.labels, header.index + 1, units)
    if skipped > _UNIT_ROWS:
        skipped = 0  # These are no headings but faulty rows, which their reader will count.
    elif any("".join(cells).strip() for cells in below[:skipped]):
        source.note(f"the data start in row {header.index + skipped + 2}, below rows of text.")
    dated = columns.time is not None and _is_dated(source, below[skipped:], columns.time)
    return Layout(
        encoding, header.separator, header.labels, columns, header.index + 1 + skipped, dated
    )


def _best_header(source: Source, lines: list[str]) -> _Header:
    """The last line above the data that holds all names; or else the likeliest, to be refused."""
    best: _Header | None = None
    rank = (0, False, 0)
    for index, line in enumerate(lines[:MAX_PREAMBLE]):
        complete = best is not None and len(best.places) == len(source.names)
        if best and complete and _is_data(split(line, best.separator), best):
            break
        following = next((text for text in lines[index + 1 : index + 5] if _is_numeric(text)), "")
        for separator in _SEPARATORS:
            labels = _labels(line, separator)
            if len(labels) < 2 or all(map(is_number, labels)):
                continue
            places = [found[0] for found in signal_matches(source, labels) if found]
            fits = len(labels) == len(split(following, separator)) and not _is_numeric(line)
            candidate = (len(places), fits, index if len(places) == len(source.names) else 0)
            if candidate > rank:
                best, rank = _Header(index, separator, labels, places), candidate
    if best is None:
        raise source.error(_no_header(source, lines))
    return best


def _units_row(lines: list[str], header: _Header) -> list[str]:
    """Of the lines between header and data, one with a unit of time, or else the first full one."""
    rows = [_labels(line, header.separator) for line in lines]
    rows = [row for row in rows if max(header.places, default=0) < len(row) <= len(header.labels)]
    timed = [row for row in rows if any(map(unit_of_time, row))]
    full = [row for row in rows if len(row) == len(header.labels) and "".join(row).strip()]
    return next(iter(timed + full), [])


def _labels(line: str, separator: str | None) -> list[str]:
    line = re.sub(r"^(#+|%+ |//) *", "", line.replace("\0", "\ufffd"))
    if separator is None and '"' not in line:
        return re.findall(r"\S+(?: ?[(\[][^()\[\]]{0,30}[)\]])?", line)
    return split(line, separator) if separator is None or separator in line else []


def _is_numeric(line: str) -> bool:
    words = re.findall(r"[^\s,;|\"]+", line[:1000])
    return sum(is_number(word) or is_moment(word) for word in words) > 0.6 * len(words)


def _is_data(cells: list[str], header: _Header) -> bool:
    if not cells or (cells[0].startswith(COMMENT_MARKS) and len(cells) != len(header.labels)):
        return False
    if len(cells) == len(header.labels) and (is_number(cells[0]) or is_moment(cells[0])):
        return True
    return any(
        is_number(cells[place]) or cells[place].strip().lower() == "nan"
        for place in header.places
        if place < len(cells)
    )


def _is_dated(source: Source, rows: list[list[str]], place: int) -> bool:
    times = [cells[place] for cells in rows if place < len(cells) and cells[place].strip()]
    moments = sum(is_moment(cell) and not is_number(cell) for cell in times)
    return source.config.log.time_format is not None or moments > len(times) / 2


def _no_header(source: Source, lines: list[str]) -> str:
    if not any(line.strip() for line in lines):
        return "the file is empty."
    if "\0" in "".join(lines):
        return "this is not text, nor a rosbag2, NumPy or MATLAB file."
    return (
        f"none of the first {MAX_PREAMBLE:,} rows names the columns. Put a line such as "
        f"{','.join(('time', *source.names))!r} above the data, in the order of its columns."
    )
