import csv
import io
import os
import re
import subprocess
import sys
import threading

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from ddcs_ros.files import tables
from ddcs_ros.files.tables import ExperimentWriter, escape_name, header_line, read_table

NAMES = ["time", "x", "u"]
AWKWARD = st.text("=+-@'\" ,;\t\r\nab$", max_size=8)


@settings(derandomize=True, max_examples=500, deadline=None)
@given(AWKWARD)
def test_names_read_back_and_are_no_formula_under_any_delimiter(name):
    assert tables.unescape_name(escape_name(name)) == name
    line = header_line(["time", name])
    assert not any(re.match(r'[ "]*[=+\-@]', cell) for cell in re.split("[,;\t\r\n]", line))
    assert next(csv.reader(io.StringIO(line, newline=""))) == ["time", escape_name(name)]


def test_ordinary_names_are_written_as_they_are():
    assert (
        header_line(["time", "left-arm/position", "T1 (°C)"]) == "time,left-arm/position,T1 (°C)\n"
    )


def test_floats_read_back_exactly_even_if_the_caller_reuses_its_array(tmp_path):
    random = np.random.default_rng(0)
    rows = random.standard_normal((200, 3)) * 10.0 ** random.integers(-300, 300, (200, 3))
    writer, buffer = ExperimentWriter(tmp_path / "t.csv", ["time", "=x\ny", "u"]), np.zeros(3)
    for buffer[:] in rows:
        writer.add(buffer[0], buffer[1:2], buffer[2:])
    writer.add(1, [2], None)
    writer.close()
    table = read_table(tmp_path / "t.csv")
    assert writer.error is None
    assert table.names == ("time", "=x\ny", "u")
    np.testing.assert_array_equal(table.rows, [*rows, [1, 2, np.nan]])


def test_a_row_that_is_cut_or_damaged_is_never_read_as_numbers(tmp_path):
    (tmp_path / "t.csv").write_text("time,x,u\n0,1,2\n1,oops,3\n2,3\n3,4,5\n4,5,6.12")
    rows = read_table(tmp_path / "t.csv").rows
    np.testing.assert_array_equal(rows[[0, 3]], [[0, 1, 2], [3, 4, 5]])
    assert np.isnan(rows[[1, 2, 4]]).all()


def test_an_existing_file_is_left_alone(tmp_path):
    (tmp_path / "t.csv").write_text("earlier")
    writer = ExperimentWriter(tmp_path / "t.csv", NAMES)
    writer.add(0, [1], [2])
    writer.close()
    assert "t.csv" in writer.error
    assert (tmp_path / "t.csv").read_text() == "earlier"


def test_a_stalled_disk_neither_blocks_nor_fills_memory(tmp_path, monkeypatch):
    answer, append = threading.Event(), tables._append
    monkeypatch.setattr(tables, "BACKLOG", 10)
    monkeypatch.setattr(tables, "_append", lambda *row: answer.wait() and append(*row))
    writer = ExperimentWriter(tmp_path / "t.csv", NAMES)
    for i in range(50):
        writer.add(i, [0], [0])
    assert "behind" in writer.error
    answer.set()
    writer.add(50, [0], [0])
    writer.close()
    assert read_table(tmp_path / "t.csv").rows[:, 0].tolist() == list(range(10))


def run_writer(path, script):
    prelude = (
        "import os, pathlib, resource, signal, sys\n"
        "from ddcs_ros.files.tables import ExperimentWriter\n"
        "path = pathlib.Path(sys.argv[1])\n"
    )
    command = [sys.executable, "-B", "-c", prelude + script, os.fspath(path)]
    return subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)


def test_a_full_disk_is_reported_and_leaves_whole_rows(tmp_path):
    result = run_writer(
        tmp_path / "t.csv",
        "resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))\n"
        "writer = ExperimentWriter(path, 'txu')\n"
        "for i in range(500): writer.add(i, [1 / 3], [2 / 3])\n"
        "writer.close(); print(writer.error)",
    )
    rows = read_table(tmp_path / "t.csv").rows
    assert result.returncode == 0
    assert "Cannot write" in result.stdout
    assert len(rows) > 10
    assert rows.tolist() == [[i, 1 / 3, 2 / 3] for i in range(len(rows))]


def test_rows_survive_a_kill(tmp_path):
    result = run_writer(
        tmp_path / "t.csv",
        "writer = ExperimentWriter(path, 'txu')\n"
        "for i in range(5): writer.add(i, [0], [0])\n"
        "while not (path.exists() and path.read_text().count('\\n') == 6): pass\n"
        "os.kill(os.getpid(), signal.SIGKILL)",
    )
    assert result.returncode == -9
    assert read_table(tmp_path / "t.csv").rows[:, 0].tolist() == [0, 1, 2, 3, 4]
