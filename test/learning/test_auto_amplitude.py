"""`experiment.amplitude: auto` in `learn`, on plants that share no code with the package."""

import logging
import math

import numpy as np
import pytest
from support.bench import Servo, merged
from support.carts import Cart, cart_config
from support.drifting import (
    AUTO,
    Dead,
    Floating,
    Late,
    Ringing,
    Rolling,
    Sluggish,
    Sticking,
    Weightless,
)
from support.practice import SWING, Stepped, true_misses

from ddcs_ros.errors import DdcsError, InputError, NotExcitingError
from ddcs_ros.files.config import load_config
from ddcs_ros.learning import learn
from ddcs_ros.learning.experiment import Experiment
from ddcs_ros.learning.plants import adapt


def experiment_on(plant, /, **changes):
    config = load_config(merged(AUTO, changes))
    experiment = Experiment(adapt(plant, config), config)
    return experiment, experiment.collect()


@pytest.mark.parametrize("signal", ["prbs", "gaussian", "multisine"])
@pytest.mark.parametrize("kind", [Floating, Sticking, Late, Ringing])
def test_it_starts_small_moves_the_plant_and_keeps_the_limits_with_no_gain(kind, signal):
    _, data = experiment_on(Stepped(kind), experiment={"signal": signal})

    assert len(data) == 400
    assert np.abs(data.inputs[:8]).max() < 0.01 * 8
    assert np.abs(data.inputs).max() <= 8
    assert data.states[:, 0].min() > -0.27
    assert data.states[200:, 0].std() > 50 * kind.count


@pytest.mark.parametrize("seed", range(2))
def test_six_joints_that_drift_keep_their_limits(seed):
    names = [f"{joint}/{part}" for part in ("position", "velocity") for joint in Weightless.joints]
    _, data = experiment_on(
        Stepped(Weightless, seed),
        plant={"states": names, "inputs": list(Weightless.joints)},
        experiment={"samples": 600, "seed": seed},
        problem={"target_mean": [1] * 6 + [0] * 6, "target_covariance": [1e-4] * 6 + [1e-2] * 6},
        limits={"state_min": [-0.3] * 6 + [-2] * 6, "state_max": [1.3] * 6 + [2] * 6},
    )

    assert data.states[:, :6].min() > -0.27
    assert (data.states[300:, :6].std(axis=0) > 100 * Weightless.count).all()


def test_the_schedule_lands_and_the_log_has_the_amplitude(caplog):
    plant = Stepped(Floating)
    with caplog.at_level(logging.INFO, "ddcs_ros"):
        schedule = learn(plant, merged(AUTO, {"experiment": {"samples": None}}))

    assert len(plant.episodes[0][1]) == 8 * 50 + 50 * 3
    assert max(true_misses(schedule, Stepped(Floating, seed=1), episodes=4)) < 1
    assert "The automatic amplitude is" in caplog.text
    assert "for force" in caplog.text


def test_less_room_gives_a_smaller_amplitude_and_is_named():
    wide = experiment_on(Stepped(Ringing), limits={"state_min": -9, "state_max": 9})
    narrow = experiment_on(Stepped(Ringing), limits={"state_min": [-9, -0.4], "state_max": 9})

    assert narrow[1].inputs[200:].std() < wide[1].inputs[200:].std() / 2
    assert "its effect is clear" in wide[0].summary()
    assert "limited by the room for mass/velocity" in narrow[0].summary()


def test_the_signal_slows_for_a_slow_plant():
    experiment, data = experiment_on(Stepped(Sluggish), limits={"state_min": -9, "state_max": 9})
    inputs = data.inputs[200:350, 0]

    assert np.corrcoef(inputs[1:], inputs[:-1])[0, 1] > 0.25, "a white signal has 0"
    assert "values held for about" in experiment.summary()


def test_a_position_is_commanded_in_steps_that_suit_the_move_however_wide_its_range():
    changes = {
        "plant": {"inputs": ["mass/position"]},
        "experiment": {"offset": "measured"},
        "problem": {"target_covariance": [1e-6, 1e-2]},
        "limits": {"input_min": -100, "input_max": 100, "state_min": None, "state_max": None},
    }
    _, data = experiment_on(Stepped(Servo), **changes)
    steps = np.abs(data.inputs - data.states[0, 0])

    assert steps[:8].max() < 0.002
    assert 0.1 < steps.max() < 0.5


def test_it_keeps_out_of_a_region():
    region = {"states": ["mass/position"], "min": [-0.4], "max": [-0.12]}
    limits = {"state_min": -9, "state_max": 9}
    _, free = experiment_on(Stepped(Ringing), limits=limits)
    _, kept = experiment_on(Stepped(Ringing), limits=limits, problem={"keep_out": [region]})

    assert free.states[:, 0].min() < -0.12 < kept.states[:, 0].min()


def test_lost_samples_do_not_loosen_its_hold():
    class Lossy(Stepped):
        def step(self, command):
            reading = super().step(command)
            return None if self.random.random() < 0.05 else reading

    _, data = experiment_on(Lossy(Floating))
    assert np.abs(data.states[:, 0]).max() < 0.5


