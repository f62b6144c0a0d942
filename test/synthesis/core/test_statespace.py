"""A `Model` from and to python-control."""

import sys

import numpy as np
import pytest

from ddcs_ros.errors import DdcsError, InputError
from ddcs_ros.synthesis import Model, Problem, synthesize_from_model

control = pytest.importorskip("control")

A, B = [[0, 1], [-2, -1]], [[0], [2]]
INPUTS = np.random.default_rng(0).normal(size=(30, 1))


def outputs(model):
    x, shown = np.zeros(model.order), []
    for u in INPUTS:
        shown.append(model.output(x))
        x = model.step(x, u)
    return np.array(shown)


def response(system, inputs=INPUTS):
    return control.forced_response(system, None, inputs.T, squeeze=False).outputs.T


def test_a_continuous_system_is_sampled_with_a_zero_order_hold():
    cart = control.ss([[0, 1], [0, 0]], [[0], [1]], np.eye(2), 0, states=["p", "v"], inputs="f")
    model = Model.from_statespace(cart, 0.1)
    np.testing.assert_allclose(np.hstack([model.A, model.B]), [[1, 0.1, 0.005], [0, 1, 0.1]])
    assert (model.state_names, model.input_names) == (("p", "v"), ("f",))


@pytest.mark.parametrize("C", [np.eye(2), [[0, 1], [1, 0]], [[1e3, 0], [1, 1e-3]], [[2, 1]]])
def test_the_outputs_are_the_states_there_and_back(C):
    system = control.ss(A, B, C, 0).sample(0.1)
    model = Model.from_statespace(system)
    assert model.partly_measured == (len(C) == 1)
    np.testing.assert_allclose(outputs(model), response(system), atol=1e-6)
    np.testing.assert_allclose(response(model.to_statespace(0.1)), response(system), atol=1e-6)


def test_process_noise_is_in_the_coordinates_of_the_system():
    system = control.ss(A, B, [[0, 3], [1, 0]], 0, True)
    model = Model.from_statespace(system, 0.1, process_covariance=[1, 2])
    np.testing.assert_allclose(model.process_covariance, np.diag([18, 1]))


def test_a_partly_measured_system_starts_at_rest_and_lands():
    system = control.similarity_transform(control.ss(A, B, [[1, 0]], 0), [[1, 2], [3, -1]])
    model = Model.from_statespace(system, 0.1, process_covariance=1e-8, sensor_covariance=1e-6)
    x = model.at_rest([0.5])
    np.testing.assert_allclose(x, [0.5, 1.5])
    problem = Problem(
        horizon=30, initial_mean=0.4, initial_covariance=0.01, target_mean=1, target_covariance=1e-3
    )
    controller = synthesize_from_model(model, problem).controller()
    for _ in range(30):
        x = model.step(x, controller.step(model.output(x)))
    assert model.output(x) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("system", "sample_time", "words"),
    [
        (control.ss(A, B, np.eye(2), 0), None, "continuous time"),
        (control.ss(A, B, np.eye(2), 0, None), 0.1, "dt=None"),
        (control.ss(A, B, np.eye(2), 0, 0.2), 0.1, "sample time of 0.2 s"),
        (control.ss(A, B, np.eye(2), 0), -1, "above 0"),
        (control.ss(A, B, [[1, 0]], 1), 0.1, "D is not zero"),
        (control.ss(A, B, [[1, 0], [2, 0]], 0), 0.1, "independent rows"),
        (control.tf(1, [1, 1]), 0.1, "control.ss"),
    ],
)
def test_what_is_ambiguous_or_has_no_model_is_refused(system, sample_time, words):
    with pytest.raises(InputError, match=words):
        Model.from_statespace(system, sample_time)


def test_the_offsets_can_be_an_input():
    parts = {"C": [[1, 0]], "rest": [[1, -20], [0, 0]], "output_offset": 20, "offset": [0, 0.3]}
    model = Model(0.5 * np.array(A), B, **parts, state_names=["pose.x"])
    system = model.to_statespace(0.5, offset_input=True)
    assert (system.dt, system.output_labels) == (0.5, ["pose_x"])
    np.testing.assert_allclose(response(system, np.c_[INPUTS, np.ones(30)]), outputs(model))


def test_a_time_varying_model_is_converted_one_step_at_a_time():
    model = Model(A, [B, [[0], [5]]])
    with pytest.raises(InputError, match=r"model\.at\(k\)"):
        model.to_statespace(1)
    assert model.at(1).to_statespace(1).B[1, 0] == 5


def test_without_python_control_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "control", None)
    with pytest.raises(DdcsError, match=r"ddcs_ros\[control\]"):
        Model(A, B).to_statespace(1)


@pytest.mark.parametrize(
    ("system", "order"),
    [
        (control.ss(control.tf(1, [1, 1, 0])), 2),  # It has no noise, which a filter needs.
        (control.ss([[0, 1], [0, -1]], [[0], [1]], [[0, 1]], 0), 1),  # The angle runs on unseen.
        (control.ss([[0, 1, 0], [0, -1, 1], [0, 0, -5]], [[0], [0], [5]], [[0, 1, 0]], 0), 2),
    ],
)
def test_a_system_as_it_comes_is_steered_and_held(system, order):
    model, plant = Model.from_statespace(system, 0.1), system.sample(0.1)
    assert model.order == order
    problem = Problem(
        horizon=60, initial_mean=0, initial_covariance=1e-4, target_mean=1, target_covariance=1e-3
    )
    controller, x = synthesize_from_model(model, problem).controller(), np.zeros(system.nstates)
    for _ in range(300):
        x = plant.A @ x + plant.B @ controller.step(plant.C @ x)
    assert plant.C @ x == pytest.approx(1, abs=1e-3)


def test_states_that_show_only_faintly_at_a_fast_rate_are_kept():
    chain = control.ss(control.tf(1, np.poly(-np.arange(1, 7))))
    assert Model.from_statespace(chain, 1e-4).order == 6
