import numpy as np
import pytest
from support.logs import HEADER, ROWS, assert_steps, configure, csv_text, lines, read, record

from ddcs_ros.errors import InputError
from ddcs_ros.files.logs import read_logs, source
from ddcs_ros.files.tables import header_line

CLEAN = csv_text()
TOP, *BODY = lines()


def german(value):
    return repr(value).replace(".", ",")


def edited(row, column, cell, separator=","):
    """The clean lines with one cell replaced. Row 1 is the header."""
    result = lines(separator=separator)
    cells = result[row - 1].split(separator)
    cells[column] = cell
    result[row - 1] = separator.join(cells)
    return result


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    **{name: CLEAN.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "code page": ("Prüfstand 3 °C\n" + CLEAN).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr crlf": CLEAN.replace("\n", "\r\r\n"),
    "mixed line ends": CLEAN.replace("\n", "\r\n", 9),
    "no last line end": CLEAN.rstrip(),
    "zeros after a power cut": CLEAN + "\0" * 500,
    "semicolons": csv_text(separator=";"),
    "decimal commas": csv_text(separator=";", number=german),
    "quoted decimal commas": csv_text(number=lambda value: f'"{german(value)}"'),
    "tabs": csv_text(separator="\t"),
    "excel unicode text": csv_text(separator="\t", number=german).encode("utf-16"),
    "bars": csv_text(separator=" | "),
    "spaces": csv_text(separator="   ", header=["time (s)", *HEADER[1:]]),
    "padded": csv_text(separator=" , "),
    "all quoted": csv_text(header=[f'"{name}"' for name in HEADER], number='"{!r}"'.format),
    "savetxt": "# " + csv_text(separator=" ", number="{:.18e}".format),
    "fortran": csv_text(number=lambda value: f"{value:.17E}".replace("E", "D")),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "title": "Run 7, cart on rail\nsep=,\nrate,10\n\n" + CLEAN,
    "title with the names": "signals,cart/position,cart/velocity,force\n\n" + CLEAN,
    "comments": ["# rig 2", TOP, "% started", *BODY[:9], "# 5, 6", "// pause", *BODY[9:]],
    "many comments": [TOP, *(row for line in BODY for row in (line, "# tank 3 at 40 %"))],
    "code fence": ["```csv", TOP, *BODY, "```"],
    "units row": [TOP, "s,m,m/s,N", *BODY],
    "blank rows": [TOP, "", *BODY[:5], "  ", "", *BODY[5:], ",,,", ",,,", ""],
    "totals": [TOP, *BODY, "Total,1,2,3"],
    "extra columns": ["id," + TOP + ",remark", *(f'a,{line},"b, c"' for line in BODY)],
    "extra columns unquoted": ["é," + TOP + ",remark", *(f"ж,{line},ok" for line in BODY)],
    "trailing separators": [TOP, *(line + "," for line in BODY)],
    "other order": csv_text(ROWS[:, ::-1], HEADER[::-1]),
    "case and units": csv_text(header=["Time [s]", " Cart Position (m)", "CART_VELOCITY", "Force"]),
    "newest first": csv_text(ROWS[::-1]),
    "repeated rows": [TOP, *BODY[:8], *BODY[7:]],
    "quoted and padded": csv_text(separator=", ", number='"{!r}"'.format),
    "header with other separators": [TOP, *lines(separator=" ")[1:]],
    "comma in a label": ["P[0,1]," + TOP, *("0.5," + line for line in BODY)],
    "labview": [
        *("LabVIEW Measurement\t", "Channels\t3\t\t\t", "***End_of_Header***\t\t\t\t"),
        "\t".join(["X_Value", *HEADER[1:], "Comment"]),
        *(line.replace(",", "\t") + "\tstart" * (line == BODY[3]) for line in BODY),
    ],
    "json above the header": ['{"rig": 2}', TOP, *BODY],
    "last input empty": edited(len(ROWS) + 1, 3, ""),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_data(tmp_path, form):
    logs = read(tmp_path, FORMS[form])
    assert_steps(logs.data)
    assert logs.warnings == ()
    np.testing.assert_array_equal(logs.last_state, ROWS[-1, 1:3])


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1252", "Höhe"), ("cp1251", "Высота"), ("gbk", "高度"), ("cp932", "高さ"), ("utf-8", "θ")],
)
def test_the_names_tell_the_code_page(tmp_path, encoding, name):
    text = csv_text(header=["time", name, "v", "force"])
    assert_steps(read(tmp_path, text.encode(encoding), plant__states=[name, "v"]).data)


def test_a_rare_code_page_can_be_stated(tmp_path):
    content = csv_text(header=["time", "Высота", "v", "force"]).encode("koi8-r")
    logs = read(tmp_path, content, plant__states=["Высота", "v"], log__encoding="koi8-r")
    assert_steps(logs.data)


