"""Every way in which a run can go wrong must end in the safe input, a reason and full tables."""

import math
from concurrent.futures import BrokenExecutor

import numpy as np
import pytest
from support.bench import SAFE_INPUT
from support.simulated_run import NODES

PHASES = ("collecting", "solving", "steering", "holding")
LEARNING, CONTROLLING = PHASES[:2], PHASES[2:]
TIMEOUT, SAMPLE_TIME = 0.15, 0.05


def commander(phase):
    return "collector" if phase in LEARNING else "controller"


def assert_safe_end(run, phase, saying, within=TIMEOUT + 2 * SAMPLE_TIME):
    assert run.until(lambda: run.plant.is_safe) <= within
    assert run.end() == {1}
    assert saying in run.statuses[-1].reason
    inputs = run.plant.inputs[:, 0]
    assert (np.abs(inputs) <= 8).all()
    assert (inputs[np.argmax(inputs == SAFE_INPUT) :] == SAFE_INPUT).all(), "something resumed"
    survivors = [process.role for process in run.processes.values() if process.role.may_leave]
    assert any(role.peers.closes_folder() for role in survivors)
    if run["collector"].role.may_leave:
        assert len(run.table("experiment.csv")) >= 2
    if phase in CONTROLLING:
        assert run.json("schedule.json")
        assert not run["controller"].role.may_leave or len(run.table("episodes.csv")) >= 2


def interrupt(run, reason, names=NODES):
    for name in names:
        run[name].role.abort(reason)


FAULTS = {
    "went silent": lambda run: setattr(run, "silent", True),
    "not finite": lambda run: setattr(run, "reading", [0, math.nan]),
    "past limits.state_max": lambda run: setattr(run, "reading", [5.1, 0]),
    "jumped back": lambda run: setattr(run, "robot_clock", run.robot_clock - 100 * 10**9),
    "jumped forward": lambda run: setattr(run, "robot_clock", run.robot_clock + 100 * 10**9),
    "stop service": lambda run: interrupt(run, "Stopped by the stop service.", ["watchdog"]),
    "Ctrl-C": lambda run: interrupt(run, "Stopped by Ctrl-C.", NODES * 2),
    "SIGTERM": lambda run: interrupt(run, "Stopped by SIGTERM.", NODES[::-1]),
}


@pytest.mark.parametrize("phase", PHASES)
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_gives_the_safe_input(run_in, fault, phase):
    run = run_in(phase)
    FAULTS[fault](run)
    assert_safe_end(run, phase, fault)


@pytest.mark.parametrize("role", NODES)
def test_a_signal_to_one_node_stops_them_all(run_in, role):
    run = run_in("holding")
    interrupt(run, "Stopped by SIGTERM.", [role])
    assert_safe_end(run, "holding", "SIGTERM")


NEEDED = [(role, phase) for role in ("watchdog", "controller") for phase in PHASES]
NEEDED += [(role, phase) for role in ("collector", "synthesizer") for phase in LEARNING]


@pytest.mark.parametrize("death", ["killed", "hung"])
@pytest.mark.parametrize(("role", "phase"), NEEDED)
def test_losing_a_needed_node_gives_the_safe_input(run_in, role, phase, death):
    run = run_in(phase)
    if death == "killed":
        run[role].running = False
    else:
        run[role].stall(20)
    allowed = TIMEOUT if role == commander(phase) else 5 if role == "synthesizer" else 2.5
    if role == "synthesizer":  # it commands nothing, and would wait for its link to come back
        run.after(19, setattr, run[role], "running", False)
    assert_safe_end(run, phase, f"The {role} went silent", allowed + 2 * SAMPLE_TIME)


IDLE = [(role, phase) for role in NODES for phase in PHASES if role != commander(phase)]


@pytest.mark.parametrize(("role", "phase"), IDLE)
def test_a_node_that_is_not_commanding_may_stall_for_two_seconds(run_in, role, phase):
    run = run_in(phase)
    for seconds in (0.4, 2.0, 2.0):
        run[role].stall(seconds)
        run.goes_on(seconds + 0.37)


@pytest.mark.parametrize("role", ["watchdog", "controller", "synthesizer"])
@pytest.mark.parametrize("moment", [0.1, 0.25, 6.1, 6.3, 6.5])
def test_a_stall_at_the_start_or_just_before_the_hand_over_does_no_harm(new_run, role, moment):
    run = new_run().start()
    run.wait(moment)
    assert not run["controller"].role.beat.commanding
    run[role].stall(2)
    run.reach("holding").goes_on(1)


