import numpy as np
import pytest
from scipy.linalg import expm, logm
from support.logs import ROWS, STEP, A, B, assert_steps, assert_true_to_the_plant, lines, read

GENERATOR = logm(np.block([[A, B], [np.zeros((1, 2)), np.eye(1)]])).real / STEP


def fast_log(period, hold, rows=400, phase=0):
    """The same plant, logged each `period` seconds; its input changes each `hold` rows."""
    rng, advance = np.random.default_rng(1), expm(GENERATOR * period)
    joint, result = np.array([1.0, 0.0, 0.5]), []
    for k in range(rows):
        if k % hold == phase:
            joint[2] = rng.normal()
        result.append([k * period, *joint])
        joint = advance @ joint
    return np.array(result)


@pytest.mark.parametrize("leap", [0.03, 1, 1e9, -0.05, -50])
def test_no_step_is_taken_across_a_leap_in_time(tmp_path, leap):
    rows = ROWS.copy()
    rows[20:, 0] += leap
    logs = read(tmp_path, lines(rows))
    assert_steps(logs.data, without=[19])
    assert np.flatnonzero(logs.data.starts).tolist() == [0, 19]
    assert "across 1 gap" in logs.notes[0]


def test_the_collectors_jitter_is_accepted(tmp_path):
    rows = ROWS.copy()
    rows[:, 0] += 1_790_000_000
    rows[1::2, 0] += 0.2 * STEP
    logs = read(tmp_path, lines(rows))
    assert_steps(logs.data)
    assert logs.notes + logs.warnings == ()


def test_a_rate_that_is_a_little_off_draws_a_warning(tmp_path):
    assert "last 0.1 s on average" in read(tmp_path, lines(), sample_time=0.11).warnings[0]


@pytest.mark.parametrize("ratio", [2, 5, 20])
@pytest.mark.parametrize(("steps_held", "phase"), [(1, 0), (1, 1), (3, 1), (1, -1)])
def test_a_fast_log_is_resampled_in_time_with_its_input(tmp_path, ratio, steps_held, phase):
    rows = fast_log(STEP / ratio, ratio * steps_held, 30 * ratio, phase % ratio)
    logs = read(tmp_path, lines(rows))
    assert_true_to_the_plant(logs.data)
    assert len(logs.data) >= 28
    assert logs.data.starts.sum() == 1
    assert logs.warnings == ()
    assert "resampled" in logs.notes[-1]


def test_an_input_that_changes_within_a_step_is_averaged_with_a_warning(tmp_path):
    rows = fast_log(STEP / 4, 1, rows=101)
    logs = read(tmp_path, lines(rows))
    np.testing.assert_array_equal(logs.data.states, rows[:-1:4, 1:3])
    np.testing.assert_allclose(logs.data.inputs[:, 0], rows[:-1, 3].reshape(-1, 4).mean(axis=1))
    assert "the input changed within 25 of 25 steps" in logs.warnings[0]


@pytest.mark.parametrize("fault", ["lost rows", "no state", "no input", "clock reset", "far off"])
def test_a_fault_in_a_fast_log_costs_few_steps_and_falsifies_none(tmp_path, fault):
    for row in range(100, 110):
        rows = fast_log(STEP / 10, 10)
        if fault == "lost rows":
            rows = np.delete(rows, slice(row, row + 4), axis=0)
        elif fault == "clock reset":
            rows[row:, 0] -= 0.5
        elif fault == "far off":
            rows[row, 0] = 1e40
        else:
            rows[row, 1 if fault == "no state" else 3] = np.nan
        data = read(tmp_path, lines(rows)).data
        assert_true_to_the_plant(data)
        assert len(data) >= 36


def test_states_that_are_logged_less_often_than_the_input(tmp_path):
    rows = fast_log(STEP / 5, 5)
    rows[np.arange(len(rows)) % 5 > 0, 1:3] = np.nan
    data = read(tmp_path, lines(rows)).data
    assert_true_to_the_plant(data)
    assert len(data) == 79


def test_a_period_that_does_not_divide_the_step_is_interpolated_with_a_warning(tmp_path):
    logs = read(tmp_path, lines(fast_log(0.03, 50)))
    assert len(logs.data) == 119
    assert_true_to_the_plant(logs.data, tolerance=0.03)
    assert "interpolated" in logs.warnings[0]
