"""DataFrames and Series are read by their labels."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pytest

from ddcs_ros.errors import InputError
from ddcs_ros.synthesis import Dataset, Limits, Model, Problem, synthesize, synthesize_from_model

A, B = np.array([[1, 1], [0, 1]]), np.array([[0, 0.5], [1, 0]])
STATES, INPUTS = ["pos", "vel"], ["force", "wind"]
PROBLEM = Problem(
    horizon=10, initial_mean=0, initial_covariance=1, target_mean=[1, 0], target_covariance=0.5
)
SCHEDULE = synthesize_from_model(Model(A, B, state_names=STATES, input_names=INPUTS), PROBLEM)


def log(seed=0):
    inputs, states = np.random.default_rng(seed).normal(size=(21, 2)), [np.zeros(2)]
    for u in inputs[:-1]:
        states.append(A @ states[-1] + B @ u)
    return pd.DataFrame(np.hstack([states, inputs]), columns=STATES + INPUTS)


def require_true_model(data):
    assert (data.state_names, data.input_names) == (tuple(STATES), tuple(INPUTS))
    model = synthesize(data, PROBLEM).model
    np.testing.assert_allclose(np.hstack([model.A, model.B]), np.hstack([A, B]), atol=1e-9)


@pytest.mark.parametrize("label", ["{}", "{}_next", "next {}"])
def test_next_states_are_matched_by_label(label):
    frame = log()
    after = frame[["vel", "pos"]][1:].rename(columns=label.format)
    require_true_model(Dataset(frame[STATES][:-1], frame[INPUTS][:-1], after))


@pytest.mark.parametrize("labels", [["pos", "speed"], ["p_next", "v_next"], ["a", "a"]])
def test_other_labels_keep_their_order_with_a_warning(labels):
    frame = log()
    after = frame[STATES][1:].set_axis(labels, axis=1)
    with pytest.warns(UserWarning, match="next_states are .* taken in their order"):
        data = Dataset(frame[STATES][:-1], frame[INPUTS][:-1], after)
    require_true_model(data)


@pytest.mark.parametrize("labels", [["speed", "pos"], ["pos", "pos"]])
def test_labels_that_contradict_the_order_are_refused(labels):
    frame = log()
    after = frame[STATES][1:].set_axis(labels, axis=1)
    with pytest.raises(InputError, match=r"next_states are .* states are 'pos' and 'vel'"):
        Dataset(frame[STATES][:-1], frame[INPUTS][:-1], after)


def test_runs_are_matched_by_label():
    runs = [(log(i)[STATES[::way]], log(i)[INPUTS[::way]][:-1]) for i, way in enumerate([1, -1])]
    require_true_model(Dataset.from_trajectories(runs))
    require_true_model(
        Dataset.from_trajectories(runs[::-1], state_names=STATES, input_names=INPUTS)
    )
    with pytest.raises(InputError, match="states of trajectory 1 are 'force' and 'pos'"):
        Dataset.from_trajectories([runs[0], (log()[["force", "pos"]], runs[0][1])])


def test_given_names_reorder_or_rename_the_columns():
    frame = log()
    tables = frame[["vel", "pos"]][:-1], frame[INPUTS][:-1], frame[["vel", "pos"]][1:]
    require_true_model(Dataset(*tables, state_names=STATES))
    renamed = Dataset(*tables, state_names=["vel", "x"])
    np.testing.assert_array_equal(renamed.states, tables[0])
    with pytest.raises(InputError, match="state_names are 'pos' and 'x'"):
        Dataset(*tables, state_names=["pos", "x"])


def test_a_series_has_its_name_and_numbers_are_no_labels():
    data = Dataset.from_trajectory(pd.DataFrame(log()[STATES].to_numpy()), log()["force"][:-1])
    assert (data.state_names, data.input_names) == (("x[0]", "x[1]"), ("force",))


def test_a_problem_goes_by_labels_after_a_copy_too():
    backwards, target = ["vel", "pos"], pd.Series({"vel": 0, "pos": 1})
    labelled = replace(
        PROBLEM,
        target_mean=target,
        target_covariance=pd.DataFrame([[0.1, 0.5], [0.3, 0.1]], index=STATES, columns=backwards),
        input_weight=pd.Series({"wind": 2, "force": 1}),
        limits=Limits(input_max=pd.Series({"wind": 9, "force": np.inf})),
        waypoints=[{"step": 5, "mean": pd.Series({"vel": 0.1, "pos": 0.6}), "covariance": 9}],
    )
    target["pos"] = 7
    labelled = pickle.loads(pickle.dumps(replace(labelled, horizon=8)))
    problem = synthesize_from_model(SCHEDULE.model, labelled).problem
    assert problem.target_mean.tolist() == [1, 0]
    assert problem.target_covariance.tolist() == [[0.5, 0.1], [0.1, 0.3]]
    assert problem.input_weight[0].diagonal().tolist() == [1, 2]
    assert problem.limits.input_max.tolist() == [np.inf, 9]
    assert problem.waypoints[0].mean.tolist() == [0.6, 0.1]


@pytest.mark.parametrize(
    "law", [lambda x: SCHEDULE.input(0, x), lambda y: SCHEDULE.controller().step(y)]
)
def test_a_measurement_goes_by_labels(law):
    expected = law([0.3, -0.2])
    np.testing.assert_array_equal(law(pd.Series({"time": 5, "vel": -0.2, "pos": 0.3})), expected)
    np.testing.assert_array_equal(law(pd.Series([0.3, -0.2])), expected)
    with pytest.raises(InputError, match=r"no entry labelled 'vel'.* Is 'velo' misspelt"):
        law(pd.Series({"velo": -0.2, "pos": 0.3}))
    for first in ("a", "pos"):
        with pytest.warns(UserWarning, match="taken in their order"):
            np.testing.assert_array_equal(law(pd.Series({first: 0.3, "b": -0.2})), expected)


def test_a_subclass_with_a_constructor_of_its_own_is_designed_for():
    class Symmetric(Limits):
        def __init__(self, most):
            super().__init__(input_min=-most, input_max=most)

    class Move(Problem):
        def __init__(self, most):
            super().__init__(**vars(PROBLEM) | {"limits": Symmetric(most)})

    limits = synthesize_from_model(SCHEDULE.model, Move(50)).problem.limits
    assert limits.input_min.tolist() == [-50, -50]


def test_a_state_that_a_label_has_named_still_answers_to_its_default_name():
    data = Dataset.from_trajectory(log()[STATES], log()[INPUTS][:-1])
    waypoint = {"step": 5, "mean": 0.1, "covariance": 9, "states": ["x[1]"]}
    schedule = synthesize(data, replace(PROBLEM, waypoints=[waypoint]))
    assert schedule.means[5, 1] == pytest.approx(0.1, abs=1e-5)


@pytest.mark.parametrize("names", [["cart/pos", "cart/vel"], ["Pos", "Vel"]])
def test_a_renaming_that_looks_like_a_swap_is_warned_of(names):
    states, inputs = log()[["vel", "pos"]], log()[INPUTS][:-1]
    with pytest.warns(UserWarning, match="renamed in their order, from 'vel' and 'pos'"):
        data = Dataset.from_trajectory(states, inputs, state_names=names)
    np.testing.assert_array_equal(data.states, states[:-1])


def test_polars_goes_by_labels_too():
    row, covariance = {"vel": [-0.2], "pos": [0.3]}, {"vel": [0.4, 0.1], "pos": [0.1, 0.2]}
    np.testing.assert_array_equal(
        SCHEDULE.controller().step(pl.DataFrame(row)), SCHEDULE.controller().step([0.3, -0.2])
    )
    problem = replace(PROBLEM, initial_covariance=pl.DataFrame(covariance))
    schedule = synthesize_from_model(SCHEDULE.model, problem)
    assert schedule.problem.initial_covariance.tolist() == [[0.2, 0.1], [0.1, 0.4]]


def test_only_the_entries_that_are_used_must_be_numbers():
    row = pd.Series({"time": pd.Timestamp(0), "vel": 2.0, "pos": 1.0, "force": np.nan})
    schedule = synthesize_from_model(SCHEDULE.model, replace(PROBLEM, initial_mean=row))
    assert schedule.means[0].tolist() == [1, 2]
    for key in ("initial_mean", "state_weight"):
        for bad in (np.nan, "fast"):
            wrong = replace(PROBLEM, **{key: pd.Series({"vel": bad, "pos": 1})})
            with pytest.raises(InputError, match=key):
                synthesize_from_model(SCHEDULE.model, wrong)


@pytest.mark.parametrize(
    ("states", "names", "advice"),
    [
        (log()[STATES].assign(day=pd.Timestamp(0)), None, "column 'day' of states"),
        (log()[STATES][:-1], None, "Leave out the last input"),
        (log(), STATES, r"Select the columns first, as in log\[\['pos', 'vel'\]\]"),
    ],
)
def test_a_whole_log_gets_advice(states, names, advice):
    with pytest.raises(InputError, match=advice):
        Dataset.from_trajectory(states, log()[INPUTS][:-1], state_names=names)
