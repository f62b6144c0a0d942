"""From the experiment to the schedule, with a command for every sample."""

import numpy as np
import pytest
from support.bench import InvertedPendulum, Spring, Turntable

from ddcs_ros.control.experiment import Recording


def lose_first(run, how_many, sender, flag):
    """Lose, for each hearer, that many of the heartbeats in which `flag` is set."""
    counts = {}

    def loses(beat, hearer):
        if beat.node == sender and getattr(beat, flag):
            counts[hearer] = counts.get(hearer, 0) + 1
            return counts[hearer] <= how_many
        return False

    run.loses = loses


@pytest.mark.parametrize("lost", [0, 1, 2])
@pytest.mark.parametrize(
    ("sender", "flag"), [("controller", "commanding"), ("collector", "released")]
)
def test_lost_heartbeats_leave_no_sample_unanswered_and_none_answered_in_two_ways(
    new_run, sender, flag, lost
):
    run = new_run(experiment={"gain": [[-1, -0.2]]})
    lose_first(run, lost, sender, flag)
    run.start().reach("holding").goes_on(1)
    answers = {}
    for time, values in run.plant.commands:
        assert answers.setdefault(time, values) == values
    assert set(np.diff(list(answers))) == {50_000_000}


@pytest.mark.parametrize(
    ("sender", "flag"), [("controller", "commanding"), ("collector", "released")]
)
def test_the_limits_are_watched_throughout(new_run, sender, flag):
    run = new_run().start()
    lose_first(run, 2, sender, flag)
    run.until(lambda: getattr(run[sender].role.beat, flag))
    run.reading = [5.1, 0]
    assert run.until(lambda: run.plant.is_safe) <= 0.025


def test_the_last_samples_command_goes_out_before_the_data_are_looked_at(new_run, monkeypatch):
    run, answered = new_run(), []
    look = Recording.dataset

    def note(recording):
        answered.append(len(run.plant.commands))
        return look(recording)

    monkeypatch.setattr(Recording, "dataset", note)
    run.start().reach("solving")
    assert answered == [121]


def test_an_unstable_plant_waits_for_start_and_stays_in_place_while_the_solver_works(new_run):
    experiment = {"gain": [[-6, -2]], "offset": 0, "autostart": False}
    run = new_run(InvertedPendulum(), experiment=experiment, problem={"target_mean": [0.5, 0]})
    run.frozen = True
    run.start().reach("waiting", "start service").wait(20)
    assert not run.plant.commands
    assert run["watchdog"].role.start() == (True, "Starting.")
    run.reach("solving").goes_on(5)
    assert np.abs(run.plant.state).max() < 0.01
    run.frozen = False
    run.solve()
    run.reach("holding").goes_on(3)
    assert run.plant.state[0] == pytest.approx(0.5, abs=0.02)
    assert not run["watchdog"].role.start()[0]


def test_without_hold_it_ends_in_the_safe_input(new_run):
    run = new_run(safety={"on_finish": "safe_input"}).start()
    assert run.end() == {0}
    assert run.plant.is_safe
    assert run.statuses[-1].phase == "done"


def test_nodes_that_first_saw_different_turns_agree_on_the_heading(new_run):
    signals = {
        "states": ["position/x", "orientation/yaw", "linear/x", "angular/z"],
        "inputs": ["linear/x", "angular/z"],
        "state_type": "nav_msgs/Odometry",
        "command_type": "geometry_msgs/Twist",
    }
    run = new_run(
        Turntable([0, 3.1]),
        signals=signals,
        experiment={"amplitude": 0.5, "offset": 0},
        problem={
            "horizon": 40,
            "target_mean": [1, 4, 0, 0],
            "target_covariance": [1e-3, 1e-3, 0.01, 0.01],
        },
        limits={"state_min": None, "state_max": None},
    )
    run.start("watchdog", "collector").wait(1)
    run.plant.positions[1] = 3.2  # the controller will first read this as -3.08
    run.start("controller", "synthesizer").reach("holding").goes_on(3)
    np.testing.assert_allclose(run.plant.positions, [1, 4], atol=0.02)


class LateSpring(Spring):
    delay = 0.075


def test_with_memory_it_lands_takes_a_goal_under_load_and_runs_again_from_its_file(new_run):
    changes = {
        "signals": {"states": ["mass/position"]},
        "experiment": {"samples": 300, "gain": [[-0.5]]},
        "problem": {"horizon": 40, "target_mean": [1], "target_covariance": 1e-4},
        "limits": {"state_min": -5, "state_max": 5},
    }
    run = new_run(LateSpring(), **changes).start().reach("holding")
    assert run.plant.state[0] == pytest.approx(1, abs=0.03)
    run.plant.load = -0.2
    run.goes_on(10)
    assert run.plant.state[0] == pytest.approx(1, abs=0.005)
    assert run.steer([0.2]).success
    run.stop()
    assert run.json("schedule.json")["format"] == 2
    rows = run.table("episodes.csv")
    for episode, (name, goal) in enumerate((("schedule.json", 1), ("schedule-1.json", 0.2))):
        planned, states = np.ravel(run.json(name)["means"]), rows[rows[:, 0] == episode, 3]
        assert planned[0] == pytest.approx(states[0], abs=1e-5)
        assert planned[-1] == pytest.approx(goal, abs=0.01)
        assert np.abs(states - planned).max() < 0.03
    waited = (rows[0, 2] - run.table("experiment.csv")[-1, 0]) / 0.05
    assert waited == pytest.approx(round(waited), abs=0.01), "the grid moved"

    again = new_run(LateSpring(), **changes, schedule=str(run.folder.path / "schedule.json"))
    again.start().reach("holding")
    assert again.plant.state[0] == pytest.approx(1, abs=0.03)
    assert "no data" in again.steer([0]).message
    assert not again.folder.experiment.exists()
