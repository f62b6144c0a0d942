from dataclasses import replace

import numpy as np
import pytest
from support.runs import chain, simulate, stored_schedule

from ddcs_ros.synthesis import Limits
from ddcs_ros.synthesis.core.margins import closest_approaches, worst_breach


@pytest.fixture(scope="module")
def schedule():
    model = chain(2, ["p", "v"], ["f"], process_covariance=1e-4, sensor_covariance=1e-3)
    return stored_schedule(model).schedule


def limited(schedule, **limits):
    return replace(schedule, problem=replace(schedule.problem, limits=Limits(**limits).sized(2, 1)))


@pytest.mark.parametrize("key", ["input_min", "input_max", "state_min", "state_max"])
def test_the_chance_is_the_frequency_in_simulation_and_a_breach_is_named(schedule, key):
    states, inputs = simulate(schedule, 100_000)
    sign = 1 if key.endswith("max") else -1
    signal, name = (inputs[..., 0], "f") if key.startswith("input") else (states[..., 1], "v")
    edges = np.quantile(sign * signal, 0.95, axis=0)
    bound = sign * edges.max() if name == "f" else [sign * np.inf, sign * edges.max()]
    (approach,) = closest_approaches(limited(schedule, **{key: bound}))
    assert approach.chance == pytest.approx(0.05, abs=0.003)
    assert worst_breach(limited(schedule, **{key: bound}, risk=0.055)) is None
    sentence = worst_breach(limited(schedule, **{key: bound}, risk=0.045))
    assert key in sentence
    assert f"'{name}' is passed at step {approach.step} " in sentence


def test_a_signal_without_spread_may_touch_its_limit_but_not_pass_it(schedule):
    still, top = replace(schedule, gains=0 * schedule.gains), schedule.feedforward.max()
    assert worst_breach(limited(still, input_max=top)) is None
    assert closest_approaches(limited(still, input_max=99))[0].step == still.feedforward.argmax()
    assert "with probability 1," in worst_breach(limited(still, input_max=top - 1e-6))


def test_nan_is_a_breach(schedule):
    broken = replace(schedule, covariances=np.nan * schedule.covariances)
    assert worst_breach(limited(broken, input_max=1e9))
