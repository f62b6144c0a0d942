"""What the build files must keep true. CI also runs the demo from a wheel built from the sdist."""

import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def test_pip_refuses_to_put_the_wheels_on_top_of_a_sourced_ros():
    result = subprocess.run(
        [sys.executable, "setup.py", "--version"],
        cwd=ROOT,
        env={**os.environ, "ROS_DISTRO": "jazzy"},
        capture_output=True,
        text=True,
    )

    assert result.returncode == 1
    assert "ROS jazzy is sourced" in result.stderr
    assert "colcon" in result.stderr
    assert "Traceback" not in result.stderr


def test_ros2_run_has_a_program_for_every_node():
    modules = (ROOT / "ddcs_ros" / "nodes").glob("*.py")
    nodes = {module.stem for module in modules if "\ndef main(" in module.read_text()}
    cmake = (ROOT / "cmake" / "install_python.cmake").read_text()

    assert set(re.search(r"foreach\(node (.*)\)", cmake)[1].split()) == nodes


def test_the_source_folder_does_not_hide_the_installed_messages(tmp_path):
    for copy in ("source", "installed"):
        (tmp_path / copy / "ddcs_ros").mkdir(parents=True)
        (tmp_path / copy / "ddcs_ros/__init__.py").write_text(
            (ROOT / "ddcs_ros/__init__.py").read_text()
        )
    generated = tmp_path / "installed/ddcs_ros/generated.py"
    generated.write_text("print(__file__)")

    output = subprocess.check_output(
        [sys.executable, "-c", "import ddcs_ros.generated"],
        cwd=tmp_path / "source",
        env={**os.environ, "PYTHONPATH": str(tmp_path / "installed")},
        text=True,
    )

    assert output.strip() == str(generated)
