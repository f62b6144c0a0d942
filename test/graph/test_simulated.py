"""The shipped examples, on the simulator."""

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


@pytest.mark.parametrize("order", [1, -1])
def test_nodes_start_in_any_order(rig, order):
    rig.configure(PAPER, simulator=FEW)
    *early, last = (*NODES, "simulator")[::order]
    for role in early:
        rig.start(role)
        name = (role, rig.namespace)
        rig.until(lambda name=name: name in rig.node.get_node_names_and_namespaces(), role)
    rig.start(last)
    assert set(rig.exits().values()) == {0}
    assert_paper_run(rig.output, episodes=3)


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


def test_nodes_that_disagree_do_not_begin(rig):
    rig.configure(PAPER)
    rig.start("watchdog")
    rig.start("controller", parameters={"sample_time": 0.1})
    assert set(rig.exits().values()) == {2}
    assert "differ in sample_time" in rig.json("outcome.json")["reason"]


def test_a_bad_configuration_gets_one_message(rig):
    rig.configure(PAPER, problem={"target_covariance": [[1, 2], [2, 1]]})
    rig.ddcs_run()
    assert rig.exits() == {"ddcs": 2}
    assert len(rig.log("ddcs").splitlines()) == 1
    assert "problem.target_covariance" in rig.log("ddcs")
    assert not rig.output.exists()


@pytest.mark.parametrize(
    ("changes", "saying"),
    [
        ({"simulator": {"process_noise": 0.001}}, "robust"),
        ({"simulator": {"A": [[1, 0], [0, 0.5]], "initial_state": 0}}, "cart/position"),
    ],
)
def test_data_that_give_no_schedule_end_the_run(rig, changes, saying):
    rig.configure(PAPER, **changes)
    rig.ddcs_run()
    assert rig.exits() == {"ddcs": 1}
    assert saying in rig.json("outcome.json")["reason"]
    assert not (rig.output / "episodes.csv").exists()


@pytest.mark.parametrize("signal", ["gaussian", "prbs", "multisine"])
def test_with_no_length_set_exact_data_stop_early(rig, signal):
    experiment = {"samples": None, "signal": signal}
    rig.configure(PAPER, experiment=experiment, synthesis=None, simulator=FEW)
    rig.ddcs_run()
    assert rig.exits() == {"ddcs": 0}
    assert 5 <= len(rig.table("experiment.csv")) - 1 <= 20
    assert rig.json("schedule.json")["mean_cost"] == pytest.approx(47.3233397159)


def test_the_noisy_example_collects_until_it_can_promise_and_keeps_the_promise(rig):
    rig.config.write_text(shipped_config("noisy_carts.yaml").read_text())
    rig.ddcs_run()
    assert rig.exits() == {"ddcs": 0}
    schedule, rows = rig.json("schedule.json"), rig.table("episodes.csv")
    assert schedule["method"] == "robust"
    assert schedule["confidence"] >= 0.95
    assert len(rig.table("experiment.csv")) > 2 * 14
    assert np.nanmax(np.abs(rows[:, -2:])) <= 1.8

    plant = yaml.safe_load(rig.config.read_text())["simulator"]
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


def test_a_stored_schedule_runs_with_no_experiment(rig, tmp_path):
    rig.configure(PAPER, simulator=FEW)
    rig.ddcs_run()
    assert rig.exits() == {"ddcs": 0}
    first, rig.output = rig.output, tmp_path / "deployed"
    rig.configure(PAPER, simulator=FEW, problem=None, schedule="run/schedule.json")
    rig.ddcs_run()
    assert rig.exits() == {"ddcs": 0}
    assert not (rig.output / "experiment.csv").exists()
    assert (rig.output / "schedule.json").read_text() == (first / "schedule.json").read_text()
    deployed, rig.output = rig.table("episodes.csv"), first
    np.testing.assert_array_equal(deployed[:, 3:], rig.table("episodes.csv")[:, 3:])

    rig.output = tmp_path / "refused"
    for changes, status, saying in (
        ({"sample_time": 0.1}, 2, "sample time of 0.05"),
        ({"plant": {"inputs": ["thrust"]}}, 2, "plant.inputs"),
        ({"limits": {"input_max": 3}}, 1, "input_max"),
    ):
        rig.configure(PAPER, **changes)
        rig.ddcs_run("--schedule", str(first / "schedule.json"))
        assert rig.exits() == {"ddcs": status}
        assert saying in rig.log("ddcs")


REAL_TIME = {"simulator": {"real_time": True, **FEW}, "safety": {"timeout": 1.0}}


def test_the_simulator_can_run_freely(rig):
    rig.configure(PAPER, **REAL_TIME, sample_time=0.1)
    rig.ddcs_run()
    assert rig.exits() == {"ddcs": 0}
    assert_paper_run(rig.output, episodes=3)


def test_ctrl_c_while_the_nodes_start_ends_them_cleanly(rig):
    rig.configure(PAPER)
    supervisor = rig.ddcs_run()
    rig.until(lambda: len(psutil.Process(supervisor.pid).children()) == 5)
    supervisor.send_signal(SIGINT)
    assert rig.exits() == {"ddcs": 1}
    assert "Stopped by Ctrl-C" in rig.log("ddcs")


@pytest.mark.parametrize("death", ["kill", "suspend"])
def test_ddcs_run_fails_when_the_simulator_does(rig, death):
    rig.configure(PAPER, **REAL_TIME, experiment={"samples": 5000, "gain": [-0.25, -1]})
    supervisor = psutil.Process(rig.ddcs_run().pid)
    rig.status("collecting")
    [simulator] = [p for p in supervisor.children() if "ddcs_ros.nodes.simulator" in p.cmdline()]
    getattr(simulator, death)()
    assert rig.exits() == {"ddcs": 1}
    assert "went silent" in rig.json("outcome.json")["reason"]
    assert not simulator.is_running()


def test_a_simulation_refuses_to_share_its_topics_with_a_robot(rig, plant):
    rig.configure(PAPER, experiment={"autostart": False})  # however long discovery takes
    rig.ddcs_run()
    assert rig.exits() == {"ddcs": 2}
    assert "must never move a robot" in rig.log("ddcs")
    assert not plant.commands


def test_a_simulated_run_never_commands_an_absolute_topic(rig):
    robot, heard = f"{rig.namespace}_robot/command", []
    rig.node.create_subscription(Float64MultiArray, robot, heard.append, 10)
    rig.configure(PAPER, simulator=FEW, plant={"command_topic": robot})
    rig.ddcs_run()
    assert rig.exits() == {"ddcs": 0}
    assert not heard


def test_a_lock_step_plant_is_steered_from_where_it_is_held_and_sent_on(rig):
    problem = {"initial_mean": "measured", "target_mean": [5, 0]}
    rig.configure(PAPER, simulator=FEW, problem=problem, safety={"on_finish": "hold"})
    rig.ddcs_run()
    rig.status("holding")
    result = rig.steer([-5, 0])
    np.testing.assert_allclose(result.final_state, [-5, 0], atol=1e-6)
    rig.call("stop")
    rig.exits()
    rows = rig.table("episodes.csv")
    np.testing.assert_array_equal(rows[0, 3:5], rig.table("experiment.csv")[-1, 1:3])
    assert set(rows[:, 0]) == {0, 1, 2, 3}
