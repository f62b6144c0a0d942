"""Workbooks and Parquet files."""

import io
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import polars as pl
import pytest
from support.logs import HEADER, ROWS, assert_steps, read

from ddcs_ros.errors import InputError
from ddcs_ros.files.logs import source, survey_log

ROUND = ROWS.round(3)
DURATIONS = [timedelta(milliseconds=100 * k) for k in range(len(ROWS))]
DATES = [datetime(2024, 2, 1, 23, 59, 58) + duration for duration in DURATIONS]
CLOCKS = {
    "seconds": ROUND[:, 0].tolist(),
    "dates": DATES,
    "durations": DURATIONS,
    "text": [date.isoformat() for date in DATES],
}


def table(clock="seconds"):
    return [HEADER, *([t, *row] for t, row in zip(CLOCKS[clock], ROUND[:, 1:], strict=True))]


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def parquet(rows):
    frame = pl.DataFrame(rows[1:], rows[0], orient="row")
    frame.with_columns(remark=pl.lit("ok"), samples=[1, 2]).write_parquet(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("save", [lambda rows: workbook(run=[["Rig 2"], [], *rows]), parquet])
def test_every_clock_gives_the_clean_data(tmp_path, save, clock):
    logs = read(tmp_path, save(table(clock)), sample_time=None)
    assert_steps(logs.data, ROUND)
    assert (logs.sample_time, logs.warnings) == (0.1, ())


def test_a_workbook_has_no_decimal_mark_to_state(tmp_path):
    assert_steps(read(tmp_path, workbook(run=table()), log__decimal="comma").data, ROUND)


def test_the_stated_decimal_mark_is_that_of_the_cells_of_text(tmp_path):
    rows = table()
    for row in rows[1:]:
        row[3] = f"{row[3] + 5:.3f}".replace(".", ",")
    with pytest.raises(InputError, match=r"Set log\.decimal"):
        read(tmp_path, workbook(run=rows))
    data = read(tmp_path, workbook(run=rows), log__decimal="comma").data
    assert_steps(data, np.column_stack([ROUND[:, :3], (ROUND[:, 3] + 5).round(3)]))


def test_a_fault_has_the_row_number_of_its_sheet(tmp_path):
    rows = [[], [], *table()]
    rows[12][1] = "sensor\nfault"
    logs = read(tmp_path, workbook(run=rows))
    assert_steps(logs.data, ROUND, without=[8, 9])
    assert "row 13: 'sensor fault'" in logs.warnings[0]


def test_one_of_several_sheets_is_never_picked_in_silence(tmp_path):
    content = workbook(about=[["Rig 2"]], first=table(), second=table()[:9])
    logs = read(tmp_path, content)
    assert_steps(logs.data, ROUND)
    assert "only the sheet 'first' was read" in logs.warnings[0]
    assert [signal.name for signal in survey_log(tmp_path / "log.csv").signals] == HEADER[1:]
    logs = read(tmp_path, content, log__sheet="second")
    assert (len(logs.data), logs.warnings) == (7, ())
    with pytest.raises(InputError, match=r"no sheet is called 'third'.*'second'"):
        read(tmp_path, content, log__sheet="third")


def test_a_null_in_parquet_is_a_missing_value(tmp_path):
    rows = table()
    rows[11][1] = None
    logs = read(tmp_path, parquet(rows))
    assert_steps(logs.data, ROUND, without=[9, 10])
    assert np.isfinite(logs.last_state).all()
    assert "skipped 1 of 41 rows" in logs.warnings[0]


def test_a_cut_parquet_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="Parquet file is damaged"):
        read(tmp_path, parquet(table())[:-30])


@pytest.mark.parametrize(
    ("content", "extra"),
    [(workbook(), "excel"), (b"MATLAB 7.3" + bytes(500), "matlab")],
    ids=[0, 1],
)
def test_a_missing_reader_is_named_by_its_extra(tmp_path, monkeypatch, content, extra):
    monkeypatch.setattr(source, "find_spec", lambda _: None)
    with pytest.raises(InputError, match=rf"ddcs_ros\[{extra}\]: pip install"):
        read(tmp_path, content)
