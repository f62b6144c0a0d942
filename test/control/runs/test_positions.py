"""Plants that take positions: zero is no safe input for them, and no offset."""

import math

import numpy as np
import pytest
from support.bench import Servo

SERVO = {
    "experiment": {"amplitude": 0.05, "offset": None},
    "problem": {
        "target_mean": [1.8, 0],
        "target_covariance": [1e-4, 1e-2],
        "initial_covariance": 1e-4,
    },
    "limits": {"input_min": -3, "input_max": 3},
    "safety": {"safe_input": None},
}
NAMED = SERVO | {"signals": {"inputs": ["mass/position"]}}
UNNAMED = SERVO | {
    "signals": {"inputs": ["setpoint"]},
    "experiment": {"amplitude": 0.05, "offset": 1.5},
    "problem": SERVO["problem"] | {"input_reference": 1.8},
}
both_kinds = pytest.mark.parametrize("changes", [NAMED, UNNAMED], ids=["named", "by its offset"])


def stays(run, position, within):
    run.end()
    run.wait(1)
    assert run.plant.state[0] == pytest.approx(position, abs=within)
    assert run.plant.inputs.min() > 1.4, "it was sent towards zero"


@both_kinds
def test_on_finishing_the_joint_stays_where_it_is(new_run, changes):
    safety = {"safe_input": None, "on_finish": "safe_input"}
    run = new_run(Servo(1.5), **changes | {"safety": safety}).start()
    stays(run, 1.8, within=0.02)
    assert run.end() == {0}


ENDS = {
    "stop": lambda run, commander: run.stop(),
    "killed": lambda run, commander: setattr(run[commander], "running", False),
    "hung": lambda run, commander: run[commander].stall(1),
    "silent": lambda run, commander: setattr(run, "silent", True),
    "not finite": lambda run, commander: setattr(run, "reading", [math.nan, 0]),
    "wild reading": lambda run, commander: setattr(run, "reading", [-6, 0]),
}


@both_kinds
@pytest.mark.parametrize("end", ENDS)
@pytest.mark.parametrize(
    ("phase", "commander", "position", "within"),
    [("collecting", "collector", 1.5, 0.051), ("holding", "controller", 1.8, 0.01)],
)
def test_after_a_fault_it_stays_too(run_in, changes, end, phase, commander, position, within):
    run = run_in(phase, Servo(1.5), **changes)
    ENDS[end](run, commander)
    stays(run, position, within)
    final = run.plant.inputs[:, 0]
    assert len(set(final[-4:])) == 1, "the nodes disagree, or the safe input wanders"
    assert run["watchdog"].sent


@both_kinds
def test_a_jammed_joint_is_not_left_pushing(run_in, changes):
    run = run_in("holding", Servo(1.5), **changes)
    run.plant.jam_at(1.7)
    run.end()
    assert run.plant.inputs.max() > 1.9
    assert run.plant.inputs[-1, 0] == pytest.approx(1.7, abs=0.01)


def test_a_joint_that_sags_is_not_led_down(run_in):
    run = run_in("holding", Servo(1.5), **NAMED)
    run.plant.load = -0.03
    run.wait(3)
    run.stop()
    stays(run, 1.77, within=0.005)


@both_kinds
@pytest.mark.parametrize("node", ["controller", "watchdog"])
@pytest.mark.parametrize("stall", [7, 60])
def test_a_node_that_wakes_after_the_run_does_not_pull_the_joint_back(run_in, changes, node, stall):
    run = run_in("holding", Servo(1.5), **changes)
    run[node].stall(stall)
    run.wait(6.5)
    run.plant.command([2.5], run.time)  # another program has the arm now
    stays(run, 2.5, within=0.05)


@both_kinds
def test_the_joint_is_held_after_the_whole_computer_has_frozen(run_in, changes):
    run = run_in("holding", Servo(1.5), **changes)
    for process in run.processes.values():
        process.stall(4)
    before = len(run.plant.commands)
    stays(run, 1.8, within=0.01)
    assert len(run.plant.commands) > before


def test_a_run_that_refuses_to_steer_does_not_move_the_joint_to_hold_it(new_run, run_in):
    changes = UNNAMED | {"problem": UNNAMED["problem"] | {"initial_mean": [1.5, 0]}}
    learned = run_in("holding", Servo(1.5), **changes)
    learned.stop()
    run = new_run(Servo(2.6), **changes, schedule=str(learned.folder.path / "schedule.json"))
    assert run.start().end() == {1}
    assert "not steered" in run.statuses[-1].reason
    assert not run.plant.commands


def test_an_offset_that_only_the_collector_was_given_lasts_through_the_hand_over(new_run):
    changes = UNNAMED | {"safety": {"safe_input": "hold"}}
    others = new_run(Servo(1.5), **changes | {"experiment": {"offset": 0}}).config
    run = new_run(Servo(1.5), **changes).start("collector")
    run.start("watchdog", "controller", "synthesizer", config=others).reach("holding")
    assert run.plant.inputs.min() > 1.4


