"""Warnings and refusals, when an input has a state's name."""

import numpy as np
import pytest

from ddcs_ros.errors import InfeasibleError, InputError, NotExcitingError
from ddcs_ros.synthesis import Dataset, Model, Problem, synthesize, synthesize_from_model
from ddcs_ros.synthesis.core.naming import mentions
from ddcs_ros.synthesis.identification.diagnostics import Diagnostic, poorly_predicted
from ddcs_ros.synthesis.planning.refusal import with_diagnostics

NAMES = {"state_names": ["v"], "input_names": ["v"]}


def record(inputs=None, noise=0.01):
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=200) if inputs is None else inputs
    states = [0.0]
    for u in inputs:
        states.append(0.7 * states[-1] + 0.3 * u + noise * rng.normal())
    return np.array(states), inputs


def problem(target=0.5):
    return Problem(
        horizon=5,
        initial_mean=[0],
        initial_covariance=0.01,
        target_mean=[target],
        target_covariance=0.1,
    )


def design(states, inputs, target=0.5):
    return synthesize(Dataset.from_trajectory(states, inputs, **NAMES), problem(target), memory=0)


def test_only_a_shared_name_is_led_by_its_kind():
    model = Model(np.eye(2), np.eye(2), state_names=["p", "v"], input_names=["v", "f"])
    assert mentions(model) == ("'p'", "state 'v'", "input 'v'", "'f'")


def test_a_plan_beyond_the_data_names_both():
    [warning] = design(*record(), target=10).warnings
    assert "state 'v' to 10" in warning
    assert "input 'v' to" in warning


def test_a_wild_sample_is_the_states():
    states, inputs = record()
    states[-1] += 0.5
    assert "state 'v' goes from" in " ".join(design(states, inputs).warnings)


def test_an_idle_input_is_the_input():
    with pytest.raises(NotExcitingError, match=r"(?s)input 'v' stays at 1 .*Vary input 'v'"):
        design(*record(np.ones(50)))


def test_an_input_that_copies_the_state_is_the_input():
    states, _ = record()
    with pytest.raises(NotExcitingError, match=r"(?s)follows state 'v'.*its own to input 'v'"):
        design(states, states[:-1])


@pytest.mark.parametrize(("kind", "scales"), [("state", (1e70, 1)), ("input", (1, 1e70))])
def test_values_of_absurd_size(kind, scales):
    with pytest.raises(InputError, match=f"values of {kind} 'v' are too large"):
        design(*(scale * signal for scale, signal in zip(scales, record(), strict=True)))


def test_a_target_out_of_reach_is_the_states():
    with pytest.raises(InfeasibleError, match="cannot move state 'v'"):
        synthesize_from_model(Model([[0.5]], [[0.0]], **NAMES), problem())


def test_the_flaws_beside_a_refusal_say_where_they_are():
    data = Dataset.from_trajectory(*record(), **NAMES)
    flaws = [poorly_predicted(data, "v", 3), Diagnostic("weak input", ("v",), "", "")]
    assert "errors in state 'v'" in flaws[0].finding
    refusal = with_diagnostics(InfeasibleError("No.", certain=True), flaws, data)
    assert "weak input in 'v' and drift in state 'v'" in str(refusal)
