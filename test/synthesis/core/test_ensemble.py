from dataclasses import replace

import numpy as np
import pytest
from support.noisy import cart, dataset, errand, true_moments, true_ratios

from ddcs_ros.synthesis import Problem, synthesize_from_model
from ddcs_ros.synthesis.core.ensemble import PlantEnsemble
from ddcs_ros.synthesis.core.linearized_ensemble import LinearizedEnsemble
from ddcs_ros.synthesis.core.model_parts import DYNAMICS_PARTS
from ddcs_ros.synthesis.core.output_feedback import OutputFeedback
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


@pytest.mark.parametrize(("n", "m"), [(1, 1), (3, 2), (13, 8)])
def test_the_quick_way_for_plain_plants_agrees_with_the_general_one(n, m):
    plants, law, problem = random_loops(n, m)
    general = replace(plants, plain=False)
    steps = zip(list(plants.follow(law, problem)), general.follow(law, problem), strict=True)
    for (state, applied), (expected, expected_input) in steps:
        pairs = zip([*state, *(applied or ())], [*expected, *(expected_input or ())], strict=True)
        for found, wanted in pairs:
            np.testing.assert_allclose(found, wanted, atol=1e-10)
    np.testing.assert_allclose(
        plants.terminal_moments(law, problem), general.terminal_moments(law, problem), atol=1e-9
    )


def test_a_floor_changes_only_the_misses_below_it():
    plants, law, problem = random_loops(4, 2, count=50)
    misses = np.linalg.eigvalsh(plants.terminal_moments(law, problem))[:, -1]
    for floor in (0.0, np.median(misses), 2 * misses.max(), misses[::-1]):
        np.testing.assert_allclose(plants.misses(law, problem, floor), np.maximum(misses, floor))


@pytest.mark.parametrize("part", DYNAMICS_PARTS)
def test_the_linearized_landing_is_right_to_first_order(part):
    plants, law, problem = random_loops(3, 2)
    center = plants.model(0)
    same = plants.exaggerated(center, 0.0)
    near = replace(same, **{part: getattr(plants.exaggerated(center, 1e-5), part)})
    exact = near.terminal_moments(law, problem)
    change = np.abs(exact - same.terminal_moments(law, problem)).max()
    error = np.abs(LinearizedEnsemble.about(center, near).terminal_moments(law, problem) - exact)
    assert error.max() < 1e-4 * change


def random_loops(n, m, count=4, steps=6):
    """Plants, a law and a problem with no structure that could hide a transposition."""
    normal = np.random.default_rng(0).standard_normal

    def covariances(number):
        roots = normal((number, n, n))
        return roots @ roots.swapaxes(1, 2) / n + 0.1 * np.eye(n)

    plants = PlantEnsemble.fully_measured(
        normal((count, n, n)) / n,
        normal((count, n, m)) / m,
        normal((count, n)),
        covariances(count),
        covariances(count),
    )
    law = OutputFeedback.static(normal((steps, m, n)) / n, normal((steps, n)), normal((steps, m)))
    start, end = covariances(2)
    problem = Problem(
        horizon=steps,
        initial_mean=normal(n),
        initial_covariance=start,
        target_mean=normal(n),
        target_covariance=end,
    )
    return plants, law, problem.sized(n, m)
