from datetime import datetime, timedelta

import numpy as np
import pytest
from support.logs import HEADER, ROWS, assert_steps, lines, read

from ddcs_ros.errors import InputError

TICKS = range(len(ROWS))


def timed(label, cells):
    rest = lines(ROWS[:, 1:], HEADER[1:], separator=";")
    return [f"{cell};{line}" for cell, line in zip([label, *cells], rest, strict=True)]


def moments(form, step=0.1, start=datetime(2024, 2, 1, 23, 59, 58)):
    """Across midnight, into a date that reads either way round."""
    return [(start + timedelta(seconds=k * step)).strftime(form) for k in TICKS]


CLOCKS = {
    "since 1970": ("timestamp", [1_790_000_000 + k / 10 for k in TICKS]),
    "ms since 1970": ("time", [1_790_000_000_000 + 100 * k for k in TICKS]),
    "ns since 1970": ("%time", [1_790_000_000 * 10**9 + 10**8 * k for k in TICKS]),
    "ns since boot": ("stamp", [2 * 10**12 + 10**8 * k for k in TICKS]),
    "ns from zero": ("t", [10**8 * k for k in TICKS]),
    "ms in brackets": ("Time [ms]", [100 * k for k in TICKS]),
    "µs in brackets": ("Time (µs)", [100_000 * k for k in TICKS]),
    "ms as a suffix": ("elapsed_ms", [100 * k for k in TICKS]),
    "ms in camel case": ("timeMs", [100 * k for k in TICKS]),
    "minutes": ("Zeit (min)", [k / 600 for k in TICKS]),
    "days": ("Time (days)", [k / 864_000 for k in TICKS]),
    "iso": ("datetime", moments("%Y-%m-%dT%H:%M:%S.%fZ")),
    "iso with a space": ("Date", moments("%Y-%m-%d %H:%M:%S,%f")),
    "day first": ("time", moments("%d.%m.%Y %H:%M:%S.%f")),
    "month first": ("time", moments("%m/%d/%y %I:%M:%S.%f %p")),
    "month by name": ("time", moments("%d-%b-%Y %H:%M:%S.%f")),
    "time of day": ("time", moments("%H:%M:%S.%f")),
    "minutes and seconds": ("time", moments("%M:%S.%f", start=datetime(2024, 2, 1, 9, 7, 58))),
    "pandas timedelta": (
        "time",
        [f"{int(k >= 20)} days {t}" for k, t in enumerate(moments("%T.%f"))],
    ),
    "python timedelta": ("time", [timedelta(days=1, seconds=k / 10 - 2) for k in TICKS]),
    "a change of zone": (
        "time",
        moments("%F %T.%f+01:00")[:9]
        + moments("%F %T.%f+0200", start=datetime(2024, 2, 2, 0, 59, 58))[9:],
    ),
}


@pytest.mark.parametrize("sample_time", [0.1, None])
@pytest.mark.parametrize("clock", CLOCKS)
def test_every_clock_gives_the_same_steps_and_sample_time(tmp_path, clock, sample_time):
    logs = read(tmp_path, timed(*CLOCKS[clock]), sample_time=sample_time)
    assert_steps(logs.data)
    assert logs.sample_time == 0.1


def test_a_guessed_unit_is_a_warning_until_it_is_stated(tmp_path):
    content = timed("time", [100 * k for k in TICKS])
    assert "read as ms" in read(tmp_path, content).warnings[0]
    assert read(tmp_path, content, log__time_unit="ms").warnings == ()


@pytest.mark.parametrize("step", [1000, 4000, 10_000, 100_000])
def test_ticks_that_could_be_in_any_unit_are_refused_until_it_is_stated(tmp_path, step):
    content = timed("timestamp", [13_000_000 + step * k for k in TICKS])
    with pytest.raises(InputError, match=f"steps by {step}, .*log.time_unit"):
        read(tmp_path, content, sample_time=None)
    assert read(tmp_path, content, sample_time=None, log__time_unit="us").sample_time == step / 1e6
    assert "read as us" in read(tmp_path, content, sample_time=step / 1e6).warnings[0]


def test_seconds_are_not_assumed_in_silence(tmp_path):
    assert "read as s" in read(tmp_path, lines(), sample_time=None).notes[0]
    content = timed("time", [5 * k for k in TICKS])
    assert "read as s" in read(tmp_path, content, sample_time=None).warnings[0]


