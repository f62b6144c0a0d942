import pytest

from ddcs_ros.control.sensor import SensorWatch
from ddcs_ros.errors import DdcsError

MS = 1_000_000


@pytest.fixture
def watch():
    watch = SensorWatch("/states", sample_time=0.05, timeout=0.15)
    for k in range(10):
        assert watch.advances((1000 + 10 * k) * MS, now=0.01 * k)
    return watch


def test_a_good_sensor_raises_no_doubt(watch):
    assert watch.period == 10 * MS
    assert watch.doubt(0.1, ("a",)) is None
    assert watch.silence(0.23) is None
    assert "went silent" in watch.silence(0.25)


def test_repeats_and_single_old_messages_are_not_news(watch):
    assert not watch.advances(1090 * MS, 0.10)
    assert not watch.advances(1050 * MS, 0.11)
    assert watch.advances(1100 * MS, 0.12)
    assert not watch.advances(1060 * MS, 0.13)


def test_frozen_stamps_count_as_silence(watch):
    watch.advances(1090 * MS, 0.25)
    assert "stopped advancing" in watch.silence(0.26)


def test_a_run_cannot_begin_on_frozen_stamps():
    watch = SensorWatch("/states", 0.05, 0.15)
    for k in range(30):
        watch.advances(1000 * MS, 0.01 * k)
        assert watch.doubt(0.01 * k, ("a",))
    assert "stopped advancing" in watch.doubt(0.3, ("a",))


def test_a_clock_that_jumps_is_an_error_once(watch):
    assert not watch.advances(10 * MS, 0.10)
    with pytest.raises(DdcsError, match=r"jumped back by 1\.08 s"):
        watch.advances(20 * MS, 0.11)
    assert watch.advances(30 * MS, 0.12)
    with pytest.raises(DdcsError, match="jumped forward"):
        watch.advances(9000 * MS, 0.13)


def delays(watch, ages):
    return [watch.delay(50 * k * MS, (50 * k + age) * MS) for k, age in enumerate(ages)]


def test_a_backlog_is_late_until_it_is_worked_off(watch):
    ages = [7000, 7000, 7000, 7200, 7150, 7100, 7050, 7000]
    assert delays(watch, ages) == pytest.approx([0, 0, 0, 0.2, 0.15, 0.1, 0.05, 0])


def test_a_clock_that_has_slipped_is_soon_not_late(watch):
    assert delays(watch, [0, 0, 0, 90, 90, 90]) == pytest.approx([0, 0, 0, 0.09, 0.09, 0])


def test_names_spread_over_several_messages_are_reported():
    watch = SensorWatch("/states", 0.05, 0.15)
    watch.saw_other(["a/position"])
    watch.saw_other(["b/position"])
    assert "together" in watch.doubt(0, ("a/position", "b/position"))