def test_names_that_a_run_folder_escaped_are_found(tmp_path):
    names = ["=a,-b", '+c "d"']
    content = header_line(["time", *names, "force"]) + "\n".join(BODY)
    assert_steps(read(tmp_path, content, plant__states=names).data)


def test_an_exact_name_beats_a_similar_one(tmp_path):
    content = csv_text(header=["t", "T", "x[1]", "X[1]"])
    assert_steps(read(tmp_path, content, plant__states=["T", "x[1]"], plant__inputs="X[1]").data)


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        *((cell, "'cart/position' has no finite value") for cell in ("", "NaN", "n/a", "-inf")),
        ("#DIV/0!", "no finite value"),
        *((cell, "no finite value") for cell in ("1e300", "+9.90000000E+37", "-3.4028235e38")),
        ("about 3", "'about 3' under 'cart/position' is no number"),
        ("1_0", "is no number"),
        ("1,2", "it has 5 cells where the header has 4"),
        ('"1', "it has 2 cells"),
    ],
)
def test_a_faulty_row_is_skipped_aloud_and_never_bridged(tmp_path, cell, cause):
    logs = read(tmp_path, edited(12, 1, cell))
    assert_steps(logs.data, without=[9, 10])
    assert "log.csv: skipped 1 of 41 rows. The first is row 12: " in logs.warnings[0]
    assert cause in logs.warnings[0]


def test_a_faulty_row_is_not_bridged_in_a_log_without_time(tmp_path):
    content = lines(ROWS[:, 1:], HEADER[1:])
    content[11], content[21] = "garbled", "#" + content[21]
    assert_steps(read(tmp_path, content).data, without=[9, 10, 19, 20])


@pytest.mark.parametrize("first", ["-0.1,n/a,n/a,n/a", "#VALUE!,1,2,3"])
def test_a_faulty_first_row_is_counted_and_not_taken_for_units(tmp_path, first):
    logs = read(tmp_path, [TOP, first, *BODY])
    assert_steps(logs.data)
    assert "skipped 1 of 42 rows. The first is row 2" in logs.warnings[0]


def test_empty_inputs_end_a_run(tmp_path):
    logs = read(tmp_path, edited(12, 3, ""))
    assert_steps(logs.data, without=[10])
    assert logs.warnings == ()
    assert "1 row without inputs. The first is row 12" in logs.notes[0]


def test_a_log_cut_anywhere_in_its_last_line_gives_only_true_steps(tmp_path):
    config = configure(tmp_path)
    for header, rows in ((HEADER, ROWS), (HEADER[::-1], ROWS[:, ::-1])):
        text = csv_text(rows, header, number="{:.17e}".format)
        for end in range(text.rindex("\n", 0, -1) + 1, len(text)):
            (tmp_path / "log.csv").write_text(text[:end])
            data = read_logs([tmp_path / "log.csv"], config).data
            assert len(data) >= 39
            assert_steps(data, ROWS[: len(data) + 1])


def test_a_cut_state_in_the_last_column_is_not_taken(tmp_path):
    order = [0, 3, 1, 2]
    logs = read(tmp_path, csv_text(ROWS[:, order], [HEADER[i] for i in order])[:-9])
    assert_steps(logs.data, ROWS[:-1])
    assert "row 42, the last, which is cut short" in logs.notes[0]


def test_faults_deep_in_a_long_log_keep_their_row_numbers(tmp_path):
    rows = record(5000)
    content = lines(rows, separator=";", number=german)
    content[4001] = "x;y"
    content.insert(2000, "")
    logs = read(tmp_path, content)
    assert_steps(logs.data, rows, without=[3999, 4000])
    assert "row 4003: it has 2 cells" in logs.warnings[0]


