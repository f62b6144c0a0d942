import numpy as np
import pytest
from support.bags import hardware, message, write_bag
from support.logs import HEADER, ROWS, assert_steps, configure, lines

from ddcs_ros.errors import InputError
from ddcs_ros.files.config.log import LogSection
from ddcs_ros.files.logs import read_logs, survey_log

TOP, *BODY = lines()
TEXTS = {
    "plain": lines(),
    "title and units": ["Run 7 of cart", "rate,10", "", TOP, "s,m,m/s,N", *BODY],
    "padded title": ["Rig 2,,,", TOP, *BODY],
    "decimal commas": lines(separator=";", number=lambda value: repr(value).replace(".", ",")),
    "spaces": ["A run of cart", *lines(separator=" ")],
    "text column": [f"mode,{TOP}", *(f"run,{line}" for line in BODY)],
    "totals": [TOP, *BODY, "Total,1,2,3"],
    "many comments": [TOP, *(row for line in BODY for row in (line, "# tank 3 at 40 %"))],
    "newest first": lines(ROWS[::-1]),
    "units in the labels": lines(header=["Time (s)", " x (m)", "v [m/s]", "P[0,1]"]),
}


def surveyed(folder, content, **log):
    (folder / "log").write_text("\n".join(content) + "\n")
    return survey_log(folder / "log", LogSection(**log))


def assert_signals(signals):
    np.testing.assert_array_equal([signal.values for signal in signals], ROWS[:, 1:].T)
    for signal in signals:
        np.testing.assert_allclose(signal.times - signal.times[0], ROWS[:, 0], atol=1e-6)


@pytest.mark.parametrize("form", TEXTS)
def test_a_table_offers_names_by_which_it_can_be_read(tmp_path, form):
    signals = surveyed(tmp_path, TEXTS[form]).signals
    assert_signals(signals)
    *states, force = (signal.name for signal in signals)
    config = configure(tmp_path, plant__states=states, plant__inputs=[force])
    assert_steps(read_logs([tmp_path / "log"], config).data)


def test_columns_without_a_header_are_numbered(tmp_path):
    survey = surveyed(tmp_path, BODY)
    assert [(s.name, s.times) for s in survey.signals] == [
        (f"column {i}", None) for i in range(1, 5)
    ]
    assert "log.time_column" in survey.notes[0]
    assert_signals(surveyed(tmp_path, BODY, time_column="column 1").signals)


def test_signals_on_separate_rows_keep_their_own_times(tmp_path):
    u, x = surveyed(
        tmp_path, ["__time,u,x", "0,,5", "0.1,1,", "0.5,,6", "0.6,2,", "1,,inf"]
    ).signals
    assert (u.times.tolist(), u.values.tolist()) == ([0.1, 0.6], [1, 2])
    assert (x.times.tolist(), x.values.tolist()) == ([0, 0.5], [5, 6])


def test_arrays_that_are_no_signals_are_left_out(tmp_path):
    others = {"gain": np.eye(3), "mass": 2.0, "remark": "cold"}
    np.savez(tmp_path / "log.npz", t=ROWS[:, 0], x=ROWS[:, 1:3], force=ROWS[:, 3], **others)
    signals = sorted(survey_log(tmp_path / "log.npz").signals, key=lambda s: s.name == "force")
    assert [signal.name for signal in signals] == ["x column 1", "x column 2", "force"]
    assert_signals(signals)


def test_a_bag_offers_the_fields_of_the_supported_types(tmp_path):
    vector = message("geometry_msgs/Vector3", 1, 2, 3)
    events = [
        (1, "/cmd_vel", message("geometry_msgs/Twist", vector, vector)),
        (1, "/other", vector),
    ]
    survey = survey_log(write_bag(tmp_path / "bag", hardware(ROWS, 1, lead=0) + events))
    signals = {(signal.topic, signal.name): signal for signal in survey.signals}
    wanted = [*(("/joint_states", name) for name in HEADER[1:3]), ("/command", "data/0")]
    assert_signals([signals.pop(key) for key in wanted])
    assert {signal.message_type for signal in signals.values()} == {"geometry_msgs/msg/Twist"}
    assert (len(signals), signals["/cmd_vel", "angular/y"].values.tolist()) == (6, [2])


@pytest.mark.parametrize(
    ("content", "message"),
    [(['{"t": 1, "x": 2}'] * 5, "JSON"), (["Dear reader,", "hello"], "no table of numbers")],
)
def test_what_is_no_table_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        surveyed(tmp_path, content)
