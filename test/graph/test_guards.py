"""Every way in which a run can go wrong must end in the safe input, a reason and a full folder."""

import contextlib
import math
import signal

import numpy as np
import psutil
import pytest
from support.bench_plant import CONFIG, SAFE_INPUT
from support.rig import NODES

PHASES = ("collecting", "solving", "steering", "holding")
LEARNING, CONTROLLING = PHASES[:2], PHASES[2:]


def reach(rig, plant, phase, **changes):
    """Start a run, and keep it in `phase`."""
    lasting = {
        "collecting": {"experiment": {"samples": 5000}},
        "solving": {"experiment": {"samples": None, "autostart": False}},
        "steering": {"experiment": {"samples": None}, "problem": {"horizon": 1000}},
        "holding": {"experiment": {"samples": None}},
    }
    rig.configure(CONFIG, **lasting[phase], **changes)
    rig.start()
    if phase == "solving":
        rig.status("waiting", "start service")
        rig.freeze_solver()
        assert rig.call("start").success
    rig.status(phase)
    commands_flow(rig, plant)


def commands_flow(rig, plant, count=3):
    before = len(plant.commands)
    rig.until(lambda: len(plant.commands) >= before + count, "more commands")
    assert SAFE_INPUT not in plant.inputs


def assert_safe_end(rig, plant, phase, saying, survivors=NODES):
    rig.status("aborted", saying)
    assert set(rig.exits(*survivors).values()) == {1}
    rig.until(lambda: plant.is_safe, "the safe input")
    inputs = plant.inputs[:, 0]
    assert (np.abs(inputs) <= 8).all()
    assert (inputs[np.argmax(inputs == SAFE_INPUT) :] == SAFE_INPUT).all(), "something resumed"
    assert saying in rig.json("outcome.json")["reason"]
    assert len(rig.table("experiment.csv")) >= 2
    expected = {"config.yaml", "report.html"}
    if phase in CONTROLLING:
        expected |= {"schedule.json", "episodes.csv"}
    assert expected <= {path.name for path in rig.output.iterdir()}


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


FAULTS = {
    "went silent": lambda rig, plant: setattr(plant, "silent", True),
    "not finite": lambda rig, plant: setattr(plant, "reading", [0, math.nan]),
    "past limits.state_max": lambda rig, plant: setattr(plant, "reading", [5.1, 0]),
    "jumped back": lambda rig, plant: setattr(plant, "time", plant.time - 100 * 10**9),
    "stop service": lambda rig, plant: rig.call("stop"),
    "Ctrl-C": lambda rig, plant: [
        p.send_signal(signal.SIGINT) for p in [*rig.processes.values()] * 2
    ],
    "SIGTERM": lambda rig, plant: [p.terminate() for p in rig.processes.values()],
}


@pytest.mark.parametrize("phase", PHASES)
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_gives_the_safe_input(rig, plant, fault, phase):
    reach(rig, plant, phase)
    FAULTS[fault](rig, plant)
    assert_safe_end(rig, plant, phase, fault)


NEEDED = [(role, phase) for role in ("watchdog", "controller") for phase in PHASES]
NEEDED += [(role, phase) for role in ("collector", "synthesizer") for phase in LEARNING]


@pytest.mark.parametrize("death", ["SIGKILL", "SIGSTOP"])
@pytest.mark.parametrize(("role", "phase"), NEEDED)
def test_losing_a_needed_node_gives_the_safe_input(rig, plant, role, phase, death):
    reach(rig, plant, phase)
    solver = rig.solver()
    rig.processes[role].send_signal(getattr(signal, death))
    survivors = [other for other in NODES if other != role]
    assert_safe_end(rig, plant, phase, f"The {role} went silent", survivors)
    if death == "SIGSTOP":
        rig.processes[role].send_signal(signal.SIGCONT)
        if role != "synthesizer":  # it commands nothing, and waits for its link to come back
            assert_safe_end(rig, plant, phase, f"The {role} went silent")
    elif role == "synthesizer":
        with contextlib.suppress(psutil.NoSuchProcess):
            solver.resume()
        rig.until(lambda: has_ended(solver), "its solver's end")


