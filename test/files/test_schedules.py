"""The public calls that save, load and plot a schedule."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.lagging import move, spring_data

from ddcs_ros.errors import InputError, VerificationError
from ddcs_ros.files.config import load_config
from ddcs_ros.files.deployment import deployed_plan
from ddcs_ros.files.schedules import load_schedule, plot_schedule, save_schedule
from ddcs_ros.synthesis import Model, Problem, synthesize, synthesize_from_model

PLAIN = synthesize_from_model(
    Model([[1, 0.1], [0, 1]], [[0], [0.1]], state_names=["position", "velocity"]),
    Problem(
        horizon=10,
        initial_mean=0,
        initial_covariance=0.01,
        target_mean=[1, 0],
        target_covariance=1e-3,
        waypoints=[{"step": 5, "states": "position", "mean": 0.5, "covariance": 1}],
    ),
)


@pytest.mark.parametrize("memory", [False, True])
def test_a_saved_schedule_loads_and_is_taken_by_a_run(memory, tmp_path):
    schedule = synthesize(spring_data(), move()) if memory else PLAIN
    file, states = tmp_path / "s.json", ["angle", "rate"][: schedule.model.n_states]
    save_schedule(schedule, str(file), 0.25, state_names=states, input_names=["torque"])
    plant = {"states": states, "inputs": ["torque"]}
    config = load_config({"sample_time": 0.25, "schedule": str(file), "plant": plant})
    y = pd.Series(np.linspace(0.1, 0.2, len(states)), states)
    for copy in (load_schedule(file, 0.25), deployed_plan(config).schedule):
        assert (copy.memory is not None) == memory
        assert copy.confidence == schedule.confidence
        assert copy.controller().step(y[::-1]) == schedule.controller().step(y.to_numpy())


def test_what_would_not_run_is_neither_saved_nor_loaded(tmp_path):
    file = tmp_path / "s.json"
    save_schedule(PLAIN, file, 0.1)
    good = file.read_text()
    with pytest.raises(VerificationError):
        save_schedule(replace(PLAIN, gains=-PLAIN.gains), file, 0.1)
    with pytest.raises(InputError, match="sample_time"):
        save_schedule(PLAIN, file, None)
    with pytest.raises(InputError, match="folder that exists"):
        save_schedule(PLAIN, tmp_path / "absent" / "s.json", 0.1)
    assert file.read_text() == good
    with pytest.raises(InputError, match=r"sample time of 0\.1 s, but sample_time is 0\.2"):
        load_schedule(file, 0.2)
    file.write_text(json.dumps(json.loads(good) | {"gains": (-PLAIN.gains).tolist()}))
    with pytest.raises(VerificationError, match=r"s\.json"):
        load_schedule(file)


@pytest.mark.parametrize(
    ("kind", "planned"),
    [
        ("signals", PLAIN.means[:, 0]),
        ("steering", PLAIN.means[:, 1]),
        ("route", PLAIN.means[:, 0]),
        ("gains", PLAIN.gains[[*range(10), 9], 0, 0]),
    ],
)
def test_each_kind_of_plot_shows_the_plan(kind, planned):
    np.testing.assert_array_equal(plot_schedule(PLAIN, kind).axes[0].lines[0].get_ydata(), planned)


def test_measured_episodes_are_drawn_by_label():
    episode = pd.DataFrame({"velocity": np.zeros(11), "position": np.arange(11.0)})
    figure = plot_schedule(PLAIN, states=[episode, 2 * episode.add_suffix("_measured")])
    drawn = figure.axes[0].collections[0].get_segments()
    assert [line[-1, 1] for line in drawn] == [10, 20]
    with pytest.raises(InputError, match=r"shape \(11, 2\)"):
        plot_schedule(PLAIN, states=episode[1:])
    with pytest.raises(InputError, match="Did you mean 'gains'"):
        plot_schedule(PLAIN, "gain")
