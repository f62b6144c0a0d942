"""The shipped examples, on the simulator."""

import numpy as np
import pytest
import yaml
from support.paper_run import assert_paper_run
from support.simulated_run import NODES

from ddcs_ros.errors import DdcsError
from ddcs_ros.files.closing import close_run
from ddcs_ros.files.shipped import shipped_config

PAPER = yaml.safe_load(shipped_config("double_integrator.yaml").read_text())
FEW = {"episodes": 3}


def assert_ends_as_the_paper_says(run):
    assert run.end() == {0}
    run.folder.write_config(run.config.to_yaml())
    assert not close_run(run.folder, run.statuses[-1].phase, "", 0)
    assert_paper_run(run.folder.path, episodes=3)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.usefixtures("blank_figures")
def test_nodes_start_in_any_order(new_run, order):
    run = new_run(config=PAPER, simulator=FEW)
    for role in (*NODES, "simulator")[::order]:
        run.start(role).wait(0.7)
    assert_ends_as_the_paper_says(run)


@pytest.mark.usefixtures("blank_figures")
def test_the_simulator_can_run_freely(new_run):
    assert_ends_as_the_paper_says(
        new_run(config=PAPER, simulator=FEW | {"real_time": True}).start()
    )


def test_the_run_ends_when_the_simulator_dies(new_run):
    experiment = {"samples": 5000, "gain": [-0.25, -1]}
    run = new_run(config=PAPER, simulator={"real_time": True}, experiment=experiment).start()
    run.reach("collecting")["simulator"].running = False
    assert run.end() == {1}
    assert "went silent" in run.statuses[-1].reason


@pytest.mark.parametrize(
    ("simulator", "saying"),
    [
        ({"process_noise": 0.001}, "robust"),
        ({"A": [[1, 0], [0, 0.5]], "initial_state": 0}, "cart/position"),
    ],
)
def test_data_that_give_no_schedule_end_the_run(new_run, simulator, saying):
    run = new_run(config=PAPER, simulator=simulator).start()
    assert run.end() == {1}
    assert saying in run.statuses[-1].reason
    assert not run.folder.episodes.exists()


@pytest.mark.parametrize("signal", ["gaussian", "prbs", "multisine"])
def test_with_no_length_set_exact_data_stop_early(new_run, signal):
    experiment = {"samples": None, "signal": signal}
    run = new_run(config=PAPER, experiment=experiment, synthesis=None, simulator=FEW).start()
    assert run.end() == {0}
    assert 5 <= len(run.table("experiment.csv")) - 1 <= 20
    assert run.json("schedule.json")["mean_cost"] == pytest.approx(47.3233397159)


def test_the_noisy_example_collects_until_it_can_promise_and_keeps_the_promise(new_run):
    config = yaml.safe_load(shipped_config("noisy_carts.yaml").read_text())
    run = new_run(config=config).start()
    assert run.end() == {0}
    schedule, rows = run.json("schedule.json"), run.table("episodes.csv")
    assert schedule["method"] == "robust"
    assert schedule["confidence"] >= 0.95
    assert len(run.table("experiment.csv")) > 2 * 14
    assert np.nanmax(np.abs(rows[:, -2:])) <= 1.8

    plant = config["simulator"]
    A, B = np.array(plant["A"]), np.array(plant["B"])
    W, V = (np.diag(plant[key]) ** 2 for key in ("process_noise", "sensor_noise"))
    mean, spread = np.array([-2, -1, 0, 0]), np.diag([0.04, 0.04, 0.01, 0.01])
    for K, v, mu in zip(
        *(np.array(schedule[k]) for k in ("gains", "feedforward", "means")), strict=False
    ):
        mean = A @ mean + B @ (K @ (mean - mu) + v) + plant["offset"]
        spread = (A + B @ K) @ spread @ (A + B @ K).T + B @ K @ V @ K.T @ B.T + W
    error = mean - [2, 3, 0, 0]
    room = np.diag([0.002, 0.002, 0.004, 0.004]) - spread - np.outer(error, error)
    assert np.linalg.eigvalsh(room).min() >= 0


def test_a_stored_schedule_runs_with_no_experiment(new_run):
    first = new_run(config=PAPER, simulator=FEW).start()
    first.end()
    stored = str(first.folder.path / "schedule.json")
    run = new_run(config=PAPER, simulator=FEW, problem=None, schedule=stored).start()
    assert run.end() == {0}
    assert not run.folder.experiment.exists()
    assert run.json("schedule.json") == first.json("schedule.json")
    np.testing.assert_array_equal(*(each.table("episodes.csv")[:, 3:] for each in (run, first)))

    for changes, status, saying in (
        ({"sample_time": 0.1}, 2, "sample time of 0.05"),
        ({"signals": {"inputs": ["thrust"]}}, 2, "plant.inputs"),
        ({"limits": {"input_max": 3}}, 1, "input_max"),
    ):
        with pytest.raises(DdcsError, match=saying) as caught:
            new_run(config=PAPER, schedule=stored, **changes).start()
        assert caught.value.exit_status == status


def test_a_lock_step_plant_is_steered_from_where_it_is_held_and_sent_on(new_run):
    problem = {"initial_mean": "measured", "target_mean": [5, 0]}
    run = new_run(config=PAPER, simulator=FEW, problem=problem, safety={"on_finish": "hold"})
    run.start().reach("holding")
    np.testing.assert_allclose(run.steer([-5, 0]).final_state, [-5, 0], atol=1e-6)
    run.stop()
    rows = run.table("episodes.csv")
    np.testing.assert_array_equal(rows[0, 3:5], run.table("experiment.csv")[-1, 1:3])
    assert set(rows[:, 0]) == {0, 1, 2, 3}
