from itertools import repeat

import numpy as np
import pytest

from ddcs_ros.control.experiment import ExperimentLaw, Recording
from ddcs_ros.control.response import ResponseTest
from ddcs_ros.control.sampler import Sample
from ddcs_ros.errors import DdcsError, NotExcitingError


def recording(rows=None, samples=None, max_samples=20):
    rows = [] if rows is None else rows
    return Recording(
        ("x",),
        ("u",),
        samples=samples,
        max_samples=max_samples,
        record=lambda *r: rows.append(r),
        response=ResponseTest(80, 10, np.ones(1)),
    )


def feed(recording, inputs, lost=(), late=()):
    """Run x+ = x / 2 + u."""
    state = np.ones(1)
    for k, applied in enumerate(inputs):
        if k not in lost:
            recording.observe(Sample(k, k * 10**9, state, follows=k > 0 and k - 1 not in lost))
            if k not in late:
                recording.applied(np.array([applied]))
        state = state / 2 + applied


def test_gaps_and_late_commands_split_the_data():
    rows, inputs = [], np.random.default_rng(0).standard_normal(12)
    data = recording(rows)
    feed(data, inputs, lost={4}, late={8})
    data.end_run()
    dataset = data.dataset()
    np.testing.assert_array_equal(dataset.inputs[:, 0], inputs[[0, 1, 2, 5, 6, 7, 9, 10]])
    np.testing.assert_array_equal(dataset.next_states, dataset.states / 2 + dataset.inputs)
    assert np.flatnonzero(dataset.starts).tolist() == [0, 3, 6]
    assert [time for time, _, applied in rows if applied is None] == [3, 8, 11]


def test_it_goes_on_for_rank_but_not_for_ever():
    data = recording()
    feed(data, np.zeros(4))
    assert data.full
    assert data.dataset() is None
    assert not data.full
    feed(data, np.zeros(30))
    with pytest.raises(NotExcitingError, match="u"):
        data.dataset()


def test_only_an_open_length_is_extended_and_only_to_the_maximum():
    fixed, open_ended = recording(samples=12), recording()
    for data in (fixed, open_ended):
        feed(data, np.ones(13))
    assert not fixed.extend()
    assert open_ended.extend()
    assert open_ended.goal == 20
    feed(open_ended, np.ones(9))
    assert not open_ended.extend()


def test_data_with_no_response_are_not_given_up_before_the_response_is_due():
    data = recording(max_samples=200)
    for k, applied in enumerate(np.random.default_rng(0).standard_normal(81)):
        data.observe(Sample(k, k * 10**9, np.zeros(1), follows=k > 0))
        data.applied(np.array([applied]))
        if 0 < k < 80:
            assert data.dataset() is None

    with pytest.raises(NotExcitingError, match="does not respond: in 80 samples"):
        data.dataset()
    assert not data.extend(more_data=False)


def test_samples_that_make_no_transitions_end_the_experiment():
    with pytest.raises(DdcsError, match="on time"):
        feed(recording(), np.ones(300), late=range(300))
    with pytest.raises(DdcsError, match="of the last 200"):
        feed(recording(), np.ones(1300), late=range(1000, 1300))


def test_the_gain_acts_about_the_first_state():
    law = ExperimentLaw(repeat(np.ones(1)), np.array([0.5]), np.array([3.0]), np.array([[-2.0]]))
    assert law.excite(np.array([10.0])) == 3.5
    assert law.rest(np.array([11.0])) == 1
