from itertools import islice

import numpy as np
import pytest
from scipy.signal import max_len_seq

from ddcs_ros.control.signals import excitation

each_kind = pytest.mark.parametrize("kind", ["gaussian", "prbs", "multisine"])


def take(kind, length, n=4, m=3, seed=0):
    return np.array(list(islice(excitation(kind, n, m, seed), length)))


@each_kind
def test_inputs_have_unit_rms_and_are_uncorrelated(kind):
    signal = take(kind, 5000)
    np.testing.assert_allclose(signal.T @ signal / 5000, np.eye(3), atol=0.08)
    np.testing.assert_allclose(signal.mean(axis=0), 0, atol=0.08)


@each_kind
def test_the_seed_decides(kind):
    assert np.array_equal(take(kind, 50), take(kind, 50))
    assert not np.array_equal(take(kind, 50), take(kind, 50, seed=1))


@pytest.mark.parametrize(("n", "m"), [(2, 1), (6, 3), (20, 2)])
@each_kind
def test_it_is_persistently_exciting_of_order_n_plus_one(kind, n, m):
    signal = take(kind, 4 * (m + 1) * (n + 1), n, m)
    windows = np.lib.stride_tricks.sliding_window_view(signal, n + 1, axis=0)
    assert np.linalg.matrix_rank(windows.reshape(len(windows), -1)) == m * (n + 1)


def test_the_prbs_is_the_maximum_length_sequence_of_scipy():
    levels = 2.0 * max_len_seq(16)[0] - 1.0
    start = np.random.default_rng(3).integers(len(levels))
    signal = take("prbs", len(levels), 2, 1, seed=3).ravel()
    np.testing.assert_array_equal(signal, np.roll(levels, -start))
