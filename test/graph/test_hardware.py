"""Runs on a plant that moves by itself, cannot be reset and is not our simulator."""

import sys

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from support.bench_plant import CONFIG, SAFE_INPUT, BenchPlant


def start_and_hear_every_phase(rig):
    rig.start("watchdog")
    rig.status("waiting")
    rig.start("controller", "collector", "synthesizer")


def settles(rig, plant, position, within=1e-4):
    rig.until(lambda: np.abs(plant.state - [position, 0]).max() < within, f"rest at {position}")


def assert_true_transitions(rig, plant, count):
    rows = rig.table("experiment.csv")
    begins = np.flatnonzero(~np.isnan(rows[:, -1]))
    assert len(begins) == count
    reached = np.column_stack([rows[begins, 1:], np.ones(count)]) @ plant.transition(0.05).T
    np.testing.assert_allclose(rows[begins + 1, 1 : 1 + len(plant.state)], reached, atol=1e-9)
    return rows


def test_it_learns_steers_and_holds_against_a_load_it_never_saw(rig, plant):
    start_and_hear_every_phase(rig)
    rig.status("holding")
    assert_true_transitions(rig, plant, 30)
    schedule, episode = rig.json("schedule.json"), rig.table("episodes.csv")
    np.testing.assert_allclose(schedule["means"][0], episode[0, 3:5], atol=1e-9)
    np.testing.assert_allclose(episode[-1, 3:5], [1, 0], atol=0.05)
    plant.load = 0.5
    rig.until(lambda: plant.state[0] > 1.005, "the load to show")
    settles(rig, plant, 1)
    assert plant.inputs[-1, 0] == pytest.approx(0.75, abs=0.01)

    figures = {value.key: value.value for value in rig.diagnostics[-1].values}
    assert figures["phase"] == "holding"
    assert {"missed_samples", "latency_median_ms", "saturation"} < set(figures)
    assert float(figures["sample_rate_hz"]) > 0
    phases = [*dict.fromkeys(status.phase for status in rig.statuses)]
    assert phases == ["waiting", "collecting", "solving", "steering", "holding"]


def test_without_hold_it_ends_in_the_safe_input(rig, plant):
    rig.configure(CONFIG, safety={"on_finish": "safe_input"})
    rig.ddcs_run()
    assert rig.exits() == {"ddcs": 0}
    assert plant.is_safe
    assert rig.json("outcome.json")["phase"] == "done"


@pytest.mark.parametrize("period", [0.05, 0.025])
def test_lost_and_repeated_states_make_no_false_transition(rig, period):
    plant = BenchPlant(rig, period)
    plant.loss = plant.repeats = 0.05
    rig.configure(CONFIG, experiment={"samples": 120}, problem={"horizon": 100})
    rig.start()
    rig.status("holding")
    rows = assert_true_transitions(rig, plant, 120)
    assert np.isnan(rows[:-1, -1]).any(), "no message was lost"
    episode = rig.table("episodes.csv")
    np.testing.assert_allclose(episode[:, 2] - episode[0, 2], 0.05 * episode[:, 1], atol=0.026)
    assert episode[-1, 1] >= 98
    assert period < 0.05 or len(episode) < 101


def test_the_clamped_input_is_what_is_recorded(rig, plant):
    rig.configure(CONFIG, experiment={"amplitude": 8}, problem={"horizon": 40})
    start_and_hear_every_phase(rig)
    rig.status("solving")
    rig.call("stop")
    rig.exits()
    rows = assert_true_transitions(rig, plant, 30)
    assert np.nanmax(np.abs(rows[:, -1])) == np.abs(plant.inputs).max() == 8


class UnstablePlant(BenchPlant):
    rates = np.array([[0, 1, 0, 0], [9, 0, 4, 0]])


def test_an_unstable_plant_waits_for_start_and_stays_in_place_while_the_solver_works(rig):
    plant = UnstablePlant(rig)
    experiment = {"gain": [[-6, -2]], "offset": 0, "autostart": False}
    rig.configure(CONFIG, experiment=experiment, problem={"target_mean": [0.5, 0]})
    rig.start()
    rig.status("waiting", "start service")
    assert not plant.commands
    solver = rig.freeze_solver()
    assert rig.call("start").success
    rig.status("solving")
    settles(rig, plant, 0, within=1e-3)
    solver.resume()
    rig.status("holding")
    settles(rig, plant, 0.5)
    assert not rig.call("start").success