@pytest.mark.parametrize("death", ["SIGKILL", "SIGSTOP"])
@pytest.mark.parametrize("phase", CONTROLLING)
def test_the_controller_carries_on_without_the_nodes_that_learn(rig, plant, phase, death):
    reach(rig, plant, phase)
    for role in ("collector", "synthesizer"):
        rig.processes[role].send_signal(getattr(signal, death))
    commands_flow(rig, plant, count=120)  # six seconds: longer than any node's patience
    assert "synthesizer is out of reach" in rig.steer([0, 0]).message
    rig.call("stop")
    assert_safe_end(rig, plant, phase, "stop service", ("watchdog", "controller"))


@pytest.mark.parametrize("role", NODES)
def test_a_signal_to_one_node_stops_them_all(rig, plant, role):
    reach(rig, plant, "holding")
    rig.processes[role].terminate()
    assert_safe_end(rig, plant, "holding", "SIGTERM")


@pytest.mark.parametrize(("name", "saying"), [("SIGTSTP", "Ctrl-Z"), ("SIGQUIT", "SIGQUIT")])
def test_the_terminals_other_keys_stop_the_plant_too(rig, plant, name, saying):
    reach(rig, plant, "holding")
    for process in rig.processes.values():
        process.send_signal(getattr(signal, name))
    assert_safe_end(rig, plant, "holding", saying)


HANGS_ONCE = """
import os, signal
from ddcs_ros.nodes import controller, process

class Hanging(controller.Controller):
    hung = False

    def {hook}(self, argument):
        if self.beat.done > 10 and not self.hung:
            self.hung = True
            os.kill(os.getpid(), signal.SIGSTOP)
        return super().{hook}(argument)

process.run(Hanging)
"""


@pytest.mark.parametrize("hook", ["tick", "heard", "law"])
def test_a_hang_inside_a_callback_lets_no_stale_command_out(rig, plant, hook):
    rig.configure(CONFIG, experiment={"samples": None}, problem={"horizon": 1000})
    command = rig.node_command("controller")
    command[1:3] = ["-c", HANGS_ONCE.format(hook=hook)]
    controller = rig.spawn("controller", command)
    others = [role for role in NODES if role != "controller"]
    rig.start(*others)
    rig.status("aborted", "The controller went silent")
    rig.exits(*others)
    controller.send_signal(signal.SIGCONT)
    assert_safe_end(rig, plant, "steering", "The controller went silent")


def test_the_idle_controller_gives_the_safe_input_if_no_other_node_is_left(rig, plant):
    reach(rig, plant, "collecting")
    for role in ("collector", "watchdog"):
        rig.processes[role].kill()
    assert_safe_end(rig, plant, "collecting", "The watchdog went silent", ["controller"])


def test_a_solver_that_dies_ends_the_run(rig, plant):
    reach(rig, plant, "solving")
    rig.solver().kill()
    assert_safe_end(rig, plant, "solving", "The solver failed")


@pytest.mark.parametrize("role", ["controller", "watchdog"])
def test_a_node_started_late_neither_joins_nor_disturbs(rig, plant, role):
    reach(rig, plant, "holding")
    rig.spawn("late", rig.node_command(role, {"output": rig.folder / "other"}))
    assert rig.exits("late") == {"late": 1}
    assert "Another run is under way" in rig.log("late")
    commands_flow(rig, plant)
    assert "aborted" not in {status.phase for status in rig.statuses}


@pytest.mark.parametrize("death", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_ending_ddcs_run_stops_the_plant(rig, plant, death):
    supervisor = rig.ddcs_run()
    rig.status("holding")
    supervisor.send_signal(getattr(signal, death))
    assert rig.exits()["ddcs"] == (-9 if death == "SIGKILL" else 1)
    rig.until((rig.output / "report.html").exists, "the report")
    assert plant.is_safe
    assert "Stopped by" in rig.json("outcome.json")["reason"]
