"""Signals on separate rows, at different rates, or in separate files."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from support.logs import HEADER, ROWS, assert_steps, configure, csv_text, read

from ddcs_ros.errors import InputError
from ddcs_ros.files.logs import read_logs

TIME, POSITION, VELOCITY, FORCE = ROWS.T
EPOCH = 1_700_000_000


def plotjuggler(*topics):
    """A row for each message. A topic is its times, and its values by label."""
    labels, rows = [label for _, signals in topics for label in signals], []
    for times, signals in topics:
        for k, time in enumerate(times):
            cells = (repr(float(signals[name][k])) if name in signals else "" for name in labels)
            rows.append(",".join([f"{EPOCH + time:.6f}", *cells]))
    return [",".join(["__time", *labels]), *sorted(rows)]


STATES = (TIME, {"cart/position": POSITION, "cart/velocity": VELOCITY})
FAST = np.arange(-3, 203)
TOPICS = {
    "alternating": [STATES, (TIME + 0.002, {"force": FORCE})],
    "command just before the state": [STATES, (TIME - 0.002, {"force": FORCE})],
    "other topics": [STATES, (TIME + 0.002, {"force": FORCE}), (FAST / 49, {"volts": FAST})],
    "faster commands": [STATES, (FAST / 50 + 0.001, {"force": FORCE[FAST // 5]})],
    "faster states": [
        (FAST / 50, {name: x[FAST // 5] + FAST % 5 for name, x in STATES[1].items()}),
        (TIME + 0.002, {"force": FORCE}),
    ],
    "a topic for each state": [
        (TIME, {"cart/position": POSITION}),
        (FAST / 50 + 0.001, {"cart/velocity": VELOCITY[FAST // 5] + FAST % 5}),
        (TIME + 0.002, {"force": FORCE}),
    ],
}


@pytest.mark.parametrize("form", TOPICS)
def test_rows_of_separate_topics_are_joined(tmp_path, form):
    logs = read(tmp_path, plotjuggler(*TOPICS[form]))
    assert_steps(logs.data)
    assert logs.warnings == ()
    assert "joined by time" in logs.notes[0]


@pytest.mark.parametrize("form", ["alternating", "faster commands", "faster states"])
def test_the_sample_time_is_that_of_the_slower_topic(tmp_path, form):
    assert read(tmp_path, plotjuggler(*TOPICS[form]), sample_time=None).sample_time == 0.1


@pytest.mark.parametrize(("lost", "without"), [(0, [6, 7]), (1, [6, 7]), (2, [7]), (3, [7])])
def test_a_lost_message_of_any_signal_falsifies_no_step(tmp_path, lost, without):
    signals = [*STATES[1].items(), ("force", FORCE), ("brake", -FORCE)]
    topics = []
    for i, (name, values) in enumerate(signals):
        kept = (np.arange(len(TIME)) != 7) | (i != lost)
        topics.append((TIME[kept] + i / 1000, {name: values[kept]}))
    logs = read(tmp_path, plotjuggler(*topics), plant__inputs=["force", "brake"])
    assert_steps(logs.data, np.column_stack([ROWS, -FORCE]), without)
    assert "gap" in " ".join(logs.notes)


def test_a_state_that_is_read_at_other_times_is_interpolated_with_a_warning(tmp_path):
    between = np.arange(-1, 42) / 10 + 0.04
    topics = [(TIME, {"cart/position": POSITION}), (between, {"cart/velocity": 2 * between})]
    logs = read(tmp_path, plotjuggler(*topics, (TIME, {"force": FORCE})))
    np.testing.assert_allclose(logs.data.states[:, 1], 2 * TIME[:-1], atol=1e-5)
    assert "'cart/velocity' was interpolated" in logs.warnings[0]


def test_a_broken_row_among_separate_rows_is_counted(tmp_path):
    content = plotjuggler(*TOPICS["alternating"])
    content[16] = "garbled"
    logs = read(tmp_path, content)
    assert_steps(logs.data, without=[7])
    assert "skipped 1 row. The first is row 17" in logs.warnings[0]


def read_files(folder, files, **overrides):
    for name, content in files.items():
        (folder / name).write_text(content)
    return read_logs([folder / name for name in files], configure(folder, **overrides))


def states(rows=ROWS):
    return csv_text(rows[:, :3], HEADER[:3])


def commands(rows=ROWS, delay=0.001):
    return csv_text(rows[:, [0, 3]] + [delay, 0], ["Time", "force"])


@pytest.mark.parametrize("order", [1, -1])
def test_files_are_joined_in_either_order(tmp_path, order):
    logs = read_files(tmp_path, dict([("x.csv", states()), ("u.csv", commands())][::order]))
    assert_steps(logs.data)
    assert (logs.warnings, logs.last_state.tolist()) == ((), ROWS[-1, 1:3].tolist())


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_command_without_a_value_is_not_taken_for_a_held_one(tmp_path, value):
    rows, changes = ROWS.copy(), np.array([0, 1, 4, 6, 11, 12, 20, 23, 30, 40])
    rows[:, 3] = FORCE[changes[np.searchsorted(changes, range(41), "right") - 1]]
    sent = rows[changes]
    sent[2, 3] = value
    logs = read_files(tmp_path, {"x": states(), "u": commands(sent)})
    assert_steps(logs.data, rows, without=[4, 5])
    assert "u: skipped 1 row. The first is row 4" in logs.warnings[0]


def test_the_files_of_several_runs(tmp_path):
    first, second = ROWS[:20], ROWS[20:] - [2, 0, 0, 0]
    files = {"a": states(first), "b": commands(first), "c": commands(second), "d": states(second)}
    assert_steps(read_files(tmp_path, files).data, without=[19])


def test_a_files_name_tells_equal_labels_apart(tmp_path):
    files = {
        "state.csv": csv_text(ROWS[:, :3], ["Time", "data_0", "data_1"]),
        "command.csv": commands().replace("force", "data_0"),
    }
    with pytest.raises(InputError, match="as in 'command/data_0'"):
        read_files(tmp_path, files, plant__states=["data_0", "data_1"])
    names = {"plant__states": ["state/data_0", "data_1"], "plant__inputs": ["command/data_0"]}
    assert_steps(read_files(tmp_path, files, **names).data)


def test_dated_files_that_start_on_different_days(tmp_path):
    def dated(rows, header):
        start = datetime(2024, 2, 1, 23, 59, 58)
        body = [[str(start + timedelta(seconds=t)), *map(repr, x)] for t, *x in rows.tolist()]
        return "".join(",".join(row) + "\n" for row in [header, *body])

    files = {"x": dated(ROWS[:, :3], HEADER[:3]), "u": dated(ROWS[25:, [0, 3]], ["time", "force"])}
    assert_steps(read_files(tmp_path, files).data, ROWS[25:])


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (commands(delay=60), "'force' starts after another signal ends"),
        (commands(np.vstack([ROWS, ROWS[5:]])), "the time of 'force' runs back after 4.001 s"),
        (csv_text(ROWS[:, [3, 0]], ["force", "count"]), "'force' has no time to be joined by"),
        (commands().replace("force", "forse"), "u, row 1: nothing is called.*'forse'"),
        (states(-ROWS), "'cart/position' is in .*x too, which lacks 'force'"),
    ],
    ids=range(5),
)
def test_what_cannot_be_joined_is_refused(tmp_path, second, message):
    with pytest.raises(InputError, match=message):
        read_files(tmp_path, {"x": states(), "u": second})


def test_a_file_that_no_other_completes_is_not_dropped(tmp_path):
    with pytest.raises(InputError, match="x, row 1: nothing is called 'force'"):
        read_files(tmp_path, {"whole": csv_text(), "x": states()})


def test_a_clock_that_cannot_tell_the_readings_apart_is_refused(tmp_path):
    coarse = np.floor(TIME * 2) / 2
    with pytest.raises(InputError, match="often changes while '__time' does not"):
        read(tmp_path, plotjuggler((coarse, STATES[1]), (coarse, {"force": FORCE})))


@pytest.mark.parametrize("part", [slice(10), slice(-10, None)])
def test_signals_that_share_little_time_draw_a_warning(tmp_path, part):
    logs = read(tmp_path, plotjuggler(STATES, (TIME[part], {"force": FORCE[part]})))
    assert len(logs.data) <= 10
    assert "overlap for only" in logs.warnings[0] and "'force'" in logs.warnings[0]


def test_an_input_that_is_logged_once_holds_for_good(tmp_path):
    topics = [STATES, (TIME, {"force": FORCE}), ([0], {"brake": [2]})]
    logs = read(tmp_path, plotjuggler(*topics), plant__inputs=["force", "brake"])
    assert_steps(logs.data, np.column_stack([ROWS, np.full(len(ROWS), 2)]))
    assert logs.warnings == ()


def test_many_inputs_that_come_in_a_burst_are_one_command(tmp_path):
    names = [f"u{i}" for i in range(12)]
    topics = [(TIME + i / 2000, {name: FORCE + i}) for i, name in enumerate(names)]
    logs = read(tmp_path, plotjuggler(STATES, *topics), plant__inputs=names)
    assert_steps(logs.data, np.column_stack([ROWS[:, :3], FORCE[:, None] + np.arange(12)]))


def test_runs_of_one_step_are_not_joined_for_one_lost_reading(tmp_path):
    rows = ROWS[:40].copy()
    rows[1::2, 3] = rows[10, 1] = np.nan
    lines = [",".join(map(str, row)) for row in rows]
    logs = read(tmp_path, ["time,cart/position,cart/velocity,force", *lines])
    np.testing.assert_array_equal(logs.data.inputs[:, 0], np.delete(FORCE[:40:2], 5))


CHANGES = np.flatnonzero(np.arange(len(TIME)) % 4 != 3)


@pytest.mark.parametrize("inputs", [["force"], ["force", "brake"]])
@pytest.mark.parametrize("values", [FORCE, np.sign(FORCE)], ids=["any values", "two levels"])
def test_an_input_that_lacks_many_readings_draws_a_warning(tmp_path, values, inputs):
    topics = [STATES, (TIME[CHANGES], {"force": values[CHANGES]}), (TIME + 0.001, {"brake": FORCE})]
    [warning] = read(tmp_path, plotjuggler(*topics), plant__inputs=inputs).warnings
    assert "lacks 10 of 41" in warning


def test_levels_that_are_logged_when_they_change_hold_with_a_note(tmp_path):
    levels = (-1.0) ** np.arange(len(CHANGES))
    logs = read(tmp_path, plotjuggler(STATES, (TIME[CHANGES], {"force": levels})))
    np.testing.assert_array_equal(logs.data.inputs[:, 0], np.repeat(levels[:-1], np.diff(CHANGES)))
    assert logs.warnings == ()
    assert "comes at uneven times" in logs.notes[1]


def test_slow_inputs_that_take_turns_have_lost_nothing(tmp_path):
    topics = [STATES, (TIME[::3], {"force": FORCE}), (TIME[1::3], {"brake": FORCE})]
    logs = read(tmp_path, plotjuggler(*topics), plant__inputs=["force", "brake"])
    assert (len(logs.data), logs.warnings) == (39, ())
