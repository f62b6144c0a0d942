from itertools import pairwise

import numpy as np
import pytest

from ddcs_ros.control.sampler import Sampler

MS = 1_000_000


def sample(stamps, period):
    sampler = Sampler(0.05)
    taken = (sampler.take(int(stamp), np.zeros(1), int(period)) for stamp in stamps)
    return [s for s in taken if s is not None]


@pytest.mark.parametrize("rate", [40, 130, 200, 333, 1000])
def test_a_fast_sensor_is_sampled_without_drift(rate):
    period = 1e9 / rate
    jitter = np.random.default_rng(0).uniform(-0.1, 0.1, 100 * rate)
    samples = sample(period * (np.arange(100 * rate) + jitter), period)
    assert [s.step for s in samples] == list(range(len(samples)))
    assert max(abs(s.stamp - 50 * MS * s.step) for s in samples) < 0.75 * period
    assert np.mean([s.follows for s in samples]) > 0.95


@pytest.mark.parametrize("period", [49 * MS, 50 * MS, 51 * MS])
def test_a_sensor_at_nearly_the_sample_rate_gives_a_sample_each_time(period):
    samples = sample(period * np.arange(1000), period)
    assert [s.step for s in samples] == list(range(1000))
    assert all(s.follows for s in samples[1:])


@pytest.mark.parametrize("period", [1 * MS, 5 * MS, 25 * MS, 50 * MS])
def test_lost_messages_keep_the_time_and_make_no_false_transition(period):
    stamps = period * np.arange(20_000)
    samples = sample(stamps[np.random.default_rng(1).random(len(stamps)) > 0.2], period)
    start = samples[0].stamp
    assert all(s.step == (s.stamp - start) // (50 * MS) for s in samples)
    lengths = {b.stamp - a.stamp for a, b in pairwise(samples) if b.follows}
    assert lengths == {50 * MS}


def test_a_restart_begins_a_new_grid():
    sampler = Sampler(0.05)
    sampler.take(0, np.zeros(1), None)
    sampler.restart()
    again = sampler.take(50 * MS, np.zeros(1), None)
    assert (again.step, again.follows) == (0, False)


def test_a_late_first_message_does_not_leave_the_grid_between_two_messages():
    stamps = 10 * MS * np.arange(5000) + np.random.default_rng(0).uniform(0, 0.5 * MS, 5000)
    stamps[0] += 5 * MS
    assert all(s.follows for s in sample(stamps, 10 * MS)[3:])


@pytest.mark.parametrize("through", [-70 * MS, 30 * MS, 130 * MS])
def test_it_can_join_the_grid_of_another_sampler(through):
    sampler = Sampler(0.05)
    sampler.restart(through)
    taken = [sampler.take(10 * MS * k + 1000, np.zeros(1), 10 * MS) for k in range(15)]
    assert [(s.step, s.stamp // MS) for s in taken if s] == [(0, 30), (1, 80), (2, 130)]
