"""Tables and archives in which an input has a state's name."""

import numpy as np
import pytest
from scipy.io import savemat
from support.logs import ROWS, assert_steps, configure, lines, read

from ddcs_ros.errors import InputError
from ddcs_ros.files.logs import read_logs
from ddcs_ros.files.tables import signal_labels

SHARED = {"plant__states": ["position", "linear/x"], "plant__inputs": ["linear/x"]}
ADVICE = "'linear/x' is both a state and an input.* one 'input/linear/x' for the input"
TIME, POSITION, SPEED, COMMAND = ROWS.T


def header(state, command):
    return ["time", "position", state, command]


@pytest.mark.parametrize(
    "labels",
    [
        ("linear/x", "input/linear/x"),
        ("state/linear/x", "input/linear/x"),
        ("Linear X (m/s)", "Input Linear X (%)"),
        ("state.linear.x", "input_linear_x"),
    ],
)
@pytest.mark.parametrize("order", [[0, 1, 2, 3], [3, 2, 1, 0]])
def test_the_label_tells_them_apart_and_not_the_order(tmp_path, labels, order):
    text = lines(ROWS[:, order], [header(*labels)[i] for i in order])
    assert_steps(read(tmp_path, text, **SHARED).data)


@pytest.mark.parametrize(
    "labels",
    [
        ("linear/x", "linear/x"),
        ("linear/x", "linear/x.1"),
        ("linear/x", "other"),
        ("other", "input/linear/x"),
        ("state/linear/x", "linear/x"),
        ("linear/x (odom)", "linear/x (cmd)"),
    ],
)
def test_what_is_ambiguous_is_refused(tmp_path, labels):
    with pytest.raises(InputError, match=f"row 1: {ADVICE}"):
        read(tmp_path, lines(header=header(*labels)), **SHARED)


def test_two_columns_for_the_state_are_refused(tmp_path):
    labels = [*header("linear/x", "input/linear/x"), "state/linear/x"]
    with pytest.raises(InputError, match=ADVICE):
        read(tmp_path, lines(ROWS[:, [0, 1, 2, 3, 1]], labels), **SHARED)


def test_a_second_header_may_not_swap_them(tmp_path):
    text = lines(header=header("linear/x", "input/linear/x"))
    text.insert(20, ",".join(header("input/linear/x", "linear/x")))
    with pytest.raises(InputError, match="another order"):
        read(tmp_path, text, **SHARED)


def test_a_missing_value_is_blamed_on_its_own_column(tmp_path):
    rows = ROWS.copy()
    rows[5, 3] = np.inf
    [warning] = read(tmp_path, lines(rows, header("linear/x", "input/linear/x")), **SHARED).warnings
    assert "'input/linear/x' has no finite value" in warning


def read_archive(folder, suffix, variables):
    path = folder / f"log.{suffix}"
    savemat(path, variables) if suffix == "mat" else np.savez(path, **variables)
    return read_logs([path], configure(folder, **SHARED))


@pytest.mark.parametrize(
    ("suffix", "variables"),
    [
        ("npz", {"position": POSITION, "linear_x": SPEED, "input_linear_x": COMMAND}),
        ("npz", {"states": ROWS[:, 1:3], "inputs": COMMAND}),
        (
            "mat",
            {"state": {"position": POSITION, "linear_x": SPEED}, "input": {"linear_x": COMMAND}},
        ),
    ],
)
def test_archives(tmp_path, suffix, variables):
    assert_steps(read_archive(tmp_path, suffix, {"time": TIME, **variables}).data)


def test_one_variable_never_serves_for_both(tmp_path):
    with pytest.raises(InputError, match=ADVICE):
        read_archive(tmp_path, "npz", {"position": POSITION, "linear_x": SPEED})


def test_a_label_is_never_another_signals_name(tmp_path):
    assert signal_labels(["x"], ["x", "input/x"]) == ("x", "input/input/x", "input/x")
    names = {"plant__states": ["x", "state/x"], "plant__inputs": ["x"]}
    assert_steps(read(tmp_path, lines(header=["time", "x", "state/x", "input/x"]), **names).data)
    names = {"plant__states": ["x", "input/x"], "plant__inputs": ["x"]}
    text = lines(header=["time", "x", "input/x", "input/input/x"])
    assert_steps(read(tmp_path, text, **names).data)
