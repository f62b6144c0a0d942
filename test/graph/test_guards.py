"""Each kind of guard once, on real processes. test/control/runs has every fault in every phase."""

import contextlib
import signal

import numpy as np
import psutil
import pytest
from support.bench import SAFE_INPUT, Servo
from support.bench_plant import CONFIG, BenchPlant

DEPLOYED = ("watchdog", "controller")


@pytest.fixture
def holding(rig, plant, stored_schedule):
    rig.configure(CONFIG, schedule=stored_schedule)
    rig.start(*DEPLOYED)
    rig.status("holding")


def commands_flow(rig, plant, count=3):
    before = len(plant.commands)
    rig.until(lambda: len(plant.commands) >= before + count or plant.is_safe, "more commands")
    assert SAFE_INPUT not in plant.inputs


def assert_safe_end(
    rig, plant, saying, survivors=DEPLOYED, files=("schedule.json", "episodes.csv")
):
    rig.status("aborted", saying)
    assert set(rig.exits(*survivors).values()) == {1}
    rig.until(lambda: plant.is_safe, "the safe input")
    inputs = plant.inputs[:, 0]
    assert (np.abs(inputs) <= 8).all()
    assert (inputs[np.argmax(inputs == SAFE_INPUT) :] == SAFE_INPUT).all(), "something resumed"
    assert saying in rig.json("outcome.json")["reason"]
    assert {"config.yaml", "report.html", *files} <= {path.name for path in rig.output.iterdir()}


@pytest.mark.parametrize(
    ("fault", "value", "saying"),
    [("silent", True, "went silent"), ("reading", [5.1, 0], "past limits.state_max")],
)
def test_a_fault_of_the_sensor_gives_the_safe_input(rig, plant, holding, fault, value, saying):
    setattr(plant, fault, value)
    assert_safe_end(rig, plant, saying)


def test_a_jam_gives_the_safe_input(rig, plant, holding):
    plant.physics.jam_at(0.6)
    commands = len(plant.commands)
    rig.until(lambda: plant.is_safe or len(plant.commands) > commands + 60, "3 s of commands")
    assert plant.is_safe
    assert_safe_end(rig, plant, "jammed")


def test_the_watchdog_gives_the_safe_input_for_a_controller_that_hangs(rig, plant, holding):
    """It hangs between two commands. test/control/runs has the hang while sending one."""
    plant.after_command.append(lambda: rig.processes["controller"].send_signal(signal.SIGSTOP))
    assert_safe_end(rig, plant, "The controller went silent", ["watchdog"])
    rig.processes["controller"].send_signal(signal.SIGCONT)
    assert_safe_end(rig, plant, "The controller went silent")


def test_the_watchdog_may_stall_but_not_die(rig, plant, stored_schedule):
    rig.configure(CONFIG, schedule=stored_schedule, safety={"timeout": 0.6})
    rig.start(*DEPLOYED)
    rig.status("holding")
    watchdog = rig.processes["watchdog"]
    watchdog.send_signal(signal.SIGSTOP)
    commands_flow(rig, plant, count=25)
    watchdog.send_signal(signal.SIGCONT)
    commands_flow(rig, plant, count=20)
    watchdog.kill()
    assert_safe_end(rig, plant, "The watchdog went silent", ["controller"])


def test_a_late_node_gives_way_and_a_second_ctrl_c_cuts_nothing_short(rig, plant, holding):
    rig.fork("late", rig.node_command("controller", {"output": rig.folder / "other"}))
    assert rig.exits("late") == {"late": 1}
    assert "Another run is under way" in rig.log("late")
    commands_flow(rig, plant)
    for role in DEPLOYED * 2:
        rig.processes[role].send_signal(signal.SIGINT)
    assert_safe_end(rig, plant, "Ctrl-C")


@pytest.mark.parametrize(
    ("name", "saying"),
    [("SIGTERM", "SIGTERM"), ("SIGTSTP", "Ctrl-Z"), ("SIGQUIT", "SIGQUIT"), ("SIGHUP", "SIGHUP")],
)
def test_the_other_signals_end_a_run_as_ctrl_c_does(rig, plant, holding, name, saying):
    for process in rig.processes.values():
        process.send_signal(getattr(signal, name))
    assert_safe_end(rig, plant, saying)


def has_ended(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.parametrize("death", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_ending_ddcs_run_stops_the_plant(rig, plant, stored_schedule, death):
    supervisor = rig.ddcs_run("--schedule", stored_schedule)
    rig.status("holding")
    rig.until(lambda: rig.node.count_publishers("markers"), "the viewer")
    [viewer] = [p for p in psutil.Process(supervisor.pid).children() if p.name() == "viewer"]
    supervisor.send_signal(getattr(signal, death))
    assert rig.exits()["ddcs"] == (-9 if death == "SIGKILL" else 1)
    rig.until((rig.output / "report.html").exists, "the report")
    assert plant.is_safe
    assert "Stopped by" in rig.json("outcome.json")["reason"]
    assert not (rig.output / "experiment.csv").exists()
    rig.until(lambda: has_ended(viewer), "the viewer's end")


def test_a_solver_that_dies_ends_the_run(rig, plant):
    rig.configure(CONFIG, experiment={"samples": 15, "autostart": False})
    rig.start()
    rig.status("waiting", "start service")
    solver = rig.freeze_solver()
    assert not plant.commands
    assert rig.call("start").success
    rig.status("solving")
    solver.kill()
    assert_safe_end(rig, plant, "The solver failed", rig.processes, ["experiment.csv"])


def test_the_solver_does_not_outlive_the_synthesizer(rig):
    rig.start("synthesizer")
    solver = rig.solver()
    rig.processes["synthesizer"].kill()
    rig.until(lambda: has_ended(solver), "the solver's end")


def test_the_watchdog_keeps_a_joint_where_it_is_when_the_collector_dies(rig):
    plant = BenchPlant(rig, Servo(1.5))
    experiment = {"samples": 5000, "amplitude": 0.05, "offset": 1.5}
    rig.configure(CONFIG, experiment=experiment, safety={"safe_input": None})
    rig.start()
    rig.until(lambda: len(plant.commands) > 10)
    rig.processes["collector"].kill()
    rig.status("aborted", "The collector went silent")
    assert set(rig.exits("watchdog", "controller").values()) == {1}
    assert plant.inputs.min() > 1.4
    assert plant.inputs[-1, 0] == 1.5
    assert "force = hold" in rig.log("watchdog")
