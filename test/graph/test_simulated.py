"""The shipped examples, on the simulator."""

import re
import subprocess
import sys
from signal import SIGINT

import numpy as np
import psutil
import pytest
import yaml
from rcl_interfaces.srv import GetParameters
from std_msgs.msg import Float64MultiArray
from support.paper_run import assert_paper_run
from support.rig import NODES
from support.screen import Screen
from support.terminal import Terminal

from ddcs_ros.files.record import read_record
from ddcs_ros.files.shipped import shipped_config

PAPER = yaml.safe_load(shipped_config("double_integrator.yaml").read_text())
FEW = {"episodes": 3}


def test_the_demo_runs_the_papers_example_and_never_overwrites_it(tmp_path):
    command = [sys.executable, "-m", "ddcs_ros.cli", "demo", "--output", "a run: é"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert_paper_run(tmp_path / "a run: é")
    assert "collecting" in done.stderr
    assert "achieved" in done.stdout
    again = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert again.returncode == 2
    assert "already holds a run" in again.stderr


def test_parameters_override_the_file_and_show_it(rig):
    rig.configure(PAPER, simulator=FEW, experiment={"autostart": False})
    overrides = {"problem.horizon": 6, "problem.target_mean": "[1, 2]"}
    rig.start(*NODES, "simulator", parameters=overrides | {"simulator.B": "'[[0], [2]]'"})
    client = rig.node.create_client(GetParameters, "controller/get_parameters")
    rig.status("waiting", "start service")
    rig.until(client.service_is_ready)
    request = GetParameters.Request(names=["problem.horizon", "synthesis.method"])
    horizon, method = rig.result(client.call_async(request)).values
    assert (horizon.integer_value, method.string_value) == (6, "direct")
    rig.call("start")
    assert set(rig.exits().values()) == {0}
    schedule = rig.json("schedule.json")
    np.testing.assert_allclose(schedule["means"][6], [1, 2], atol=1e-8)
    np.testing.assert_allclose(schedule["model"]["B"], [[0], [2]], atol=1e-8)


@pytest.mark.parametrize(
    ("parameters", "saying"),
    [
        ({"problem.horizn": 5}, "Did you mean 'horizon'"),
        ({"use_sim": "false"}, "limits.input_min"),
        ({"config": "absent.yaml"}, "absent.yaml"),
    ],
)
def test_a_node_refuses_bad_parameters(rig, parameters, saying):
    rig.configure(PAPER)
    rig.start("collector", parameters=parameters)
    assert rig.exits() == {"collector": 2}
    assert saying in rig.log("collector")


def test_a_bad_configuration_gets_one_message(rig):
    rig.configure(PAPER, problem={"target_covariance": [[1, 2], [2, 1]]})
    rig.forks_ddcs = False
    rig.ddcs_run()
    assert rig.exits() == {"ddcs": 2}
    assert len(rig.log("ddcs").splitlines()) == 1
    assert "problem.target_covariance" in rig.log("ddcs")
    assert not rig.output.exists()


def test_ctrl_c_while_the_nodes_start_ends_them_cleanly(rig):
    rig.configure(PAPER)
    rig.forks_ddcs = False
    supervisor = rig.ddcs_run()
    rig.until(lambda: len(psutil.Process(supervisor.pid).children()) == 6)
    supervisor.send_signal(SIGINT)
    assert rig.exits() == {"ddcs": 1}
    assert "Stopped by Ctrl-C" in rig.log("ddcs")


@pytest.mark.parametrize("death", ["kill", "suspend"])
def test_ddcs_run_fails_when_the_simulator_does(rig, death):
    simulator = {"real_time": True, **FEW}
    experiment = {"samples": 5000, "gain": [-0.25, -1]}
    rig.configure(PAPER, simulator=simulator, safety={"timeout": 1.0}, experiment=experiment)
    supervisor = psutil.Process(rig.ddcs_run().pid)
    rig.status("collecting")
    [simulator] = [p for p in supervisor.children() if p.name() == "simulator"]
    getattr(simulator, death)()
    assert rig.exits() == {"ddcs": 1}
    assert "went silent" in rig.json("outcome.json")["reason"]
    assert not simulator.is_running()


@pytest.mark.parametrize("death", ["kill", "suspend"])
def test_ddcs_run_takes_no_notice_of_the_viewers_fate(rig, death):
    rig.configure(PAPER, simulator=FEW, experiment={"autostart": False})
    supervisor, screen = psutil.Process(rig.ddcs_run().pid), Screen(rig.node)
    rig.status("waiting", f"ddcs start --namespace {rig.namespace}")
    rig.until(lambda: {"target", "plant"} <= screen.layers, "the markers")
    assert screen.frames == {"map"}  # the simulator's frame_id counts episodes, and is no frame
    [viewer] = [p for p in supervisor.children() if p.name() == "viewer"]
    getattr(viewer, death)()
    rig.call("start")
    assert rig.exits() == {"ddcs": 0}
    assert "error:" not in rig.log("ddcs")
    assert not viewer.is_running()


def test_a_terminal_gets_a_bar_and_whole_lines_and_holds_up_no_node_while_it_is_stopped(rig):
    rig.configure(PAPER, simulator=FEW, experiment={"autostart": False})
    rig.environment["TERM"] = "xterm"
    with Terminal() as terminal:
        rig.terminal = terminal.path
        rig.ddcs_run()
        rig.until(lambda: "Recording in" in terminal.read())
        with terminal.stopped():
            rig.call("start")
            rig.until((rig.output / "report.html").exists, "the report")
            assert rig.json("outcome.json")["phase"] == "done"
        rig.until(lambda: terminal.read() and rig.processes["ddcs"].poll() is not None)
        assert rig.exits() == {"ddcs": 0}
        assert re.search(r"collecting [━╸╺ ]+ \d+/15", terminal.read())
        lines = terminal.lines()
    assert "solving" in lines
    assert lines[-1] == f"Report: {rig.output / 'report.html'}"
    assert not any("━" in line for line in lines)


def test_a_simulation_refuses_to_share_its_topics_with_a_robot(rig, plant):
    rig.configure(PAPER)
    rig.start("simulator")
    assert rig.exits() == {"simulator": 2}
    assert "must never move a robot" in rig.log("simulator")


@pytest.mark.parametrize("absolute", [False, True])
def test_a_simulation_cannot_command_a_robot_that_it_has_not_found(rig, absolute):
    """One that publishes nothing yet is never found. No node so much as offers its topic."""
    robot, heard = f"{rig.namespace}/command", []
    rig.node.create_subscription(Float64MultiArray, robot, heard.append, 10)
    rig.configure(PAPER, simulator=FEW, plant={"command_topic": robot if absolute else "command"})
    rig.start(*NODES, "simulator")
    watchdog = rig.processes["watchdog"]
    rig.until(lambda: rig.node.count_publishers(robot) or watchdog.poll() is not None)
    assert not rig.node.count_publishers(robot)
    assert set(rig.exits().values()) == {0}
    assert not heard


def test_the_pendulum_is_swung_up_by_practice(rig):
    rig.configure(yaml.safe_load(shipped_config("pendulum.yaml").read_text()), simulator=FEW)
    rig.start(*NODES, "simulator")
    rig.status("practising", "Trial 1")
    assert set(rig.exits().values()) == {0}
    assert rig.json("schedule.json")["evidence"] == "trials"
    [target] = read_record(rig.output).targets
    np.testing.assert_allclose(target.landings[:, 0], [2.9] * 3, atol=0.04)
