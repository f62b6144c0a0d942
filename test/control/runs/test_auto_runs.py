"""Whole runs with `experiment.amplitude: auto`, in simulated time."""

from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from support.bench import Arm, Base, Pendulum, merged
from support.drifting import AUTO, Dead, Floating, Ringing, Rolling
from support.practice import DEVIATIONS, SWING, TARGET

from ddcs_ros.control.experiment import measured_amplitude
from ddcs_ros.files.shipped import shipped_config


@pytest.mark.parametrize(
    ("name", "plant", "period"),
    [("mobile_base.yaml", Base, 0.02), ("position_arm.yaml", lambda: Arm([1.5, -0.3]), 0.01)],
)
def test_the_target_and_the_limits_are_enough_to_end_in_a_hold(new_run, name, plant, period):
    config = yaml.safe_load(shipped_config(name).read_text())
    config["experiment"] = {"amplitude": "auto", "signal": "prbs"}
    run = new_run(plant(), config, period=period).start().reach("holding")
    run.wait(1)

    np.testing.assert_allclose(run.plant.state, config["problem"]["target_mean"], atol=0.03)
    assert sum("The automatic amplitude is" in text for _, text in run.log) == 1


def test_a_plant_that_drifts_stays_in_place_while_the_solver_works(new_run):
    run = new_run(Floating(), AUTO)
    run.solving_time = 30
    run.start().reach("solving").goes_on(29)
    assert np.abs(run.plant.state).max() < 0.2

    run.reach("holding")
    np.testing.assert_allclose(run.plant.state, [1, 0], atol=0.1)


def test_the_pause_before_an_extension_is_not_taken_for_one_step(new_run):
    run = new_run(Floating(), AUTO, experiment={"samples": None})
    run.frozen = True
    run.start().reach("solving").wait(10)
    collector = run["collector"].role
    auto = run["collector"].setup.experiment_law().auto
    noise, samples = auto._model.noise, len(run.datasets[0][1])

    collector.on_refusal(
        SimpleNamespace(run_id=collector.beat.run_id, request_id=0, samples=samples, more_data=True)
    )
    run.reach("collecting").goes_on(3)
    assert (auto._model.noise < 1.5 * noise).all()


def test_a_stored_schedule_runs_with_the_configuration_that_made_it(new_run):
    first = new_run(Floating(), AUTO).start().reach("holding")
    first.stop()
    run = new_run(Floating(), AUTO, schedule=str(first.folder.path / "schedule.json"))
    run.start().reach("holding")

    assert not run.datasets
    np.testing.assert_allclose(run.plant.state, [1, 0], atol=0.1)


def test_a_start_with_no_room_ends_the_run_before_it_excites(new_run):
    run = new_run(Ringing(), AUTO, limits={"state_min": [0, -2]}, problem={"initial_mean": 0.5})
    run.start().reach("aborted", "no room")
    assert len(np.unique(run.plant.inputs)) <= 1


def test_a_run_that_is_cut_short_says_how_far_the_amplitude_had_grown(new_run):
    run = new_run(Dead(), AUTO, problem={"horizon": 20})
    run.start().reach("aborted", "does not respond").end()
    assert sum("4 for force" in text for _, text in run.log) == 1


def test_a_brake_that_lets_go_in_mid_run_leaves_its_samples_out_of_the_design(new_run):
    plant = Rolling()
    plant.jammed = True
    run = new_run(plant, AUTO)
    run.start().reach("collecting").goes_on(8)
    assert np.abs(plant.inputs).max() == 4
    plant.jammed = False
    run.reach("holding")

    data = run.datasets[0][1]
    assert len(data) == 400
    assert np.abs(data.inputs[5:15]).max() < 0.05
    assert sum("as if a brake had been released" in text for _, text in run.log) == 1
    np.testing.assert_allclose(plant.state, [1, 0], atol=0.1)


def test_the_controller_practises_with_the_amplitude_that_the_synthesizer_plans_for(new_run):
    config = merged(SWING, {"experiment": {"amplitude": "auto", "samples": 400}})
    run = new_run(Pendulum(), config).start().reach("holding")

    found = measured_amplitude(run.datasets[-1][1])
    assert np.abs(next(run["controller"].setup.practice_signal())) == found
    assert (np.abs(run.plant.state - TARGET) < 2 * DEVIATIONS).all()