@pytest.mark.parametrize("role", ["collector", "controller"])
def test_a_node_that_stalls_while_the_last_one_joins_only_delays_the_start(new_run, role):
    run = new_run().start("watchdog", "controller", "collector")
    run.wait(1)
    run[role].stall(4)
    run.wait(2)
    run.start("synthesizer").wait(1.9)
    assert not run.plant.commands
    run.reach("holding").goes_on(1)


def test_the_idle_controller_stands_in_for_a_watchdog_that_is_held_up(run_in):
    run = run_in("collecting")
    run["watchdog"].stall(2)
    run["collector"].running = False
    assert_safe_end(run, "collecting", "The collector went silent")


def test_the_idle_controller_gives_the_safe_input_if_no_other_node_is_left(run_in):
    run = run_in("collecting")
    for role in ("collector", "watchdog"):
        run[role].running = False
    run.after(10, setattr, run["synthesizer"], "running", False)
    assert_safe_end(run, "collecting", "The collector went silent")


@pytest.mark.parametrize("death", ["killed", "hung"])
@pytest.mark.parametrize("phase", CONTROLLING)
def test_the_controller_carries_on_without_the_nodes_that_learn(run_in, phase, death):
    run = run_in(phase)
    for role in ("collector", "synthesizer"):
        if death == "killed":
            run[role].running = False
        else:
            run[role].stall(7)
    run.goes_on(6)
    assert "synthesizer is out of reach" in run.steer([0, 0]).message
    run.goes_on(2)
    FAULTS["stop service"](run)
    assert_safe_end(run, phase, "stop service")


@pytest.mark.parametrize("hook", ["tick", "heard", "law"])
def test_a_hang_inside_a_callback_lets_no_stale_command_out(run_in, hook):
    run = run_in("steering")
    process = run["controller"]
    usual = getattr(process.role, hook)

    def hang_once(argument):
        setattr(process.role, hook, usual)
        process.hang(1)
        return usual(argument)

    setattr(process.role, hook, hang_once)
    assert_safe_end(run, "steering", "The controller went silent", within=2)


def test_a_solver_that_dies_ends_the_run(run_in):
    run = run_in("solving")
    run.solutions[0][0].set_exception(BrokenExecutor())
    assert_safe_end(run, "solving", "The solver failed")


@pytest.mark.parametrize("role", ["controller", "watchdog"])
def test_a_node_started_late_neither_joins_nor_disturbs(run_in, role):
    run = run_in("holding")
    run.start(f"late {role}").goes_on(4)
    late = run[f"late {role}"]
    assert not late.running
    assert not late.sent
    assert "Another run is under way" in late.role.beat.reason
    assert "aborted" not in {status.phase for status in run.statuses}


def test_nodes_that_disagree_do_not_begin(new_run):
    run = new_run().start("watchdog")
    run.start("controller", config=run.config.model_copy(update={"sample_time": 0.1}))
    assert run.end() == {2}
    assert "differ in sample_time" in run.statuses[-1].reason
    assert not run.plant.commands


@pytest.mark.parametrize(
    ("period", "states", "sayings"),
    [
        (0.2, None, ["too slow", "5 Hz", "20 Hz"]),
        (1000, None, ["joint_states is silent"]),
        (0.025, ["mas/position", "mass/velocity"], ["has mas/position", "Seen: mass/position"]),
    ],
)
def test_a_sensor_that_will_not_do_is_named_and_nothing_is_sent(new_run, period, states, sayings):
    run = new_run(period=period, signals={"states": states} if states else {}).start()
    assert run.end() == {1}
    reason = run.statuses[-1].reason
    assert all(saying in reason for saying in ["connect_timeout", *sayings]), reason
    assert not run.plant.commands


@pytest.mark.parametrize(
    ("problem", "saying"),
    [({"initial_mean": [3, 0]}, "is not steered"), ({"target_mean": [1, 1]}, "no equilibrium")],
)
def test_a_plan_that_does_not_fit_is_never_run(new_run, problem, saying):
    run = new_run(problem=problem).start()
    assert run.end() == {1}
    assert saying in run.statuses[-1].reason
    assert run.plant.is_safe
    assert not run.folder.episodes.exists()


@pytest.mark.parametrize(("samples", "most"), [(1000, 210), (None, 210), (30, 31)])
@pytest.mark.parametrize("noise", [0, 1e-3])
def test_an_inactive_controller_is_found_out_early(new_run, samples, most, noise):
    run = new_run(experiment={"samples": samples})
    rng, plant = np.random.default_rng(0), run.plant
    plant.active, plant.read = False, lambda: (0.3 + noise * rng.standard_normal(2)).tolist()
    assert run.start().end() == {1}
    assert run.statuses[-1].reason.startswith("The plant does not respond")
    assert run["collector"].role.beat.done <= most
    assert plant.is_safe
