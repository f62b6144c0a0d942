import pickle

import numpy as np
import pytest
from support.noisy import cart, dataset, errand

from ddcs_ros.synthesis import synthesize
from ddcs_ros.synthesis.identification import posterior as module
from ddcs_ros.synthesis.identification.result import identify


@pytest.mark.parametrize("time_limit", [None, 60])
def test_a_new_target_draws_nothing_and_owes_nothing_to_the_last(time_limit, monkeypatch):
    goal = errand(target_mean=[0.3, 0], target_covariance=0.012)
    alone = synthesize(dataset(cart(0.02, 0.02), 200), goal)
    data = dataset(cart(0.02, 0.02), 200)
    synthesize(data, errand(), time_limit=time_limit)
    monkeypatch.delattr(module.Posterior, "draw")
    later = synthesize(data, goal, time_limit=time_limit)
    np.testing.assert_array_equal(later.gains, alone.gains)
    np.testing.assert_array_equal(later.feedforward, alone.feedforward)
    assert later.confidence == alone.confidence


def test_what_is_kept_is_bounded_and_stays_out_of_a_pickle(monkeypatch):
    posterior = identify(dataset(cart(), 100)).estimate.posterior
    monkeypatch.setattr(module, "_MOST_KEPT", 20_000)
    for seed in range(3):
        np.testing.assert_array_equal(posterior.kept_draw(100, seed).A, posterior.draw(100, seed).A)
    assert list(posterior.kept) == [(100, 0)]
    assert not pickle.loads(pickle.dumps(posterior)).kept
