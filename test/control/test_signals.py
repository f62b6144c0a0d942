from itertools import islice

import numpy as np
import pytest

from ddcs_ros.control.signals import excitation

pytestmark = pytest.mark.parametrize("kind", ["gaussian", "prbs", "multisine"])


def take(kind, length, n=4, m=3, seed=0):
    return np.array(list(islice(excitation(kind, n, m, seed), length)))


def test_inputs_have_unit_rms_and_are_uncorrelated(kind):
    signal = take(kind, 5000)
    np.testing.assert_allclose(signal.T @ signal / 5000, np.eye(3), atol=0.08)
    np.testing.assert_allclose(signal.mean(axis=0), 0, atol=0.08)


def test_the_seed_decides(kind):
    assert np.array_equal(take(kind, 50), take(kind, 50))
    assert not np.array_equal(take(kind, 50), take(kind, 50, seed=1))


@pytest.mark.parametrize(("n", "m"), [(2, 1), (6, 3), (20, 2)])
def test_it_is_persistently_exciting_of_order_n_plus_one(kind, n, m):
    signal = take(kind, 4 * (m + 1) * (n + 1), n, m)
    windows = np.lib.stride_tricks.sliding_window_view(signal, n + 1, axis=0)
    assert np.linalg.matrix_rank(windows.reshape(len(windows), -1)) == m * (n + 1)