@pytest.mark.parametrize(
    ("cells", "decimal", "values"),
    [
        (["1,234", "0,5", "2"], None, [1.234, 0.5, 2]),
        (["1.234", "1.234,5", "2"], None, [1234, 1234.5, 2]),
        (["1,234", "1,234.5", "2"], None, [1234, 1234.5, 2]),
        (["1\u00a0234,5", "1'234", "\uff12"], None, [1234.5, 1234, 2]),
        (["1.234", "3", "2"], None, [1.234, 3, 2]),
        (["1,234", "3", "2"], "comma", [1.234, 3, 2]),
        (["1,234", "3", "2"], "point", [1234, 3, 2]),
        (["1.234", "3", "2"], "comma", [1234, 3, 2]),
        (["TRUE", "false", "2"], None, [1, 0, 2]),
    ],
)
def test_points_and_commas(tmp_path, cells, decimal, values):
    content = ["cart/position;cart/velocity;force", *(f"1;2;{cell}" for cell in [*cells, "0"])]
    assert read(tmp_path, content, log__decimal=decimal).data.inputs[:, 0].tolist() == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        (b"\0\1\2\3" * 99, "not text"),
        ([TOP], "no rows of data"),
        (BODY, "names the columns.*'time,cart/position,"),
        (lines(separator="\t")[1:], "such as 'time\tcart/position\t.*'column 2'"),
        (lines(separator=" ")[1:], "such as 'time cart/position "),
        ('{\n  "run": [\n    [0.1, 2]\n  ]\n}', "this is JSON"),
        ('{"time": 0.1, "force": 2}\n' * 9, "this is JSON"),
        ("header:\n  frame_id: ''\nposition:\n- 0.1\n---\n" * 9, "YAML from ros2 topic echo"),
        ("<?xml version='1.0'?>\n<run/>", "this is XML"),
        (edited(1, 3, "forse"), r"row 1: nothing is called 'force'.*Did you mean 'forse'"),
        (["A title", *lines(header=["time", "a", "b", "c"])], r"row 2: .* has 'time', 'a', 'b'"),
        ([TOP + ",force", *(line + ",1" for line in BODY)], "'force' .* could be any of"),
        (csv_text(number=german), "row 2: it has 8 cells.*Decimal commas"),
        ([TOP, *(line + " N" for line in BODY)], r"row 2: '.* N' under 'force' is no number"),
        ([TOP, *(line.rpartition(",")[0] + "," for line in BODY)], "'force' has no value"),
        ([TOP, *BODY, *lines(ROWS[:, ::-1], HEADER[::-1])], "row 43: a second header"),
        (["force;cart/position;cart/velocity", "1;2;3", "1,234;2;3"], "row 3: .*log.decimal"),
        (["force;cart/position;cart/velocity", "0,5;2;3", "1.234;2;3"], "row 3: .*log.decimal"),
        ([TOP, *BODY, "1" * 1_100_000], "row 43: longer than the limit"),
    ],
    ids=range(20),
)
def test_what_is_broken_or_ambiguous_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=f"log.csv.*{message}"):
        read(tmp_path, content)


@pytest.mark.parametrize("separator", [",", ";", "\t", "  "])
@pytest.mark.parametrize("title", [[], ["Run 7 of the cart", ""]])
def test_columns_without_a_header_are_picked_by_number(tmp_path, separator, title):
    names = {"plant__states": ["column 2", "column 3"], "plant__inputs": ["column 4"]}
    content = title + lines(separator=separator)[1:]
    logs = read(tmp_path, content, sample_time=None, log__time_column="column 1", **names)
    assert_steps(logs.data)
    assert (logs.sample_time, logs.warnings) == (0.1, ())


def test_too_many_rows_are_refused_before_they_are_read(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "MAX_ROWS", 20_000)
    (tmp_path / "log.csv").write_text(TOP + "\n" + "0,1,2,3\n" * 30_000)
    shares = []
    with pytest.raises(InputError, match="more than 20,000 rows"):
        read_logs(
            [tmp_path / "log.csv"], configure(tmp_path), lambda _, share: shares.append(share)
        )
    assert shares == []


def test_progress_rises_to_the_whole(tmp_path):
    (tmp_path / "log.csv").write_text(csv_text(record(6000)))
    shares = []
    read_logs([tmp_path / "log.csv"], configure(tmp_path), lambda _, share: shares.append(share))
    assert len(shares) > 2
    assert shares == sorted(shares)
    assert shares[-1] == 1


def test_several_rows_of_totals_are_no_samples(tmp_path):
    totals = [f"{word},1,2,3" for word in ("Average", "Min", "Max", "StDev")]
    logs = read(tmp_path, [TOP, *BODY, "", *totals], log__time_column="none")
    assert_steps(logs.data)
    assert logs.notes == ("log.csv: skipped 4 rows of totals, from row 44 on.",)
    assert_steps(read(tmp_path, [f"mode,{TOP}", *(f"max,{line}" for line in BODY)]).data)


@pytest.mark.parametrize("separator", [",", " "])
def test_a_second_header_that_is_a_comment_must_keep_the_order(tmp_path, separator):
    first = "# " + csv_text(ROWS[:20], separator=separator)
    logs = read(tmp_path, first + "# " + csv_text(ROWS[20:], separator=separator))
    assert_steps(logs.data)
    assert logs.warnings == ()
    order = [0, 2, 1, 3]
    second = "# " + csv_text(ROWS[20:, order], [HEADER[i] for i in order], separator)
    with pytest.raises(InputError, match="row 22: a second header"):
        read(tmp_path, first + second)
