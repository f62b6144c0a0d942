"""Read the rows of a CSV or TSV file, block by block, with Polars."""

import re
from collections.abc import Iterator
from io import TextIOWrapper
from itertools import takewhile
from pathlib import Path

import numpy as np
import polars as pl

from ddcs_ros.files.logs.cells import is_number, read_numbers
from ddcs_ros.files.logs.clock import in_seconds, is_moment, read_moments
from ddcs_ros.files.logs.columns import (
    find_signals,
    find_time,
    signal_matches,
    time_label,
    unit_of_time,
)
from ddcs_ros.files.logs.layout import (
    COMMENT,
    MAX_LINE,
    Layout,
    cell_pattern,
    find_layout,
    is_reordered,
    split,
)
from ddcs_ros.files.logs.source import Source, counted
from ddcs_ros.files.logs.table import LogTable

_BLOCKS = (1 << 16, 1 << 20)  # Characters read at once, at first and at most.
_BROKEN_SHARE, _BROKEN_ROWS = 0.05, 3
_TOTALS = re.compile(
    r"\W*(totals?|sum|count|average|avg|mean|median|(min|max)(imum)?|std?(dev)?)\b", re.IGNORECASE
)
_TAIL = 60  # Last lines that are searched for totals and for a cut.
_MOST_TOTALS = 10  # More are data, with such a word in their first column.
_SECOND_HEADER = "a second header puts the columns in another order. Split the file here."


def read_delimited(source: Source, path: Path) -> LogTable:
    """The wanted columns of the text at `path`, which is the log or was made from it."""
    layout = find_layout(source, path)
    places = find_signals(source, layout.labels, layout.header or None)
    time = find_time(source, layout.labels, places.values())
    units = {i: unit.strip("()[] ") for i, unit in enumerate(layout.units) if unit}
    source.units = {name: units[i] for name, i in places.items() if i in units} | source.units
    wanted = list(dict.fromkeys([*places.values(), *([] if time is None else [time])]))
    checked = [i for name, i in places.items() if name not in source.config.plant.inputs]
    cells = _body(source, path, layout, wanted, [*checked, time])
    rows, columns = cells["row"], {i: cells[str(i)] for i in wanted}
    dated = time if time is not None and _is_dated(source, columns[time]) else None
    numeric = {i: column for i, column in columns.items() if i != dated}
    values = dict(zip(numeric, read_numbers(source, list(numeric.values()), rows), strict=True))
    if dated is not None:
        moments = pl.Series(read_moments(source, columns[dated], rows))
        values[dated] = moments.set(moments.is_nan() & (columns[dated] != ""), None)
    if not source.names:  # Of all columns, those of text are of no use.
        values = {i: v for i, v in values.items() if i == time or v.null_count() < len(v) / 20}
        places = {name: i for name, i in places.items() if i in values and i != time}
    broken = _broken_rows(source, layout, cells, values, time)
    clock = "" if time is None else layout.labels[time]
    times = None if time is None else values[time].to_numpy()
    if time is not None and times is not None and dated is None:
        times = in_seconds(source, times, time_label(clock)[1] or unit_of_time(units.get(time, "")))
    signals = {name: values[i].to_numpy() for name, i in places.items()}
    return LogTable(source, signals, times, clock, rows.cast(pl.Int32).to_numpy(), broken)


def _body(
    source: Source, path: Path, layout: Layout, wanted: list[int], checked: list[int | None]
) -> pl.DataFrame:
    """The wanted cells by their place, with the `row`, and its `count` of cells if that is wrong.

    `checked` is as for `_end_of_data`.
    """
    frames, tail, row = [], [""], layout.preamble + 1
    for text in _blocks(source, path, layout, len(wanted)):
        lines = int(np.count_nonzero(np.frombuffer(text.encode(), np.uint8) == ord("\n")))
        frame = _regular_cells(layout, text, wanted, lines)
        frame = _any_cells(source, layout, text, wanted, row) if frame is None else frame
        frames.append(frame.with_columns(row=pl.col("row") + row))
        tail = tail[:-1] + text.rsplit("\n", _TAIL)[-_TAIL:]
        row += lines
        source.require_rows(row - layout.preamble - 1, len(wanted))
    end = _end_of_data(source, layout, tail, row + 1, checked)
    if not frames or (cells := pl.concat(frames).filter(pl.col("row") < end)).is_empty():
        raise source.error("there are no rows of data below the header.")
    return cells


def _blocks(source: Source, path: Path, layout: Layout, signals: int) -> Iterator[str]:
    """Runs of whole lines below the preamble."""
    length, size = _BLOCKS[0], path.stat().st_size
    with path.open("rb") as raw, TextIOWrapper(raw, layout.encoding, "replace") as file:
        if raw.peek().count(b"\n") * size > len(raw.peek()) * source.most_rows(signals):
            # It seems too long, and counting its lines is far quicker than reading them.
            lines = sum(block.count(b"\n") for block in iter(lambda: raw.read(length), b""))
            source.require_rows(lines - layout.preamble, signals)
            raw.seek(0)
        for _ in range(layout.preamble):
            file.readline(2 * MAX_LINE)
        while text := file.read(length) + file.readline(MAX_LINE + 1):
            yield text.rstrip("\0\x1a").lstrip("\ufeff")  # A power cut leaves zeros at the end.
            length = min(2 * length, _BLOCKS[1])
            source.advance(raw.tell() / size)


