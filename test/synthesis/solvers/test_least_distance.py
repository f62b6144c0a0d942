import cvxpy as cp
import numpy as np
import pytest

from ddcs_ros.synthesis.solvers.least_distance import least_distance


@pytest.mark.parametrize("seed", range(5))
def test_it_agrees_with_a_general_solver(seed):
    random = np.random.default_rng(seed)
    rows = random.standard_normal((40, 12)) * 10 ** random.uniform(-3, 3, (40, 1))
    bounds = rows @ random.standard_normal(12) + 0.1 * np.linalg.norm(rows, axis=1)
    x = cp.Variable(12)
    cp.Problem(cp.Minimize(cp.sum_squares(x)), [rows @ x <= bounds]).solve(cp.CLARABEL)
    for guess in ((), [0, 1, 2], least_distance(rows, bounds)[1]):
        np.testing.assert_allclose(least_distance(rows, bounds, guess)[0], x.value, atol=1e-5)


@pytest.mark.parametrize("rows", [[[1.0], [-1.0]], [[1.0], [0.0]]])
def test_inequalities_that_exclude_each_other_have_no_answer(rows):
    assert least_distance(np.array(rows), np.array([-1.0, -1.0])) is None
