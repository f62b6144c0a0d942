"""Dataset, Model, Problem and Schedule: what they accept, and how they refuse."""

import numpy as np
import pytest
from support.steering import PLANT, paper, record

from ddcs_ros.errors import InputError
from ddcs_ros.synthesis import Dataset, Limits, Model, synthesize


@pytest.mark.parametrize(
    "form", [2, "2e0", [2, 2.0], [2, 0, 0, 2], [[2, 0], [0, 2]], 2 * np.eye(2)]
)
def test_every_form_of_a_matrix_means_the_same(form):
    assert np.array_equal(
        paper(target_covariance=form).sized(2, 1).target_covariance, 2 * np.eye(2)
    )


def test_weights_may_be_listed_by_step_in_any_form():
    sized = paper(horizon=3, state_weight=[[1, 2], [3, 4], [5, 6]], input_weight=[7, 8, 9]).sized(
        2, 1
    )
    assert np.array_equal(sized.state_weight[1], np.diag([3, 4]))
    assert sized.input_weight.ravel().tolist() == [7, 8, 9]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"horizon": 0}, "horizon must be a whole number"),
        ({"horizon": 2.5}, "horizon must be a whole number"),
        ({"horizon": True}, "horizon must be a number"),
        ({"horizon": 10_001}, "from 1 to 10,000"),
        ({"initial_mean": [1, 2, 3]}, "initial_mean needs one number or a list of 2"),
        ({"initial_mean": [1, np.nan]}, r"initial_mean holds nan at \[1\]"),
        ({"initial_mean": [1, None]}, "initial_mean"),
        ({"initial_mean": [1, 1j]}, "initial_mean must be a number"),
        ({"target_mean": "there"}, "target_mean must be a number"),
        ({"target_covariance": [[1, 0], [0]]}, "target_covariance must be a number"),
        ({"target_covariance": [[1, 0.5], [0, 1]]}, "target_covariance is not symmetric"),
        ({"target_covariance": [[1, 2], [2, 1]]}, "target_covariance is not positive definite"),
        ({"initial_covariance": [1, 0]}, "initial_covariance is not positive definite"),
        ({"state_weight": -1}, "state_weight is not positive semidefinite"),
        ({"state_weight": np.ones((3, 2, 2))}, "state_weight lists 3 matrices"),
        ({"input_weight": 0}, "input_weight is not positive definite"),
        ({"input_weight": np.inf}, "input_weight holds inf"),
        ({"terminal": "exakt"}, "Did you mean 'exact'"),
        ({"limits": {"input_max": 1}}, "limits must be a Limits"),
        ({"limits": Limits(input_min=1, input_max=1)}, "input_min must be below input_max"),
    ],
)
def test_a_wrong_problem_is_refused_by_name(changes, message):
    with pytest.raises(InputError, match=message):
        synthesize(record(), paper(**changes))


def test_a_plan_too_large_for_memory_is_refused():
    problem = paper(horizon=5000, initial_mean=0, initial_covariance=1, target_mean=0)
    with pytest.raises(InputError, match="horizon must be at most 1,111 for 100 states"):
        problem.sized(100, 50)


@pytest.mark.parametrize(
    ("states", "inputs", "message"),
    [
        (np.ones((5, 2)), np.ones((5, 1)), "one row more than inputs"),
        (np.ones((2, 200)), np.ones((1, 199)), "is it transposed"),
        (np.ones((3, 2, 2)), np.ones((2, 1)), "states needs one row a sample"),
        (np.ones((3, 2)), [1, np.nan], r"inputs holds nan at \[1\]"),
        (None, None, "states must be a number"),
    ],
)
def test_wrong_data_are_refused_by_name(states, inputs, message):
    with pytest.raises(InputError, match=message):
        Dataset.from_trajectory(states, inputs)


def test_runs_stay_apart():
    runs = [([[0], [1], [2]], [[5], [6]]), ([[2], [3]], [[7]])]
    data = Dataset.from_trajectories(runs)
    assert len(data) == 3
    assert [(x.tolist(), u.tolist()) for x, u in data.trajectories()] == runs


def test_a_wrong_model_is_refused_by_name():
    with pytest.raises(InputError, match="A must be n by n and B n by m"):
        Model(PLANT.A, [[0, 1]])
    with pytest.raises(InputError, match="process_covariance is not positive semidefinite"):
        Model(PLANT.A, PLANT.B, process_covariance=-1)
    with pytest.raises(InputError, match="state_names needs a list of 2"):
        Model(PLANT.A, PLANT.B, state_names=3)


def test_the_control_law():
    schedule = synthesize(record(), paper())
    expected = schedule.gains[3] @ ([1, 2] - schedule.means[3]) + schedule.feedforward[3]
    assert np.array_equal(schedule.input(3, [1, 2]), expected)
    for k, x in [(-1, [1, 2]), (10, [1, 2]), (0, [1, 2, 3]), (0, [1, np.nan])]:
        with pytest.raises(InputError):
            schedule.input(k, x)
    with pytest.raises(ValueError, match="read-only"):
        schedule.gains[0] = 0


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("slip", "words"),
    [
        (lambda: Dataset.from_trajectories((np.ones((6, 2)), np.ones(5))), "pairs"),
        (lambda: Dataset.from_trajectories(None), "pairs"),
        (lambda: Dataset.from_trajectory(np.ma.masked_equal([1, -999, 3], -999), [1, 2]), "masked"),
        (lambda: Model(PLANT.A, PLANT.B, state_names={"a", "b"}), "a list of 2 names"),
        (lambda: synthesize(record(), paper()).input(True, [0, 0]), "k must be a step"),
        (
            lambda: paper(target_covariance=[[1e-300, 1e300], [1e300, 1e-300]]).sized(2, 1),
            "not positive definite",
        ),
    ],
)
def test_slips_that_numpy_would_let_through_are_refused(slip, words):
    with pytest.raises(InputError, match=words):
        slip()
