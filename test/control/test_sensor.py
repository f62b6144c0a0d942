from types import SimpleNamespace

import pytest

from ddcs_ros.control.latency import LatencyMonitor
from ddcs_ros.control.sensor import SensorMonitor
from ddcs_ros.errors import DdcsError

MS = 1_000_000


def monitor(*states):
    settings = SimpleNamespace(
        sample_time=0.05, states=states, sim_time=False, simulated=False, lock_step=False
    )
    return SensorMonitor(settings, SimpleNamespace(state_topic="/s", ros_time=lambda: 0), 0.15)


def is_new(sensor, milliseconds, now):
    return sensor.lateness(milliseconds * MS, now, begun=False) is not None


@pytest.fixture
def sensor():
    sensor = monitor("a")
    for k in range(10):
        assert is_new(sensor, 1000 + 10 * k, now=0.01 * k)
    return sensor


def test_a_good_sensor_raises_no_doubt(sensor):
    assert sensor.period == 10 * MS
    assert sensor.doubt(0.1) is None
    assert sensor.silence(0.23) is None
    assert "went silent" in sensor.silence(0.25)


def test_repeats_and_single_old_messages_are_not_news(sensor):
    assert not is_new(sensor, 1090, 0.10)
    assert not is_new(sensor, 1050, 0.11)
    assert is_new(sensor, 1100, 0.12)
    assert not is_new(sensor, 1060, 0.13)


def test_frozen_stamps_count_as_silence(sensor):
    is_new(sensor, 1090, 0.25)
    assert "stopped advancing" in sensor.silence(0.26)


def test_a_run_cannot_begin_on_frozen_stamps():
    sensor = monitor("a")
    for k in range(30):
        is_new(sensor, 1000, 0.01 * k)
        assert sensor.doubt(0.01 * k)
    assert "stopped advancing" in sensor.doubt(0.3)


def test_a_clock_that_jumps_is_an_error_once(sensor):
    assert not is_new(sensor, 10, 0.10)
    with pytest.raises(DdcsError, match=r"jumped back by 1\.08 s"):
        is_new(sensor, 20, 0.11)
    assert is_new(sensor, 30, 0.12)
    with pytest.raises(DdcsError, match="jumped forward"):
        is_new(sensor, 9000, 0.13)


def test_names_spread_over_several_messages_are_reported():
    sensor = monitor("a/position", "b/position")
    sensor.saw_other(["a/position"])
    sensor.saw_other(["b/position"])
    assert "together" in sensor.doubt(0)


def lateness(rises, *, foreign_clock=False):
    """Of states at 20 Hz that were 7 s old before the run, and are that much older now."""
    latency = LatencyMonitor(0.0125, stepped_clock=False)
    latency.foreign_clock = foreign_clock
    return [
        latency.lateness(0.05 * k, 0.05 * k + 7 + rise, learning=k < 10)
        for k, rise in enumerate([0] * 10 + list(rises))
    ][10:]


def test_a_backlog_is_late_until_it_is_worked_off():
    rises = [0.2, 0.15, 0.1, 0.05, 0]
    assert lateness(rises) == pytest.approx(rises, abs=1e-3)


@pytest.mark.parametrize("foreign_clock", [False, True])
def test_a_new_delay_stays_late(foreign_clock):
    assert min(lateness([0.09] * 100, foreign_clock=foreign_clock)) > 0.08


def test_jitter_is_measured_from_the_middle_and_not_from_the_earliest():
    assert max(lateness([-0.008, 0, 0.008] * 300)) == pytest.approx(0.008, abs=5e-4)


def test_a_delay_that_ends_is_soon_forgotten():
    assert lateness([-0.2] * 60 + [-0.1])[-1] > 0.08


def test_a_delay_that_creeps_in_is_late_too():
    assert lateness([0.0005 * k for k in range(200)])[-1] > 0.08


@pytest.mark.parametrize(("drift", "foreign_clock"), [(5e-4, False), (-5e-4, False), (0.04, True)])
def test_clocks_may_drift_apart(drift, foreign_clock):
    rises = [0.05 * drift * k for k in range(20_000)]
    assert max(lateness(rises, foreign_clock=foreign_clock)) < 1e-3
