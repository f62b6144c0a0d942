"""Find how a text log is laid out: its encoding, its separator, its header and its first data."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from ddcs_ros.files.logs.cells import is_number
from ddcs_ros.files.logs.clock import is_moment
from ddcs_ros.files.logs.columns import is_time, signal_matches, unit_of_time
from ddcs_ros.files.logs.source import Source
from ddcs_ros.files.text import WESTERN, unicode_encoding

MAX_PREAMBLE = 1_000
MAX_LINE = 1_000_000
COMMENT = r"^\s*(?:%|//|```|#(?:$|.?.?[^A-Z/0]))"  # A spreadsheet's #DIV/0! is none.

_SEPARATORS = ("\t", ";", ",", "|", " ")  # The last stands for any run of white space.
_CODE_PAGES = (WESTERN, "cp1250", "cp1251", "cp1253", "gbk", "cp932", "cp949", "cp950", "cp850")
_UNIT_ROWS = 10
_Rank = tuple[int, int, int]
_NO_TABLES = {
    r"\s*\Z": "the file is empty.",
    r'\s*[\[{]\s*["\[{]': "this is JSON; save the table as CSV.",
    r"\s*<[?!\w]": "this is XML or HTML; save the table as CSV.",
    r"(?:(?: *\w+:| *- ).*\n)+---": "this is YAML from ros2 topic echo; record a bag.",
    r"(?s).*\0[^\0]": "this is not text, nor a log in a known format.",
}


@dataclass(frozen=True)
class Layout:
    """`header` is the row of the labels, or 0. `preamble` counts the lines above the data."""

    encoding: str
    separator: str
    labels: list[str]
    header: int = 0
    preamble: int = 0
    units: tuple[str, ...] = ()

    @property
    def width(self) -> int:
        """The cells that a row must have. LabVIEW leaves out a last 'Comment' that is empty."""
        named = [i + 1 for i, label in enumerate(self.labels) if label.strip()] or [0]
        return named[-1] - (self.labels[named[-1] - 1].strip() == "Comment")


def cell_pattern(separator: str) -> str:
    """A cell with its separator. A quote ends with its line, so that damage stays in its row."""
    if separator == " ":
        return r'"[^"]*"|\S+'
    return rf' *"(?:[^"]|"")*" *[{separator}]| *"[^"]*$|[^{separator}]*[{separator}]'


def split(line: str, separator: str) -> list[str]:
    """The cells of one line."""
    cells = re.findall(cell_pattern(separator), line + separator)
    cells = [cell.strip(f" {separator}") for cell in cells]
    return [cell[1:-1].replace('""', '"') if cell[:1] == '"' else cell for cell in cells]


def find_layout(source: Source, path: Path) -> Layout:
    """The header is the line, in whichever encoding and separator, that holds the wanted names."""
    with path.open("rb") as file:
        start = file.read(2 * MAX_LINE)
    known = source.config.log.encoding or unicode_encoding(start)
    guesses = _CODE_PAGES[: 1 if "".join(source.names).isascii() else None]
    readings = []
    for encoding in [known] if known else [*guesses, "utf-8"]:
        text = start.decode(encoding, errors="replace").lstrip("\ufeff")
        lines = re.split(r"\r\n|\r|\n", text, maxsplit=MAX_PREAMBLE + 50)[: MAX_PREAMBLE + 50]
        readings.append((*_best_header(source, lines, encoding), lines))
    (found, fits, _), layout, lines = max(readings, key=lambda reading: reading[0])
    for pattern, cause in () if fits or found == len(source.names) > 0 else _NO_TABLES.items():
        if re.match(pattern, "\n".join(lines)):
            raise source.error(cause)
    if not layout.labels:
        raise source.error(f"its first {MAX_PREAMBLE:,} rows hold no table of numbers.")
    if source.names and not (found or layout.header):
        raise source.error(
            f"none of the first {MAX_PREAMBLE:,} rows names the columns. Put a line such as "
            f"'{layout.separator.join(('time', *source.names))}' above the data, in the order of "
            "its columns. Or pick them by number, with names such as 'column 2'."
        )
    below = lines[layout.header :]
    skipped = next((i for i, line in enumerate(below) if _is_data(line, layout)), len(below))
    rows = [_labels(line, layout.separator) for line in below[: min(skipped, _UNIT_ROWS)]]
    rows = [row for row in rows if layout.width <= len(row) <= len(layout.labels) and any(row)]
    units = max(rows, key=lambda row: any(map(unit_of_time, row)), default=[])
    if skipped > _UNIT_ROWS and layout.header:
        skipped = 0  # These are no headings but faulty rows, which their reader will count.
    elif any(any(split(line, layout.separator)) for line in below[:skipped]):
        source.note(f"the data start in row {layout.header + skipped + 1}, below rows of text.")
    return replace(layout, preamble=layout.header + skipped, units=tuple(units))


def is_reordered(source: Source, layout: Layout, line: str) -> bool:
    """Whether the line is a header with as many labels, that has the signals in other places."""
    labels = _labels(line, layout.separator)
    old, new = signal_matches(source, layout.labels), signal_matches(source, labels)
    return len(labels) == len(layout.labels) and new.keys() == old.keys() and new != old


def _best_header(source: Source, lines: list[str], encoding: str) -> tuple[_Rank, Layout]:
    """The likeliest header, or else column numbers.

    Its rank says how many wanted names it holds, and whether it fits the data (2: and has a time).
    """
    numeric = [line for line in lines if re.search(r"\d\b.*?\b\d", line[:1000])]
    numeric = [line for line in numeric if not re.match(COMMENT, line)][-9:] or [""]
    numeric.sort(key=lambda line: len(re.findall(r"[\t;,|]| +", line)))
    data = {mark: split(numeric[len(numeric) // 2], mark) for mark in _SEPARATORS}  # A typical row.
    own = max(data, key=lambda separator: sum(map(is_number, data[separator][:100])))
    numbered = [f"column {i + 1}" for i in range(len(data[own]))] if _numbers(data[own]) > 1 else []
    best, rank = Layout(encoding, own, numbered), (len(signal_matches(source, numbered)), 0, 0)
    for row, line in enumerate(lines[:MAX_PREAMBLE], 1):
        if rank[0] == len(source.names) > 0 and _is_data(line, best):
            break
        for separator, cells in data.items() if re.search(r"[^\W\d_eE]", line) else ():
            labels = _labels(line, separator)
            if len(labels) < 2 or _numbers(labels) == len(labels):
                continue
            differs = len(cells) < 2 <= len(numbered)  # The data have another separator.
            layout = Layout(encoding, own if differs else separator, labels, row)
            fits = len(cells) >= layout.width and not any(cells[layout.width + 1 :])
            fits = fits and layout.width >= _numbers(cells) > max(1, 2 * _numbers(labels))
            found = len(signal_matches(source, labels))
            order = row if found == len(source.names) > 0 else -row  # A title may list the names.
            if (candidate := (found, fits * (1 + any(map(is_time, labels))), order)) > rank:
                best, rank = layout, candidate
    return rank, best


def _labels(line: str, separator: str) -> list[str]:
    """The cells of a header. What is in brackets, as in 'P[0,1]' or 'x (m)', stays in its label."""
    line = re.sub(r"^(#+|%+ |//) *", "", line.replace("\0", "\ufffd"))
    if '"' in line:
        return split(line, separator)
    if separator == " ":
        return re.findall(r"\S+(?: ?[(\[][^()\[\]]{0,30}[)\]])?", line)
    line = re.sub(r"[(\[][^()\[\]]{0,30}[)\]]", lambda m: m[0].replace(separator, "\0"), line)
    return [label.replace("\0", separator) for label in split(line, separator)]


def _numbers(cells: list[str]) -> int:
    return sum(is_number(cell) or is_moment(cell) for cell in cells[:100])


def _is_data(line: str, layout: Layout) -> bool:
    cells = split(line, layout.separator)
    if re.match(COMMENT, line) or (not layout.header and len(cells) < layout.width):
        return False
    return bool(_numbers(cells[:1]) or _numbers(cells) > 1 or "nan" in map(str.lower, cells))
