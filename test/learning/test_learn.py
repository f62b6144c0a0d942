"""`learn` on plain Python plants, well behaved and not."""

import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from support.carts import A, Cart, cart_config

from ddcs_ros.errors import DdcsError, InfeasibleError, InputError, NotExcitingError
from ddcs_ros.files.config import load_config
from ddcs_ros.learning import learn, run
from ddcs_ros.learning.plants import adapt


def failure(plant, config, kind=DdcsError, match=None):
    with pytest.raises(kind, match=match) as caught:
        learn(plant, config)
    return caught.value


def test_one_reset_and_the_configured_steps_give_a_schedule_that_lands():
    plant = Cart()
    schedule = learn(plant, cart_config())

    assert (plant.resets, len(plant.inputs)) == (1, 40)
    state = plant.reset()
    for k in range(schedule.horizon):
        state = plant.step(schedule.input(k, state))
    assert state == pytest.approx([1, 0], abs=1e-6)


def test_a_file_serves_as_a_mapping_does(tmp_path):
    path = tmp_path / "cart.yaml"
    path.write_text(yaml.safe_dump(cart_config()))

    assert (learn(Cart(), path).gains == learn(Cart(), cart_config()).gains).all()


def test_the_options_of_the_synthesis_are_passed_on():
    config = cart_config(experiment={"samples": 300}, synthesis={"confidence": 0.99})

    assert learn(Cart(noise=0.005), config).confidence >= 0.99


def test_an_open_experiment_stops_as_soon_as_exact_data_are_enough():
    plant = Cart()
    schedule = learn(plant, cart_config(experiment={"samples": None}))

    assert len(plant.inputs) < 15
    assert np.allclose(schedule.model.A, A)


@pytest.mark.parametrize(
    ("experiment", "lengths", "key"),
    [
        ({"samples": None, "max_samples": 30}, [5, 10, 20, 30], "max_samples"),
        ({"samples": 12}, [12], "samples"),
    ],
)
def test_only_an_open_experiment_doubles_when_asked_for_more(monkeypatch, experiment, lengths, key):
    seen, plant = [], Cart()

    def never_enough(data, problem, **options):
        seen.append(len(data))
        raise InfeasibleError("Too unsure.", more_data=True)

    monkeypatch.setattr(run, "synthesize", never_enough)
    error = failure(plant, cart_config(experiment=experiment), InfeasibleError)

    assert seen == lengths
    assert str(error) == f"Too unsure.\nTo collect more, raise experiment.{key}."
    assert (plant.resets, len(plant.inputs), error.data.starts.sum()) == (1, lengths[-1], 1)


def test_noisy_data_are_collected_until_the_promise_can_be_made():
    plant = Cart(noise=0.005)

    assert learn(plant, cart_config(experiment={"samples": None})).confidence >= 0.95
    assert len(plant.inputs) > 5


def test_inputs_are_clamped_and_recorded_as_sent():
    plant = Cart()
    config = cart_config(experiment={"amplitude": 5}, limits={"input_min": -2, "input_max": 3})

    assert np.allclose(learn(plant, config).model.A, A)
    assert (min(plant.inputs), max(plant.inputs)) == (-2, 3)


def test_a_state_limit_stops_the_experiment_with_the_safe_input():
    plant = Cart()
    config = cart_config(
        experiment={"offset": 2}, limits={"state_max": [2, 9]}, safety={"safe_input": -0.5}
    )
    error = failure(plant, config, match="position reads .* past limits.state_max")

    assert plant.inputs[-1] == -0.5
    assert len(plant.inputs) == len(error.data) + 2 < 40


@pytest.mark.parametrize("width", [7, 0.001])
def test_an_experiment_that_enters_a_region_is_warned_of(width):
    region = {"states": ["position"], "min": 2, "max": 2 + width}
    config = cart_config(experiment={"offset": 2}, problem={"keep_out": [region]})
    assert any(
        "experiment was inside keep_out[0]" in each for each in learn(Cart(), config).warnings
    )


def test_a_measured_start_inside_a_region_is_refused_before_any_step():
    plant, region = Cart(start=(-2.0, 0.0)), {"states": ["position"], "min": -9, "max": -1}
    config = cart_config(problem={"initial_mean": "measured", "keep_out": [region]})
    failure(plant, config, match=r"initial_mean is inside keep_out\[0\]")
    assert not plant.inputs


def test_a_measured_start_is_where_reset_puts_the_plant():
    schedule = learn(Cart(start=(3.0, 0.0)), cart_config(problem={"initial_mean": "measured"}))

    assert schedule.means[0] == pytest.approx([3, 0])