def test_an_unknown_unit_is_not_passed_over(tmp_path):
    assert (
        "'ticks', which is no known unit"
        in read(tmp_path, timed("Time (ticks)", ROWS[:, 0])).warnings[0]
    )


@pytest.mark.parametrize(
    "units",
    [
        ["ms;m;m/s;N"],
        ["# [ms];[m];[m/s];[N]"],
        [";;;", "ms;m;m/s;N"],
        ["Clock;Encoder;Tacho;Motor", "ms;m;m/s;N"],
    ],
)
def test_a_row_of_units_gives_the_unit(tmp_path, units):
    top, *body = timed("time", [100 * k for k in TICKS])
    assert read(tmp_path, [top, *units, *body], sample_time=None).sample_time == 0.1


def test_an_unusual_column_and_format_can_be_stated(tmp_path):
    form = "%Y%m%d-%H%M%S.%f"
    content = timed("when", moments(form))
    assert "If one of 'when' is the time" in read(tmp_path, content).warnings[0]
    logs = read(tmp_path, content, log__time_column="when", log__time_format=form, sample_time=None)
    assert (logs.sample_time, logs.warnings) == (0.1, ())


def test_missing_days_are_a_gap(tmp_path):
    cells = moments("%F %T.%f")
    content = timed("time", [cell.replace("02-02", "02-05") for cell in cells])
    assert_steps(read(tmp_path, content).data, without=[19])


@pytest.mark.parametrize(("step", "expected"), [(1 / 30, 0.0333333), (0.0125, 0.0125), (60, 60)])
def test_the_sample_time_is_not_rounded_further_than_the_log_allows(tmp_path, step, expected):
    logs = read(tmp_path, timed("time", [k * step for k in TICKS]), sample_time=None)
    assert logs.sample_time == pytest.approx(expected, rel=1e-6)


def test_a_temperature_is_no_time(tmp_path):
    logs = read(tmp_path, timed("T (K)", [300] * len(ROWS)), sample_time=None)
    assert_steps(logs.data)
    assert logs.sample_time is None


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (moments("%H:%M:%S"), "row 3: 'time' is the same as in the row before"),
        (["1.79E+18"] * len(ROWS), "more digits"),
        (moments("%H:%M", step=60), "log.time_format"),
        (moments("%d Okt %Y %T.%f"), "row 2: the date '01 Okt 2024'"),
        (["soon"] * len(ROWS), "row 2: 'soon' under 'time' is no time"),
        ([k / 2 for k in TICKS], "0.5 s apart, which is slower than the sample_time of 0.1 s"),
        (np.random.default_rng(0).permutation(ROWS[:, 0]), "not regular"),
    ],
    ids=range(7),
)
def test_a_clock_that_cannot_be_used_is_refused(tmp_path, cells, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, timed("time", cells))


@pytest.mark.parametrize("sample_time", [2, None])
@pytest.mark.parametrize("day", [45_352.5, 739_312.5], ids=["spreadsheet", "datenum"])
def test_day_numbers_are_not_taken_for_seconds(tmp_path, day, sample_time):
    content = timed("Time", [day + 2 * k / 86_400 for k in TICKS])
    logs = read(tmp_path, content, sample_time=sample_time)
    assert_steps(logs.data)
    assert logs.sample_time == 2
    assert "read as d" in logs.warnings[0]


def test_seconds_of_the_day_are_not_taken_for_day_numbers(tmp_path):
    logs = read(tmp_path, timed("Time", [45_352 + k / 1000 for k in TICKS]), sample_time=None)
    assert (logs.sample_time, logs.warnings) == (0.001, ())


def test_long_steps_with_no_unit_are_seconds_with_a_warning(tmp_path):
    content = timed("time", [100 * k for k in TICKS])
    assert (
        "steps by 100, which is read as s" in read(tmp_path, content, sample_time=None).warnings[0]
    )
    assert read(tmp_path, content, sample_time=100).warnings == ()


def test_a_configured_unit_that_contradicts_the_log_is_a_warning(tmp_path):
    logs = read(tmp_path, timed("Time (ms)", ROWS[:, 0]), log__time_unit="s")
    assert "is in ms, but is read as log.time_unit, s" in logs.warnings[0]


@pytest.mark.parametrize("step", [900, 3600, 86_400])
def test_a_step_of_whole_minutes_is_in_seconds_with_a_warning(tmp_path, step):
    logs = read(tmp_path, timed("time", [step * k for k in TICKS]), sample_time=None)
    assert logs.sample_time == step
    assert "is read as s" in logs.warnings[0]