@pytest.mark.parametrize(
    ("problem", "saying"),
    [({"initial_mean": [3, 0]}, "is not steered"), ({"target_mean": [1, 1]}, "no equilibrium")],
)
def test_a_plan_that_does_not_fit_is_never_run(rig, plant, problem, saying):
    rig.configure(CONFIG, problem=problem)
    rig.start()
    rig.status("aborted", saying)
    assert set(rig.exits().values()) == {1}
    assert plant.is_safe
    assert not (rig.output / "episodes.csv").exists()


def test_new_targets_are_reached_with_one_command_for_each_sample(rig, plant):
    rig.start()
    rig.status("holding")
    ticks, commands = plant.ticks, len(plant.commands)
    for position, horizon in ((0.0, 0), (-1.0, 30)):
        feedback = []
        result = rig.steer([position, 0], feedback, horizon=horizon)
        assert result.success
        np.testing.assert_allclose(result.final_state, [position, 0], atol=0.1)
        steps = [f.step for f in feedback if f.phase == "steering"]
        assert steps == sorted(steps)
        assert steps[-1] == (horizon or 20) - 1
    assert abs(len(plant.commands) - commands - (plant.ticks - ticks) / 2) <= 2
    assert SAFE_INPUT not in plant.inputs
    assert rig.json("schedule-2.json")["problem"]["target_mean"] == [-1, 0]

    for target, fields, saying in (
        ([1, 2, 3], {}, "target_mean"),
        ([np.nan, 0], {}, "target_mean"),
        ([0, 0], {"target_covariance": [-1.0]}, "target_covariance"),
        ([0, 1], {}, "no equilibrium"),
        ([4, 0], {"horizon": 3}, "input_m"),
    ):
        result = rig.steer(target, **fields)
        assert not result.success
        assert saying in result.message
    settles(rig, plant, -1)


def test_a_goal_can_be_cancelled_or_replaced(rig, plant):
    rig.start()
    rig.status("holding")
    feedback = []
    goal = rig.send_goal([-3, 0], feedback, horizon=400)
    rig.until(lambda: feedback and feedback[-1].step > 10, "steering")
    rig.result(goal.cancel_goal_async())
    answer = rig.result(goal.get_result_async())
    assert answer.status == GoalStatus.STATUS_CANCELED
    settles(rig, plant, answer.result.final_state[0], within=1e-3)

    feedback = []
    first = rig.send_goal([-3, 0], feedback, horizon=400)
    rig.until(lambda: feedback and feedback[-1].step > 10, "steering")
    assert rig.steer([0.5, 0]).success
    assert "newer goal" in rig.result(first.get_result_async()).result.message

    last = rig.send_goal([-3, 0], horizon=400).get_result_async()
    rig.call("stop")
    assert "stop service" in rig.result(last).result.message


def test_a_full_disk_is_reported_and_does_not_disturb_the_loop(rig, plant):
    resource = pytest.importorskip("resource")
    rig.configure(CONFIG, experiment={"samples": 60, "autostart": False})
    rig.start()
    rig.status("waiting", "start service")
    resource.prlimit(rig.processes["collector"].pid, resource.RLIMIT_FSIZE, (1000, 1000))
    rig.call("start")
    rig.status("collecting", "Cannot write")
    rig.status("holding")
    settles(rig, plant, 1)
    assert 5 < len(rig.table("experiment.csv")) < 60


def test_a_schedule_made_offline_from_a_log_runs_with_no_experiment(rig, plant):
    step, state, lines = (
        plant.transition(0.05),
        np.zeros(2),
        ["t,mass/position,mass/velocity,force"],
    )
    for k, force in enumerate(np.random.default_rng(0).standard_normal(40).tolist()):
        lines.append(",".join(map(repr, [0.05 * k, *state.tolist(), force])))
        state = step @ [*state, force, 1]
    (rig.folder / "log.csv").write_text("\n".join(lines) + "\n")
    arguments = ["synthesize", "log.csv", "--config", "config.yaml", "--output", "design"]
    rig.spawn("design", [sys.executable, "-m", "ddcs_ros.cli", *arguments])
    assert rig.exits() == {"design": 0}
    rig.ddcs_run("--schedule", "design/schedule.json")
    rig.status("holding")
    settles(rig, plant, 1)
    assert not (rig.output / "experiment.csv").exists()
    assert "no data" in rig.steer([0, 0]).message