@pytest.mark.parametrize(("kind", "at"), [(Floating, 10), (Floating, 60), (Ringing, 25)])
def test_one_wild_reading_neither_raises_the_amplitude_nor_loosens_its_hold(kind, at):
    class Glitching(Stepped):
        def step(self, command):
            reading = np.array(super().step(command))
            return reading + np.array([0.2, 1.0]) * (len(self.episodes[0][1]) == at)

    _, healthy = experiment_on(Stepped(kind))
    _, data = experiment_on(Glitching(kind))

    assert np.abs(data.inputs).max() < 1.5 * np.abs(healthy.inputs).max()
    assert data.states[:, 0].min() > -0.15


class Braked(Stepped):
    def __init__(self, kind, release, seed=0):
        super().__init__(kind, seed)
        self.release = release

    def step(self, command):
        self.plant.jammed = len(self.episodes[0][1]) < self.release
        return super().step(command)


@pytest.mark.parametrize("release", [115, 170])
@pytest.mark.parametrize("kind", [Rolling, Sticking, Ringing])
def test_a_brake_that_lets_go_at_the_greatest_amplitude_restarts_the_experiment(kind, release):
    plant = Braked(kind, release)
    experiment, data = experiment_on(plant)
    inputs = np.ravel(plant.episodes[0][1])

    assert np.abs(inputs[release - 10 : release]).min() == 4
    assert abs(inputs[release : release + 6].sum()) < 4.1, "the push is taken back, to one sample"
    assert np.abs(inputs[release + 6 : release + 16]).max() < 0.05
    assert 400 - release - 4 <= len(data) < 400 - release
    assert "as if a brake had been released" in experiment.summary()


def test_the_schedule_after_a_release_lands_on_the_free_plant():
    schedule = learn(Braked(Rolling, 150), merged(AUTO, {"experiment": {"samples": None}}))
    assert max(true_misses(schedule, Stepped(Rolling, seed=1), episodes=4)) < 1


def test_friction_that_only_the_greatest_amplitude_overcomes_restarts_it_once_at_most():
    class Stiff(Sticking):
        lag = 0.15

    experiment, data = experiment_on(Stepped(Stiff))

    assert "as if a brake had been released" in experiment.summary()
    assert len(data) > 270
    assert data.states[-100:, 0].std() > 50 * Stiff.count


def test_a_wild_reading_of_a_braked_plant_does_not_use_up_the_restart():
    class Glitching(Braked):
        def step(self, command):
            return np.array(super().step(command)) + 0.2 * (len(self.episodes[0][1]) == 110)

    _, data = experiment_on(Glitching(Ringing, 150))
    assert 246 <= len(data) < 250


def test_a_plant_with_no_noise_at_all_is_learned_exactly():
    experiment = {"amplitude": "auto", "samples": None}
    cart = Cart()
    schedule = learn(cart, cart_config(experiment=experiment, limits=AUTO["limits"]))

    state = cart.reset()
    for k in range(schedule.horizon):
        state = cart.step(schedule.input(k, state))
    assert state == pytest.approx([1, 0], abs=1e-3)


def test_practice_takes_the_amplitude_that_was_found():
    plant = Stepped()
    schedule = learn(plant, merged(SWING, {"experiment": {"amplitude": "auto", "samples": 400}}))

    assert schedule.evidence == "trials"
    assert max(true_misses(schedule, Stepped(seed=1), episodes=4)) < 1


def test_a_plant_that_does_not_respond_has_had_the_greatest_amplitude_and_no_more():
    plant = Stepped(Dead)
    with pytest.raises(NotExcitingError, match=r"(?s)does not respond.*4 for force.*no effect"):
        learn(plant, merged(AUTO, {"experiment": {"samples": 2000}}))

    inputs = plant.episodes[0][1]
    assert np.abs(inputs).max() == 4
    assert len(inputs) < 600


def test_a_start_on_a_limit_leaves_no_room_and_nothing_is_sent():
    plant = Stepped(Ringing)
    with pytest.raises(DdcsError, match=r"no room.*mass/velocity starts 0 from a limit"):
        experiment_on(plant, limits={"state_min": [-1, 0]})
    assert not plant.episodes[0][1]


def test_noise_that_fills_the_room_is_named():
    class Noisy(Stepped):
        def step(self, command):
            return super().step(command) + self.random.choice([-0.1, 0.1], 2)

    with pytest.raises(DdcsError, match=r"no room.*mass/position.*its noise is 0\.(09|1)"):
        experiment_on(Noisy(Dead))


@pytest.mark.parametrize("missing", ["input_min", "input_max"])
def test_it_needs_both_input_limits(missing):
    with pytest.raises(InputError, match="scales from the input limits, but 'force'"):
        learn(Stepped(), merged(AUTO, {"limits": {missing: None}}))


def test_a_stored_configuration_keeps_the_word(tmp_path):
    path = tmp_path / "config.yaml"
    path.write_text(load_config(merged(AUTO, {"experiment": {"amplitude": " Auto"}})).to_yaml())

    assert "amplitude: auto\n" in path.read_text()
    assert load_config(path).experiment.automatic


@pytest.mark.parametrize(
    ("value", "message"),
    [("automatic", "numbers or the word auto"), (["auto", 1], "for all"), (math.nan, "amplitude")],
)
def test_other_words_and_mixtures_are_refused(value, message):
    changes = {"experiment": {"amplitude": value}, "plant": {"inputs": ["a", "b"]}}
    with pytest.raises(InputError, match=message):
        load_config(merged(AUTO, changes))
