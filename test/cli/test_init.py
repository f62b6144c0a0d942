"""`ddcs init` on logs, and the commands' answers that need no robot."""

import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from support.bags import hardware, write_bag
from support.bench import Spring
from support.logs import ROWS, lines, record

from ddcs_ros.cli.main import main
from ddcs_ros.files.schedule_file import read_schedule
from ddcs_ros.files.shipped import shipped_config


@pytest.fixture
def ddcs(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder, checks its status, and gives all that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["ddcs", *shlex.split(arguments)])
        with pytest.raises(SystemExit) as exit_:
            main()
        printed = "".join(capsys.readouterr())
        assert exit_.value.code == status, printed
        return printed

    return run


def write_log(header, rows=None):
    Path("log.csv").write_text(
        "\n".join(lines(record(200) if rows is None else rows, header)) + "\n"
    )


def written():
    return yaml.safe_load(Path("plant.yaml").read_text())


def fill_in(**values):
    text = Path("plant.yaml").read_text()
    for key, value in values.items():
        text = re.sub(rf"(?m)^(  {key}: ).*", rf"\g<1>{value}", text)
    Path("plant.yaml").write_text(text)


def step(plant, u):
    plant.command(u, plant.time)
    plant.advance(plant.time + 50_000_000)
    return plant.read()


def test_a_log_of_a_real_machine_needs_only_a_target_and_limits_to_land(ddcs):
    plant, rows = Spring(), []
    plant.advance(0)
    y = plant.read()
    for k, u in enumerate(np.random.default_rng(0).choice([-2.0, 2.0], 200).repeat(2)):
        rows.append([0.05 * k, *y, u])
        y = step(plant, [u])
    write_log(["Time (s)", "Position (m)", "Velocity (m/s)", "Force (N)"], rows)
    assert "ddcs synthesize log.csv --config plant.yaml" in ddcs("init log.csv")
    assert "line" in ddcs("synthesize log.csv --config plant.yaml", 2)
    fill_in(target_mean=[1, 0], input_min=-8, input_max=8, state_min=-5, state_max=5)
    ddcs("synthesize log.csv --config plant.yaml --output run")

    controller, errors = read_schedule(Path("run/schedule.json")).schedule.controller(), []
    problem = written()["problem"]
    for _ in range(2 * problem["horizon"]):
        y = step(plant, controller.step(y).tolist())
        errors.append(plant.state - [1, 0])
    held = np.array(errors[problem["horizon"] - 1 :])
    assert (np.abs(held) < 2 * np.sqrt(np.array(problem["target_covariance"], float))).all()
    assert written()["sample_time"] == 0.05
    assert written()["experiment"]["autostart"] is False


@pytest.mark.parametrize(
    ("header", "inputs"),
    [
        (["t", "x1", "x2", "u1"], ["u1"]),
        (["t", "angle", "rate", "Motor Torque [Nm]"], ["Motor Torque [Nm]"]),
        (["t", "level", "flow", "valve"], ["valve"]),  # told by its values alone
        (["t", "position/x", "linear/x", "input/linear/x"], ["linear/x"]),
    ],
)
def test_inputs_are_told_from_states(ddcs, header, inputs):
    write_log(header)
    ddcs("init log.csv")
    assert written()["plant"]["inputs"] == inputs
    assert written()["plant"]["states"] == header[1:3]


def test_counters_constants_references_and_measured_efforts_are_left_out(ddcs):
    rows = record(200)
    more = [np.arange(201), np.ones(201), np.sin(rows[:, 0]), 0.9 * rows[:, 3]]
    header = ["t", "a", "b", "cmd", "seq", "mode", "a_ref", "joint/effort"]
    write_log(header, np.column_stack([rows, *more]))
    ddcs("init log.csv")
    assert (written()["plant"]["states"], written()["plant"]["inputs"]) == (["a", "b"], ["cmd"])
    assert "a_ref" in Path("plant.yaml").read_text()


def test_the_user_names_what_the_log_does_not_show(ddcs):
    time = np.arange(300) / 10
    write_log(["t", "a", "b"], np.column_stack([time, np.sin(time), np.cos(time / 2)]))
    assert "--inputs" in ddcs("init log.csv", 2)
    assert "has no 'c'" in ddcs("init log.csv --inputs c", 2)
    assert not Path("plant.yaml").exists()
    ddcs("init log.csv --inputs b --log time_unit=ms")
    assert written()["plant"]["states"] == ["a"]
    assert written()["sample_time"] == pytest.approx(1e-4)
    assert written()["log"] == {"time_unit": "ms"}


def test_a_logged_input_that_never_nears_zero_is_not_sent_there(ddcs):
    rows = record(200)
    rows[:, 3] += 1500
    write_log(["t", "a", "b", "servo_cmd"], rows)
    ddcs("init log.csv")
    assert written()["safety"]["safe_input"] == ["FILL_IN"]
    assert written()["experiment"]["offset"] == pytest.approx([rows[-1, 3]], abs=1e-3)


def test_a_bag_gives_its_topics_too(ddcs):
    write_bag(Path("bag"), hardware(ROWS, per_step=1, lead=0))
    ddcs("init bag")
    plant = written()["plant"]
    assert plant["states"] == ["cart/position", "cart/velocity"]
    assert (plant["state_topic"], plant["command_topic"]) == ("/joint_states", "/command")
    fill_in(target_mean=[0, 1], input_min=-9, input_max=9, state_min=-9, state_max=9)
    assert "Read 40 steps of 0.1 s" in ddcs("synthesize bag --config plant.yaml --output run")


def test_a_bag_whose_sensor_has_its_own_clock_shows_the_range_of_its_commands(ddcs):
    write_bag(Path("bag"), hardware(ROWS, per_step=1, lead=0))
    ddcs("init bag")
    words = " ".join(Path("plant.yaml").read_text().replace("#", "").split())
    shown = re.search(r"The log goes from \[(\S+)\] to \[(\S+)\]", words).groups()
    expected = [ROWS[:, 3].min(), ROWS[:, 3].max()]
    assert list(map(float, shown)) == pytest.approx(expected, abs=1e-3)


def test_a_column_is_not_both_state_and_input(ddcs):
    write_log(["t", "a", "b", "u"])
    assert "both" in ddcs("init log.csv --states a,u --inputs u", 2)


def test_a_file_is_never_overwritten(ddcs):
    write_log(["t", "x1", "x2", "u"])
    Path("plant.yaml").write_text("mine")
    assert "--output" in ddcs("init log.csv", 2)
    assert Path("plant.yaml").read_text() == "mine"
    assert "cannot be written" in ddcs("init log.csv --output nowhere/c.yaml", 2)


def test_a_simulation_is_checked_without_a_robot(ddcs):
    printed = ddcs(f"check {shipped_config('noisy_carts.yaml')}")
    assert "needs no robot" in printed
    assert "A run could start." in printed


def test_the_version_is_that_of_the_package(ddcs):
    manifest = (Path(__file__).parents[2] / "package.xml").read_text()
    assert ddcs("--version") == f"ddcs {re.search('<version>(.*)</version>', manifest)[1]}\n"