def test_lost_samples_split_the_data_and_keep_the_last_input():
    plant = Cart(fault=lambda step, reading: None if step % 8 in (3, 4) else reading)

    assert np.allclose(learn(plant, cart_config()).model.A, A)
    assert len(plant.inputs) == 40
    assert plant.inputs[2] == plant.inputs[3] == plant.inputs[4] != plant.inputs[5]


@pytest.mark.parametrize(("samples", "said"), [(None, "returned None"), (40, "nothing was rec")])
def test_a_plant_that_never_answers_is_given_up(samples, said):
    plant = Cart(fault=lambda step, reading: None)

    assert failure(plant, cart_config(experiment={"samples": samples}), match=said).data is None


@pytest.mark.parametrize(
    ("answer", "said"),
    [
        (lambda: 1 / 0, r"step\(\) raised ZeroDivisionError"),
        (lambda: [0.0, np.nan], "velocity is not finite"),
        (lambda: [0.0, 1.0, 2.0], "one number for each of plant.states: position, velocity"),
        (lambda: (np.zeros(2), {}), "one number for each"),
        (lambda: ["a", "b"], "one number for each"),
    ],
)
def test_a_plant_that_fails_is_named_and_its_data_are_kept(answer, said):
    plant = Cart(fault=lambda step, reading: answer() if step > 20 else reading)
    error = failure(plant, cart_config(), match=said)

    assert error.data.inputs[:, 0].tolist() == plant.inputs[:20]


def test_an_interrupt_leaves_the_plant_with_the_safe_input():
    def interrupt(step, reading):
        if step == 5:
            raise KeyboardInterrupt
        return reading

    plant = Cart(fault=interrupt)
    failure(plant, cart_config(), KeyboardInterrupt)

    assert plant.inputs[5:] == [0.0]


@pytest.mark.parametrize("delay", [8, 60])
def test_an_open_length_waits_for_the_response_of_a_late_plant(delay, monkeypatch):
    class Late:
        def reset(self):
            self.underway = [0.0] * delay
            return [1.0]

        def step(self, command):
            self.underway.append(command[0])
            return [1.0 + self.underway.pop(0)]

    def refuse(data, **_):
        raise InfeasibleError("No schedule.")

    monkeypatch.setattr(run, "synthesize", refuse)
    start = {"initial_mean": 1, "initial_covariance": 0.01}
    config = {
        "plant": {"states": ["x"], "inputs": ["u"]},
        "experiment": {"amplitude": 1},
        "problem": {"horizon": 70, **start, "target_mean": 2, "target_covariance": 0.01},
    }
    error = failure(Late(), config, InfeasibleError, "No schedule")

    assert delay < len(error.data) <= 2 * delay


def test_a_stuck_sensor_is_refused_without_further_steps():
    plant = Cart(fault=lambda step, reading: np.zeros(2))
    failure(plant, cart_config(), NotExcitingError, "does not respond")

    assert plant.inputs[40:] == [0], "only the safe input follows the experiment"


def test_a_target_in_motion_is_refused_only_if_it_is_to_be_held():
    moving = {"target_mean": [1, 0.5]}

    assert learn(Cart(), cart_config(problem=moving)).means[-1] == pytest.approx([1, 0.5])
    held = cart_config(problem=moving, safety={"on_finish": "hold"})
    assert len(failure(Cart(), held, InfeasibleError, "cannot be held").data) == 40


@pytest.mark.parametrize(
    "changes",
    [{"experiment": {"amplitude": 0}}, {"experiment": {"samples": 2}}, {"problem": {"horizn": 3}}],
)
def test_a_wrong_configuration_is_refused_before_the_plant_moves(changes):
    plant = Cart()
    failure(plant, cart_config(**changes), InputError)

    assert plant.resets == 0


@pytest.mark.parametrize("plant", [None, Cart, lambda u: u])
def test_what_is_no_plant_is_refused(plant):
    assert "reset() and step(u)" in str(failure(plant, cart_config(), InputError))


def test_learning_needs_neither_ros_nor_gymnasium():
    code = "import sys, ddcs_ros.learning; print({'rclpy', 'gymnasium'} & set(sys.modules))"

    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_a_misspelt_keyword_gets_the_near_one():
    with pytest.raises(TypeError, match="Did you mean 'config'"):
        learn(None, confg={})


def test_readings_with_labels_are_taken_by_them():
    pd = pytest.importorskip("pandas")
    plant = SimpleNamespace(reset=lambda: pd.Series({"speed": 2.0, "place": 1.0}), step=print)
    config = {"plant.states": ["place", "speed"], "plant.inputs": ["u"], "schedule": "unread"}
    assert adapt(plant, load_config(config)).reset().tolist() == [1, 2]
