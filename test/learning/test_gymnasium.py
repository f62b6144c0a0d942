"""`learn` on Gymnasium environments."""

import numpy as np
import pytest
from support.carts import A, Cart, cart_config

from ddcs_ros.errors import InputError
from ddcs_ros.learning import learn

gym = pytest.importorskip("gymnasium")


class CartEnv(gym.Env):
    def __init__(self, rail=np.inf):
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, (2,), np.float64)
        self.action_space = gym.spaces.Box(-2.0, 2.0, (1,), np.float32)
        self.cart, self.rail, self.seeds = Cart(), rail, []

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.seeds.append(seed)
        return self.cart.reset(), {}

    def step(self, action):
        assert self.action_space.contains(action)
        state = self.cart.step(action)
        return state, 0.0, abs(state[0]) > self.rail, False, {}


def test_the_action_space_gives_the_limits_that_are_missing():
    env = CartEnv()
    schedule = learn(env, cart_config(experiment={"amplitude": 3}, limits={"input_max": 1.1}))

    limits = schedule.problem.limits
    assert (limits.input_min[0], limits.input_max[0]) == (-2, 1.1)
    assert min(env.cart.inputs) == -2
    assert 1.0999 < max(env.cart.inputs) <= 1.1
    assert np.allclose(schedule.model.A, A, rtol=0, atol=1e-12)


def test_a_time_limit_splits_the_data_and_only_the_first_reset_is_seeded():
    env = CartEnv()
    schedule = learn(gym.wrappers.TimeLimit(env, 10), cart_config(experiment={"seed": 5}))

    assert (env.seeds, len(env.cart.inputs)) == ([5, None, None, None], 40)
    assert np.allclose(schedule.model.A, A)


def test_a_terminated_episode_splits_the_data():
    env = CartEnv(rail=0.5)

    assert np.allclose(learn(env, cart_config(experiment={"offset": 1})).model.A, A)
    assert env.cart.resets > 2


@pytest.mark.parametrize(
    ("name", "said"),
    [("MountainCar-v0", "action_space must be a Box"), ("Pendulum-v1", "has 3 .* lists 2")],
)
def test_spaces_that_do_not_fit_are_refused(name, said):
    with pytest.raises(InputError, match=said):
        learn(gym.make(name), cart_config())


def test_limits_outside_the_action_space_are_refused():
    with pytest.raises(InputError, match="'force' leave it no room"):
        learn(CartEnv(), cart_config(limits={"input_min": 3}))


def test_the_four_values_of_the_old_gym_are_refused():
    env = CartEnv()
    env.step = lambda action: (np.zeros(2), 0.0, False, {})

    with pytest.raises(InputError, match="terminated, truncated"):
        learn(env, cart_config())
