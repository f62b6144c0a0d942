import numpy as np
from support.noisy import cart, dataset, errand, true_moments, true_ratios

from ddcs_ros.synthesis import synthesize_from_model
from ddcs_ros.synthesis.identification.result import identify


def test_all_plants_at_once_do_what_each_does_alone():
    plant = cart(0.02, 0.05, offset=0.1)
    schedule = synthesize_from_model(plant, errand())
    plants = identify(dataset(plant, 50)).estimate.posterior.draw(5, 0)
    law = schedule.output_feedback()
    states = [state for state, _ in plants.follow(law, schedule.problem)]
    means, covariances = map(np.array, zip(*states, strict=True))
    for i, landing in enumerate(plants.terminal_moments(law, schedule.problem)):
        alone = true_moments(plants.model(i), schedule)
        np.testing.assert_allclose(means[:, i], alone[0], atol=1e-12)
        np.testing.assert_allclose(covariances[:, i], alone[1], atol=1e-12)
        np.testing.assert_allclose(
            np.linalg.eigvalsh(landing), true_ratios(plants.model(i), schedule)
        )


def test_a_plant_that_overflows_counts_as_a_miss():
    schedule = synthesize_from_model(cart(), errand(target_covariance=100))
    plants = identify(dataset(cart(), 200)).estimate.posterior.draw(4, 0)
    plants.A[0] *= 1e100
    misses = plants.misses(schedule.output_feedback(), schedule.problem)
    assert list(misses <= 1) == [False, True, True, True]
