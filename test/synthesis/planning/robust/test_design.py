import numpy as np
import pytest
from scipy.stats import norm
from support.noisy import cart, dataset, errand, record, true_moments, true_ratios

from ddcs_ros.errors import InputError
from ddcs_ros.synthesis import Dataset, Limits, Model, synthesize, synthesize_from_model
from ddcs_ros.synthesis.identification.result import identify
from ddcs_ros.synthesis.planning.check import check


@pytest.mark.parametrize(
    ("plant", "gain"),
    [(cart(0.02), None), (cart(0.01, 0.03, offset=[0.05, -0.1]), [[-0.3, -0.5]])],
    ids=["process noise", "sensor noise, an offset and feedback"],
)
def test_the_true_plant_meets_the_target_at_little_extra_cost(plant, gain):
    sets = [dataset(plant, 400, seed, gain=gain) for seed in range(30)]
    schedules = [synthesize(data, errand()) for data in sets]
    papers = [synthesize(data, errand(), method="certainty_equivalence") for data in sets]
    assert sum(true_ratios(plant, schedule)[-1] <= 1 for schedule in schedules) >= 27
    assert sum(true_ratios(plant, schedule)[-1] <= 1 for schedule in papers) <= 3
    optimum = synthesize_from_model(plant, errand()).covariance_cost
    assert np.median([schedule.covariance_cost for schedule in schedules]) < 1.1 * optimum


@pytest.mark.parametrize("confidence", [0.5, 0.95, 0.99])
def test_the_stated_confidence_holds_on_yet_other_draws(confidence):
    data = dataset(cart(0.02, 0.02), 200)
    schedule = synthesize(data, errand(), confidence=confidence)
    plants = identify(data).estimate.posterior.draw(10_000, 99)
    others = np.mean(plants.misses(schedule.output_feedback(), schedule.problem) <= 1)
    assert confidence <= schedule.confidence < confidence + 0.2 * (1 - confidence) + 0.03
    assert others == pytest.approx(
        schedule.confidence, abs=4 * np.sqrt(others * (1 - others) / 2000)
    )


def test_the_schedule_answers_the_users_problem_and_passes_the_check():
    schedule = synthesize(dataset(cart(), 200), errand())
    check(schedule)
    assert schedule.method == "robust"
    np.testing.assert_array_equal(schedule.problem.target_covariance, 0.01 * np.eye(2))


def test_the_same_input_gives_the_same_schedule():
    first, second = (synthesize(dataset(cart(0.02, 0.02), 100), errand()) for _ in range(2))
    np.testing.assert_array_equal(first.gains, second.gains)
    assert first.confidence == second.confidence


def test_units_and_the_operating_point_do_not_matter():
    states, inputs = record(cart(0.02, 0.03), 300)
    unit = np.array([1e-5, 1e4])
    origin = np.array([1e5, -3e6]) * unit
    moved = errand(
        initial_mean=origin + unit * [1, 0],
        initial_covariance=0.3 * unit**2,
        target_mean=origin + unit * [-0.5, 0],
        target_covariance=0.01 * unit**2,
        state_weight=0.01 / unit**2,
        input_weight=1e-6,
        state_reference=origin,
        input_reference=1e7,
    )
    plain = synthesize(Dataset.from_trajectory(states, inputs), errand())
    other = synthesize(Dataset.from_trajectory(origin + unit * states, 1e7 + 1e3 * inputs), moved)
    np.testing.assert_allclose(other.gains * unit / 1e3, plain.gains, atol=1e-5)
    np.testing.assert_allclose((other.feedforward - 1e7) / 1e3, plain.feedforward, atol=1e-5)
    assert other.confidence == plain.confidence


@pytest.mark.parametrize(("noise", "samples"), [(0, 5), (1e-10, 15), (1e-6, 15)])
def test_exact_and_nearly_exact_data_give_the_optimum(noise, samples):
    plant = cart(noise, offset=0.1)
    schedule = synthesize(dataset(plant, samples), errand(), method="robust")
    assert schedule.confidence >= 0.95
    assert true_ratios(plant, schedule)[-1] < 1 + 1e-6
    optimum = synthesize_from_model(plant, errand())
    np.testing.assert_allclose(schedule.gains, optimum.gains, atol=1e-3)


def test_noise_that_enters_only_with_the_input():
    plant = Model(cart().A, cart().B, process_covariance=0.04 * cart().B @ cart().B.T)
    schedules = [synthesize(dataset(plant, 200, seed), errand()) for seed in range(10)]
    assert sum(true_ratios(plant, schedule)[-1] <= 1 for schedule in schedules) >= 9


def test_a_slack_target_costs_nothing_extra():
    data, problem = dataset(cart(), 200), errand(target_covariance=5)
    schedule = synthesize(data, problem)
    np.testing.assert_allclose(schedule.gains, synthesize_from_model(schedule.model, problem).gains)
    assert 0.999 < schedule.confidence < 1


def test_an_exact_target_is_met_within_its_band():
    plant = cart(0.002)
    schedule = synthesize(dataset(plant, 400), errand(terminal="exact"))
    check(schedule)
    assert schedule.confidence >= 0.95
    np.testing.assert_allclose(true_ratios(plant, schedule), 1, atol=0.05)


def test_the_solver_asked_for_gives_the_answer():
    schedule = synthesize(dataset(cart(), 200), errand(), solver="clarabel")
    assert schedule.solver == "clarabel"
    assert schedule.confidence >= 0.95


def test_a_binding_limit_holds_on_the_true_plant():
    plant, kept, reach = cart(0.02, 0.01), 0, []
    problem = errand(
        initial_mean=[2, 0],
        initial_covariance=0.01,
        target_covariance=0.04,
        state_weight=1,
        limits=Limits(input_min=-0.7, input_max=0.7),
    )
    for seed in range(4):
        schedule = synthesize(dataset(plant, 200, seed), problem)
        check(schedule)
        means, covariances = true_moments(plant, schedule)
        gains, measured = schedule.gains[:, 0], covariances[:-1] + plant.sensor_covariance
        inputs = np.array([schedule.input(k, mean)[0] for k, mean in enumerate(means[:-1])])
        deviations = np.sqrt(np.einsum("ki,kij,kj->k", gains, measured, gains))
        reach.append((np.abs(inputs) + norm.isf(0.01) * deviations).max())
        kept += reach[-1] <= 0.7
    assert kept == 4
    assert min(reach) > 0.6


def test_a_confidence_beyond_what_data_can_show_is_refused():
    with pytest.raises(InputError, match=r"0\.999 at most"):
        synthesize(dataset(cart(), 50), errand(), confidence=0.9999)