def _regular_cells(layout: Layout, text: str, wanted: list[int], lines: int) -> pl.DataFrame | None:
    """The cells of a block in which every line is a full row of plain CSV; otherwise None."""
    if layout.separator == " " or not text.endswith("\n") or ('"' in text and ' "' in text):
        return None
    try:
        frame = pl.read_csv(
            text.encode(), has_header=False, separator=layout.separator, infer_schema=False
        )
    except (pl.exceptions.PolarsError, OSError):
        return None
    if frame.shape != (lines, len(layout.labels)) or any(frame.null_count().row(0)):
        return None
    if any(mark in text for mark in "#%/`") and frame[:, 0].str.contains(COMMENT).any():
        return None
    cells = pl.DataFrame({str(i): frame[:, i] for i in wanted})
    return cells.with_columns(count=pl.lit(None, pl.UInt32)).with_row_index("row")


def _any_cells(
    source: Source, layout: Layout, text: str, wanted: list[int], row: int
) -> pl.DataFrame:
    """The same for any block, line by line. `row` is that of its first line, for messages.

    Blank lines and comments are left out. A row of data that was made a comment has empty cells.
    """
    separator, lines = layout.separator, pl.Series([text]).str.split("\n")[0]
    if (long := lines.str.len_bytes() > MAX_LINE).any():
        cause = f"longer than the limit of {MAX_LINE:,} characters."
        raise source.error(cause, row + long.arg_true()[0])
    if separator == " " or '"' in text:
        cells = (lines + separator).str.extract_all(cell_pattern(separator))
    else:
        cells = lines.str.split(separator)
    count, most = cells.list.len(), len(layout.labels)
    whole = count >= layout.width
    if (count > most).any():
        whole &= ~cells.list.slice(most).list.join("").str.contains(f'[^\\s"{separator}]')
    remark = lines.str.contains(f'^[\\s,;|"]*$|{COMMENT}')
    frame = pl.DataFrame({str(i): cells.list.get(i, null_on_oob=True) for i in wanted})
    texts = pl.all().str.strip_chars(f' "{separator}') if '"' in text else pl.all()
    frame = frame.select(pl.when(whole & ~remark).then(texts).fill_null(""))
    has_number = lines.str.contains(f"[{separator}][-+. ]*\\d")
    for line in lines.filter(remark & ~has_number & (count >= layout.width)).unique():
        if is_reordered(source, layout, line):  # numpy.savetxt makes a header a comment.
            raise source.error(_SECOND_HEADER, row + (lines == line).arg_true()[0])
    frame = frame.with_columns(count=pl.when(~whole).then(count)).with_row_index("row")
    return frame.filter(~remark | (whole & has_number))


def _end_of_data(
    source: Source, layout: Layout, tail: list[str], end: int, checked: list[int | None]
) -> int:
    """The first row to leave out: of totals, or a line that was cut while it was being written.

    `tail` has the lines before row `end`. A cut shows as too few cells, or as a last number, in one
    of the `checked` columns, that is shorter than those above it.
    """
    *above, last = "\n".join(tail).rstrip("\n").split("\n")
    row = end - len(tail) + len(above)
    if 0 < (totals := len(list(takewhile(_TOTALS.match, [last, *above[::-1]])))) <= _MOST_TOTALS:
        source.note(f"skipped {counted(totals, 'row')} of totals, from row {row + 1 - totals} on.")
        return row + 1 - totals
    cells = split(last, layout.separator)
    digits = sorted(len(line.rpartition(layout.separator)[2].strip(' -"')) for line in above[-50:])
    usual = max(digits[0], digits[len(digits) // 10] - 3) if len(digits) >= 10 else 0
    is_short = len(cells) - 1 in checked and 0 < len(cells[-1].strip("- ") or cells[-1]) < usual
    if tail[-1] and re.search(r"\d", last) and (len(cells) < layout.width or is_short):
        source.note(f"skipped row {row}, the last, which is cut short.")
        return row
    return end


def _is_dated(source: Source, cells: pl.Series) -> bool:
    written = [cell for cell in cells[:: len(cells) // 100 + 1] if cell.strip()]
    moments = sum(is_moment(cell) and not is_number(cell) for cell in written)
    return source.config.log.time_format is not None or moments > len(written) / 2


def _broken_rows(
    source: Source,
    layout: Layout,
    cells: pl.DataFrame,
    values: dict[int, pl.Series],
    time: int | None,
) -> dict[int, str]:
    """Why some rows cannot be read. Too many are an error, and so is a header in another order."""
    faulty = cells["count"].is_not_null()
    for column in values.values():
        faulty |= column.is_null()
    broken, most = {}, max(_BROKEN_ROWS, int(_BROKEN_SHARE * len(cells)))
    header = signal_matches(source, [layout.labels[i] for i in values])
    for index in faulty.arg_true().head(most + 1):
        row = cells.row(index, named=True)
        if row["count"] is not None:
            found = f"it has {counted(row['count'], 'cell')} where the header has {layout.width}"
            is_split = layout.separator == "," and row["count"] > layout.width + 1
            advice = ". Decimal commas need another separator, or quotes" if is_split else ""
            broken[row["row"]] = found + advice
            continue
        place, *others = (i for i, column in values.items() if column[index] is None)
        if others and signal_matches(source, [row[str(i)] for i in values]) not in ({}, header):
            raise source.error(_SECOND_HEADER, row["row"])
        kind = "time in a known form (see log.time_format)" if place == time else "number"
        cell, label = row[str(place)].strip()[:40], layout.labels[place]
        broken[row["row"]] = f"{cell!r} under {label!r} is no {kind}"
    if len(broken) > most or len(broken) == len(cells):
        share = f"{faulty.sum():,} of {len(cells):,} rows are broken, which is too many to skip."
        raise source.error(f"{broken[min(broken)]}. {share}", min(broken))
    return broken