@pytest.mark.parametrize(
    "signals",
    [NAMED["signals"], {"inputs": ["mass"], "command_topic": "position_controller/commands"}],
)
def test_the_experiment_starts_from_where_the_joint_is(run_in, signals):
    run = run_in("solving", Servo(2.2), **SERVO, signals=signals)
    np.testing.assert_allclose(np.unique(run.plant.inputs), [2.15, 2.2, 2.25])


def test_a_joint_outside_its_input_limits_is_not_moved(new_run):
    run = new_run(Servo(3.5), **NAMED).start()
    assert run.end() == {1}
    assert "reads 3.5, outside its input limits" in run.statuses[-1].reason
    assert not run.plant.commands


def test_a_new_target_is_reached_without_a_detour(run_in):
    """Neither by the old target, nor because a model without memory takes its error for a load."""
    run = run_in("holding", Servo(1.5), **NAMED)
    assert run.steer([1.6, 0]).success
    before = len(run.plant.commands)
    assert run.steer([1.5, 0]).success
    assert 1.48 < run.plant.inputs[before:].min() < run.plant.inputs[before:].max() < 1.62


@pytest.mark.parametrize(
    ("changes", "saying"),
    [(NAMED, "mass/position = hold"), (UNNAMED | {"safety": {}}, "setpoint = 0.123")],
)
def test_the_safe_input_is_printed_before_anything_moves(run_in, changes, saying):
    run = run_in("collecting", Servo(1.5), **changes)
    [printed] = [time for time, text in run.log if "safe input" in text and saying in text]
    assert printed < run.plant.commands[0][0]


@pytest.mark.parametrize("safe_input", [None, 1.5])
@pytest.mark.parametrize(("offset", "warned"), [(None, True), (1.5, False)])
def test_a_leap_to_zero_is_announced_before_anything_moves(run_in, safe_input, offset, warned):
    changes = SERVO | {
        "signals": {"inputs": ["cmd"], "command_topic": "forward_position_controller/commands"},
        "experiment": {"amplitude": 0.05, "offset": offset},
        "limits": SERVO["limits"] | {"state_min": -50, "state_max": 50},
        "safety": {"safe_input": safe_input},
    }
    run = run_in("collecting", Servo(1.5), **changes)
    said = [time for time, text in run.log if "cmd about 0" in text and "experiment.offset" in text]
    assert len(said) == warned
    assert all(time < run.plant.commands[0][0] for time in said)


def hang_in_next_command(process, seconds, *, sent_first=False):
    def send(*command):
        del process.send_command
        if sent_first:
            process.send_command(*command)
        process.hang(seconds)
        if not sent_first:
            process.send_command(*command)

    process.send_command = send


@pytest.mark.parametrize("seconds", [0.3, 2, 60])
@pytest.mark.parametrize(
    ("phase", "node"), [("collecting", "collector"), ("holding", "controller")]
)
def test_a_command_that_leaves_after_the_watchdogs_hold_is_taken_back(run_in, phase, node, seconds):
    run = run_in(phase, safety={"safe_input": "hold"})
    if phase == "holding":
        run.plant.jam_at(0.5)
        run.wait(0.5)
    hang_in_next_command(run[node], seconds)
    run.end()
    resting = 0.25 if phase == "collecting" else 0.75
    assert run.plant.inputs[-1, 0] == pytest.approx(resting, abs=0.1)


def test_it_is_taken_back_too_if_the_node_hears_of_the_hold_before_its_own_tick(run_in):
    run = run_in("collecting", safety={"safe_input": "hold"})
    collector, watchdog = run["collector"], run["watchdog"]
    hang_in_next_command(collector, 2)
    run.until(lambda: not watchdog.running)
    collector.role.on_heartbeat(watchdog.role.beat)
    run.end()
    assert run.plant.inputs[-1, 0] == 0.25


def test_a_node_that_hung_just_after_its_command_does_not_pull_the_joint_back(run_in):
    run = run_in("holding", Servo(1.5), **NAMED)
    hang_in_next_command(run["controller"], 7, sent_first=True)
    run.after(6, lambda: run.plant.command([2.5], run.time))  # another program has the arm now
    stays(run, 2.5, within=0.05)


@pytest.mark.parametrize("fault", ["frozen", "late"])
def test_the_watchdog_does_not_pull_the_joint_back_to_an_old_reading(run_in, fault):
    problem = SERVO["problem"] | {"target_mean": [2.5, 0], "state_weight": [0, 1], "horizon": 40}
    safety = {"safe_input": None, "timeout": 0.5}
    run = run_in("steering", Servo(1.5), **NAMED | {"problem": problem, "safety": safety})
    if fault == "late":
        run.state_delay = 0.2
        run.every(0.025, lambda: setattr(run, "reading", [1.5, 0]))
    else:
        message = run.encode(run.plant, [1.5, 0], run.time + run.robot_clock)
        run.encode = lambda *_: message
    run.wait(0.3)
    run["controller"].running = False
    last = run.plant.inputs[-1, 0]
    run.end()
    assert run["watchdog"].sent
    assert run.plant.inputs[-1, 0] == last > 1.6
