import io
import struct
import zipfile

import h5py
import numpy as np
import pytest
from scipy.io import savemat
from support.logs import ROWS, assert_steps, read

from ddcs_ros.errors import InputError
from ddcs_ros.files.logs import archives, mat_to_npz

TIME, POSITION, VELOCITY, FORCE = ROWS.T
NAMED = {"t": TIME, "cart_position": POSITION, "cart_velocity": VELOCITY, "Force": FORCE}
LAYOUTS = {
    "named": NAMED,
    "with others": {**NAMED, "remark": "cold start", "gain": np.eye(3)},
    "one input fewer": {**NAMED, "Force": FORCE[:-1]},
    "matrices": {"states": ROWS[:, 1:3], "inputs": ROWS[:-1, 3:]},
    "as in the paper": {"X": ROWS[:, 1:3].T, "U": ROWS[:-1, 3:].T, "time": TIME},
}


def npz(variables):
    np.savez_compressed(file := io.BytesIO(), **variables)
    return file.getvalue()


def mat(variables, **options):
    savemat(file := io.BytesIO(), variables, **options)
    return file.getvalue()


def mat73(variables):
    """As MATLAB lays it out: transposed, text as UTF-16, and a struct array as references."""

    def store(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field, content in value.items():
                store(node, field, content)
        elif isinstance(value, str):
            node, kind = group.create_dataset(name, data=[[ord(c)] for c in value]), "char"
        elif value.dtype.names:
            node, kind, hidden = group.create_group(name), "struct", root.require_group("#refs#")
            for field in value.dtype.names:
                links = [[store(hidden, str(len(hidden)), each).ref] for each in value[field]]
                node.create_dataset(field, data=links, dtype=h5py.ref_dtype)
        else:
            node, kind = group.create_dataset(name, data=np.atleast_2d(value.T)), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(file := io.BytesIO(), "w", userblock_size=512) as root:
        for name, value in variables.items():
            store(root, name, value)
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + file.getvalue()[128:]


def structs(fields, *rows):
    return np.array(list(rows), dtype=[(field, object) for field in fields.split()])


@pytest.fixture
def converter_in_process(monkeypatch):
    """An intact .mat file cannot crash the parser, so it needs no process of its own."""
    monkeypatch.setattr(
        archives.subprocess, "run", lambda command, **_: mat_to_npz.convert(*command[2:4])
    )


@pytest.mark.usefixtures("converter_in_process")
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("save", [npz, mat, mat73])
def test_every_layout_gives_the_clean_data(tmp_path, save, layout):
    assert_steps(read(tmp_path, save(LAYOUTS[layout]), "log.dat").data)


@pytest.mark.usefixtures("converter_in_process")
@pytest.mark.parametrize(
    "content",
    [
        mat({"run": NAMED}, do_compression=True),
        mat(NAMED, format="4"),
        npz({"log": np.rec.fromarrays(list(NAMED.values()), names=list(NAMED))}),
        npz(
            {**NAMED, "t": np.datetime64("2024-01-01") + np.arange(41) * np.timedelta64(100, "ms")}
        ),
    ],
    ids=["struct", "version 4", "structured array", "datetime64"],
)
def test_containers_and_dates(tmp_path, content):
    logs = read(tmp_path, content, "log.mat", sample_time=None)
    assert_steps(logs.data)
    assert logs.sample_time == 0.1


CHANNELS = [("cart/position", POSITION), ("cart/velocity", VELOCITY), ("force", FORCE)]
FAST = np.arange(-3, 203) / 50
TOOLS = {
    "simulink scope": {"Scope": {"time": TIME, "signals": structs("label values", *CHANNELS)}},
    "simulink, a block for each signal": {
        name: {"time": TIME, "signals": {"values": NAMED[name]}} for name in list(NAMED)[1:]
    },
    "dspace": {"rec": {"X": {"Data": TIME}, "Y": structs("Name Data", *CHANNELS)}},
    "dspace, two rasters": {
        "rec": {
            "X": structs("Data", (TIME,), (FAST,)),
            "Y": structs(
                "Path Name XIndex Data",
                ("cart", "position", np.array(1), POSITION),
                ("cart", "velocity", np.array(1), VELOCITY),
                ("belt", "velocity", np.array(1), -VELOCITY),
                ("/", "force", np.array(2), FORCE[np.arange(-3, 203) // 5]),
            ),
        }
    },
}


@pytest.mark.usefixtures("converter_in_process")
@pytest.mark.parametrize("tool", TOOLS)
@pytest.mark.parametrize("save", [mat, mat73])
def test_the_channels_of_simulink_and_dspace_go_by_their_names(tmp_path, save, tool):
    logs = read(tmp_path, save(TOOLS[tool]))
    assert_steps(logs.data)
    assert logs.warnings == ()


@pytest.mark.usefixtures("converter_in_process")
def test_a_date_among_the_variables_is_not_taken_for_the_time(tmp_path):
    content = mat({"run": {**NAMED, "date": "1 May"}, "about": {"date": "2 May"}})
    assert read(tmp_path, content, sample_time=None).sample_time == 0.1


def test_matrices_serve_for_any_names(tmp_path):
    names = {"plant__states": ["axis:1", "axis:2"], "plant__inputs": ["axis:1"]}
    assert_steps(read(tmp_path, npz(LAYOUTS["matrices"]), **names).data)


def test_the_columns_of_a_matrix_are_picked_by_number(tmp_path):
    names = {"plant__states": ["x column 2", "x column 3"], "plant__inputs": ["u"]}
    content = npz({"x": ROWS[:, :3], "u": FORCE})
    logs = read(tmp_path, content, sample_time=None, log__time_column="x column 1", **names)
    assert_steps(logs.data)
    assert logs.sample_time == 0.1


class Marker:
    """Leaves a file behind if it is ever unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_objects_are_never_unpickled(tmp_path):
    objects = np.array([Marker(tmp_path / "unpickled")])
    assert_steps(read(tmp_path, npz({**NAMED, "extra": objects})).data)
    with pytest.raises(InputError, match="'Force' is not an array of real numbers"):
        read(tmp_path, npz({**NAMED, "Force": objects}))
    assert not (tmp_path / "unpickled").exists()


def unknown_type():
    """SciPy's parser dies on this with a segmentation fault."""
    doubles = struct.pack("<II", 9, TIME.nbytes)
    return mat(NAMED).replace(doubles, struct.pack("<II", 0x7F09, TIME.nbytes), 1)


def spreadsheet():
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (npz({"a": TIME}), "it holds 'a'. Save one variable for each"),
        (npz({**NAMED, "Force": FORCE[:-5]}), "'force' has 36 samples"),
        (npz({**NAMED, "Force": FORCE * 1j}), "not an array of real numbers"),
        (mat({"states": ROWS[:, :3], "inputs": FORCE}), r"'states' has the shape \(41, 3\)"),
        (npz(NAMED)[:-30], "NumPy file is damaged"),
        (mat(NAMED)[:-30], "MATLAB file is damaged"),
        (unknown_type(), "MATLAB file is damaged"),
        (b"MATLAB 7.3 MAT-file" + bytes(500), "MATLAB file is damaged"),
        (spreadsheet(), "workbook is damaged"),
    ],
    ids=range(9),
)
def test_what_cannot_be_used_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize("save", [npz, mat])
def test_a_file_that_unpacks_too_large_is_refused(tmp_path, monkeypatch, save):
    monkeypatch.setattr(archives, "MAX_UNPACKED", 1000)
    with pytest.raises(InputError, match="unpacks to"):
        read(tmp_path, save(NAMED))


@pytest.mark.usefixtures("converter_in_process")
def test_one_of_several_structs_is_never_picked_in_silence(tmp_path):
    matrices = LAYOUTS["matrices"]
    with pytest.raises(InputError, match=r"it holds 'a\.states', 'a\.inputs', 'b\.states'"):
        read(tmp_path, mat({"a": matrices, "b": matrices}))
    content = mat({"a": {name: -values for name, values in NAMED.items()}, "b": NAMED})
    names = {"plant__states": ["b.cart_position", "b.cart_velocity"], "plant__inputs": ["b.Force"]}
    assert_steps(read(tmp_path, content, log__time_column="b.t", **names).data)


def test_matrices_do_not_take_the_place_of_a_named_array_in_silence(tmp_path):
    content = npz({"t": TIME, "x": ROWS[:, 1:3], "y": VELOCITY, "u": FORCE})
    [warning] = read(tmp_path, content, plant__states=["y", "z"], plant__inputs=["u"]).warnings
    assert "lacks 'z', so the matrices 'x', 'u' were read, and not its own 'y'" in warning
    assert read(tmp_path, npz(LAYOUTS["as in the paper"]), plant__inputs=["u"]).warnings == ()
