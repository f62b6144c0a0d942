"""The launch files under launch_testing. test/graph covers the same runs where it is absent."""

import json
import os
import signal
import tempfile
import unittest
from pathlib import Path

import pytest

pytest.importorskip("launch_testing", reason="launch_testing comes with a ROS 2 installation")

import launch_testing
import launch_testing.markers
import yaml
from ament_index_python import get_package_share_path
from launch import LaunchDescription
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_testing.actions import ReadyToTest
from launch_testing.asserts import assertExitCodes
from support.paper_run import assert_paper_run

SHARE = get_package_share_path("ddcs_ros")
CONFIGS = {"noisy": "noisy_carts.yaml", "pendulum": "pendulum.yaml"}
NODES = ("watchdog", "controller", "collector", "synthesizer", "simulator")


@pytest.mark.launch_test
@launch_testing.parametrize("scenario", ["paper", "noisy", "pendulum", "controller killed"])
@launch_testing.markers.keep_alive  # innermost, or `parametrize` loses it
def generate_test_description(scenario):
    folder = tempfile.TemporaryDirectory()
    output = Path(folder.name) / "run"
    arguments = {"output": str(output), "namespace": f"launch_test_{os.getpid()}"}
    if scenario in CONFIGS:
        arguments["config"] = str(SHARE / "config" / CONFIGS[scenario])
    elif scenario == "controller killed":
        config = yaml.safe_load((SHARE / "config" / "double_integrator.yaml").read_text())
        config["simulator"]["episodes"] = 100_000
        arguments["config"] = str(output.with_name("endless.yaml"))
        Path(arguments["config"]).write_text(yaml.safe_dump(config))
    name = "ddcs.launch.py" if scenario in CONFIGS else "double_integrator.launch.py"
    source = PythonLaunchDescriptionSource(str(SHARE / "launch" / name))
    include = IncludeLaunchDescription(source, launch_arguments=arguments.items())
    return LaunchDescription([include, ReadyToTest()]), {"output": output, "folder": folder}


class TestWhileRunning(unittest.TestCase):
    def test_the_nodes_show_progress_and_end_by_themselves(self, proc_info, proc_output, scenario):
        proc_output.assertWaitFor("steering", timeout=120)
        if scenario == "controller killed":
            [controller] = [p for p in proc_info.processes() if p.name.startswith("controller")]
            os.kill(controller.process_details["pid"], signal.SIGKILL)
        for node in (*NODES, "viewer"):
            proc_info.assertWaitForShutdown(node, timeout=180)


@launch_testing.post_shutdown_test()
class TestAfterwards(unittest.TestCase):
    def test_the_exit_codes(self, proc_info, scenario):
        killed = scenario == "controller killed"
        for node in NODES:
            assertExitCodes(proc_info, [1, -signal.SIGKILL] if killed else [0], process=node)
        assertExitCodes(proc_info, [0], process="viewer")

    def test_the_run_folder(self, output, scenario):
        assert (output / "report.html").exists()
        if scenario == "paper":
            assert_paper_run(output)
        elif scenario in CONFIGS:
            assert json.loads((output / "schedule.json").read_text())["confidence"] >= 0.95
        else:
            assert "controller went silent" in (output / "outcome.json").read_text()
