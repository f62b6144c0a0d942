"""Clocks, and messages that are late, lost or repeated."""

from itertools import product

import numpy as np
import pytest
from support.bench import Base, Spring

BASE = {
    "signals": {
        "states": ["position/x", "orientation/yaw", "linear/x", "angular/z"],
        "inputs": ["linear/x", "angular/z"],
        "state_type": "nav_msgs/Odometry",
        "command_type": "geometry_msgs/TwistStamped",
    },
    "experiment": {"samples": 5000, "amplitude": 0.2, "offset": 0},
    "problem": {"target_mean": [1, 0, 0, 0], "target_covariance": 1e-3},
    "limits": {"state_min": None, "state_max": None},
}


def false_transitions(run):
    """Of a run on an ideal plant, once it is over. Also gives the number of all transitions."""
    rows = run.table("experiment.csv")
    begins = np.flatnonzero(~np.isnan(rows[:, -1]))
    reached = [run.plant.reached(rows[k, 1:3], rows[k, 3:], 0.05) for k in begins]
    return (np.abs(rows[begins + 1, 1:3] - reached).max(axis=1) > 1e-9).sum(), len(begins)


@pytest.mark.parametrize("period", [0.05, 0.025])
def test_lost_and_repeated_states_make_no_false_transition(new_run, period):
    run = new_run(
        Spring(ideal=True), period=period, problem={"horizon": 100}, safety={"timeout": 1}
    )
    run.loss = run.repeats = 0.05
    run.start().reach("holding").stop()
    assert false_transitions(run) == (0, 120)
    assert np.isnan(run.table("experiment.csv")[:-1, -1]).any(), "no message was lost"
    episode = run.table("episodes.csv")
    np.testing.assert_allclose(episode[:, 2] - episode[0, 2], 0.05 * episode[:, 1], atol=0.026)
    assert episode[-1, 1] >= 98
    assert period < 0.05 or len(episode) < 101


def test_the_clamped_input_is_what_is_recorded(run_in):
    experiment = {"signal": "gaussian", "amplitude": 8, "samples": 30}
    run = run_in("solving", Spring(ideal=True), experiment=experiment)
    run.stop()
    assert false_transitions(run) == (0, 30)
    assert (
        np.nanmax(np.abs(run.table("experiment.csv")[:, -1])) == np.abs(run.plant.inputs).max() == 8
    )


def false_after_ten_stalls(run_in, seconds, period):
    """The robot's driver, or the link, stalls just as a command is on its way."""
    run = run_in("collecting", Spring(ideal=True), period=period, safety={"timeout": 1})
    send = run.command

    def stall_once(values):
        run.command, end = send, run.time + 1e9 * seconds
        for step in np.arange(0, seconds + 0.005, 0.005):
            for delay in ("state_delay", "command_delay"):
                run.after(step, lambda d=delay: setattr(run, d, max(end - run.time, 0) / 1e9))
        run.command_delay = seconds
        send(values)

    for _ in range(10):
        run.command = stall_once
        run.wait(1)
    run.stop()
    false, total = false_transitions(run)
    assert total > 150
    return false


@pytest.mark.parametrize(
    ("seconds", "period"), [(0.04, 0.025), *product([0.07, 0.11], [0.05, 0.025])]
)
def test_a_command_that_is_held_up_with_the_states_makes_no_transition(run_in, seconds, period):
    assert false_after_ten_stalls(run_in, seconds, period) == 0


def test_a_stall_that_ends_before_the_next_state_spoils_one_transition_at_most(run_in):
    """It cannot be seen. test_late_commands.py shows that a few such do not sway the fit."""
    assert 0 < false_after_ten_stalls(run_in, 0.04, 0.05) <= 10


def test_a_lasting_delay_makes_no_transitions_and_ends_the_experiment(run_in):
    run = run_in("collecting", Spring(ideal=True))
    run.state_delay = 0.04
    assert run.end() == {1}
    assert "on time" in run.statuses[-1].reason
    assert false_transitions(run)[0] == 0


@pytest.mark.parametrize("phase", ["collecting", "holding"])
def test_states_that_have_become_late_are_not_acted_on(run_in, phase):
    run = run_in(phase, safety={"timeout": 0.5})
    run.state_delay, before = 0.2, len(run.plant.commands)
    assert run.until(lambda: run.plant.is_safe) <= 0.6
    assert len(run.plant.commands) == before + 1
    assert "s later than they did" in run.reach("aborted").statuses[-1].reason


def test_after_a_short_stall_only_the_newest_states_are_answered(run_in):
    run = run_in("holding", safety={"timeout": 0.5})
    run["controller"].stall(0.24)
    before = len(run.plant.commands)
    run.wait(0.241)
    assert len(run.plant.commands) - before <= 2
    run.goes_on(1)


def test_a_delay_that_was_there_from_the_start_is_part_of_the_plant(new_run):
    run = new_run()
    run.state_delay = 0.1
    run.start().reach("holding").goes_on(3)
    assert run.plant.state[0] == pytest.approx(1, abs=0.03)


def test_a_clock_that_is_coarser_than_the_sample_time_will_do(new_run):
    run = new_run(
        period=0.01,
        sim_time=True,
        sample_time=0.02,
        experiment={"samples": 300},
        problem={"horizon": 50},
    )
    run.clock_step = 0.1
    run.start().reach("holding").goes_on(2)
    assert run.plant.state[0] == pytest.approx(1, abs=0.03)
    run.stop()
    assert len(run.table("experiment.csv")) == 301


@pytest.mark.parametrize("sim_time", [False, True])
def test_use_sim_time_is_advised_only_if_it_is_off(run_in, sim_time):
    run = run_in("collecting", sim_time=sim_time, period=0.01)
    run.state_delay = 0.045
    run.end()
    assert "on time" in run.statuses[-1].reason
    assert ("use_sim_time" in run.statuses[-1].reason) != sim_time


def test_stamps_that_only_step_with_a_coarse_clock_are_named(new_run):
    run = new_run(period=0.01, sim_time=True, sample_time=0.02, safety={"timeout": 0.5})
    run.clock_step, encode = 0.1, run.encode
    run.encode = lambda plant, values, _: encode(plant, values, run.ros_time())
    run.start().end()
    assert "Publish /clock faster" in run.statuses[-1].reason


@pytest.mark.parametrize("robot_clock", [0, 3 * 10**18])
def test_stamps_follow_the_robots_clock_whoever_sends(new_run, robot_clock):
    run = new_run(Base(), **BASE)
    run.robot_clock = robot_clock
    run.start().reach("collecting").goes_on(1)
    run["collector"].running = False
    run.end()
    for name in ("collector", "watchdog"):
        assert run[name].sent
        assert all(abs(stamp - time - robot_clock) < 1e6 for time, stamp in run[name].sent)


@pytest.mark.parametrize(("loss", "target"), [(0.3, [0.001, 0.01]), (0.07, 1e-9)])
def test_a_refusal_of_data_in_short_runs_leads_with_their_cause(new_run, loss, target):
    changes = {"experiment": {"samples": 60}, "problem": {"target_covariance": target}}
    run = new_run(period=0.05, safety={"timeout": 1}, **changes)
    run.loss = loss
    run.start().end()
    assert (
        "of the samples were lost, late or answered late" in run.statuses[-1].reason.split("\n")[0]
    )
