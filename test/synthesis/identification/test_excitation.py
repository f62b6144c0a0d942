import numpy as np
import pytest
from support.steering import PLANT, record

from ddcs_ros.errors import NotExcitingError
from ddcs_ros.synthesis import Dataset, Model
from ddcs_ros.synthesis.identification.excitation import (
    hankel,
    is_persistently_exciting,
    minimum_samples,
    require_exciting,
)

NAMES = {"state_names": ["position", "speed"], "input_names": ["force"]}


def driven(plant, policy, start=(1.0, 1.0), **names):
    states, inputs = [np.array(start)], []
    for t in range(30):
        inputs.append(np.atleast_1d(policy(t, states[-1])))
        states.append(plant.step(states[-1], inputs[-1]))
    return Dataset.from_trajectory(states, inputs, **names)


def test_hankel_stacks_shifted_samples():
    signal = np.array([[0, 10], [1, 11], [2, 12]])
    assert hankel(signal, 2).tolist() == [[0, 1], [10, 11], [1, 2], [11, 12]]


def test_one_sinusoid_excites_to_order_two():
    data = driven(PLANT, lambda t, x: np.sin(t))
    assert [is_persistently_exciting(data, order) for order in (2, 3)] == [True, False]


@pytest.mark.parametrize(("n", "m"), [(1, 1), (2, 1), (3, 2), (2, 3)])
def test_the_least_length_is_where_random_inputs_start_to_excite(n, m):
    rng = np.random.default_rng(0)
    plant = Model(0.5 * rng.standard_normal((n, n)), rng.standard_normal((n, m)))
    enough, short = (record(plant, minimum_samples(n, m) - less) for less in (0, 1))
    require_exciting(enough)
    assert is_persistently_exciting(enough, n + 1)
    assert not is_persistently_exciting(short, n + 1)
    with pytest.raises(NotExcitingError, match=f"need at least {len(enough)}") as caught:
        require_exciting(short)
    assert caught.value.more_data


def test_no_data_at_all():
    with pytest.raises(NotExcitingError, match="too short: 0 samples"):
        require_exciting(record(samples=0))


@pytest.mark.parametrize("level", [0, 2.5])
def test_a_constant_input_is_named(level):
    with pytest.raises(NotExcitingError, match=f"input 'force' stays at {level}"):
        require_exciting(driven(PLANT, lambda t, x: level, **NAMES))


def test_pure_feedback_is_named():
    data = driven(PLANT, lambda t, x: -0.1 * x[0] - 0.3 * x[1], **NAMES)
    with pytest.raises(NotExcitingError, match="'force' only follows state 'position' and state"):
        require_exciting(data)


def test_a_state_that_no_input_moves_is_named_and_more_data_will_not_help():
    rng = np.random.default_rng(0)
    plant = Model([0.5, 0.5] * np.eye(2), [[1], [0]])
    data = driven(plant, lambda t, x: rng.standard_normal(), start=(0, 0), **NAMES)
    with pytest.raises(NotExcitingError, match="state 'speed' stays at 0") as caught:
        require_exciting(data)
    assert not caught.value.more_data


def test_every_idle_input_is_named_whether_constant_or_following():
    rng = np.random.default_rng(0)
    plant = Model(0.5 * np.eye(2), rng.standard_normal((2, 5)))
    data = driven(
        plant,
        lambda t, x: [0, rng.standard_normal(), 2, -0.1 * x[0], 0.1 * x[1]],
        input_names=[*"abcde"],
    )
    with pytest.raises(NotExcitingError) as caught:
        require_exciting(data)
    assert caught.value.signals == tuple("acde")
    assert caught.value.cause == (
        "The data are not exciting: input 'a' stays at 0 throughout; input 'c' stays at 2 "
        "throughout; input 'd' only follows state 'x[0]'; input 'e' only follows state 'x[1]'."
    )
    assert len(caught.value.remedies) == 2
