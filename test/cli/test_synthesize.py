import html
import json
import re
import shlex
import sys
from contextlib import redirect_stderr
from pathlib import Path

import numpy as np
import pytest
import yaml
from support.lagging import Spring, fly, record
from support.logs import CONFIG, ROWS, A, B, csv_text, lines
from support.terminal import Terminal

from ddcs_ros.cli.main import main
from ddcs_ros.files.config import load_config
from ddcs_ros.files.logs import read_logs
from ddcs_ros.files.run_folder import RunFolder
from ddcs_ros.files.schedule_file import read_schedule

ROOT = Path(__file__).parents[2]
PUBLIC = ROOT.parent / "shared" / "data"
ARGUMENTS = "synthesize log.csv --config c.yaml --output run"


@pytest.fixture
def ddcs(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder with a log and its configuration: status, output, errors."""
    monkeypatch.chdir(tmp_path)
    Path("log.csv").write_text(csv_text())
    Path("c.yaml").write_text(CONFIG)

    def run(arguments=ARGUMENTS):
        monkeypatch.setattr(sys, "argv", ["ddcs", *shlex.split(arguments)])
        with pytest.raises(SystemExit) as exit_:
            main()
        return exit_.value.code, *capsys.readouterr()

    return run


def stored(name="run/schedule.json"):
    return json.loads(Path(name).read_text())


def assert_steers_the_true_plant(schedule, start):
    mean, covariance = np.array(start), np.diag([1, 0.5])
    for gain, v, mu in zip(*(schedule[k] for k in ("gains", "feedforward", "means")), strict=False):
        closed = A + B @ gain
        mean, covariance = A @ mean + B @ (gain @ (mean - mu) + v), closed @ covariance @ closed.T
    np.testing.assert_allclose(mean, [0, 1], atol=1e-8)
    assert np.linalg.eigvalsh(covariance).max() <= 0.05 * 1.001


def test_a_log_becomes_a_run_folder_that_is_never_overwritten(ddcs):
    status, output, errors = ddcs()
    assert status == 0
    assert_steers_the_true_plant(stored(), [2, -1])
    assert "predicted" in output
    assert "Read 40 steps of 0.1 s." in errors
    files = {"config.yaml", "experiment.csv", "schedule.json", "outcome.json", "report.html"}
    assert {path.name for path in Path("run").iterdir()} == files
    status, _, errors = ddcs()
    assert (status, "already holds a run" in errors) == (2, True)


@pytest.mark.usefixtures("blank_figures")
def test_the_log_gives_the_sample_time_the_start_and_warnings(ddcs):
    Path("c.yaml").write_text(CONFIG.replace("sample_time: 0.1", "").replace("[2, -1]", "measured"))
    content = lines()
    content[9] = "sensor fault"
    Path("log.csv").write_text("\n".join(content) + "\n")
    status, output, errors = ddcs(ARGUMENTS + " --json")
    assert status == 0
    assert output == Path("run/schedule.json").read_text()
    assert_steers_the_true_plant(stored(), ROWS[-1, 1:3])
    assert stored()["sample_time"] == load_config("run/config.yaml").sample_time == 0.1
    for text in (errors, stored()["warnings"][0], Path("run/report.html").read_text()):
        assert "log.csv: skipped 1 of 41 rows. The first is row 10" in text


def test_a_refusal_of_well_formed_data_gets_a_report(ddcs):
    Path("log.csv").write_text(csv_text(ROWS * [1, 1, 1, 0]))
    status, output, errors = ddcs(ARGUMENTS + " --json")
    assert (status, output) == (1, "")
    assert stored("run/outcome.json")["phase"] == "refused"
    assert not Path("run/schedule.json").exists()
    for text in (errors, Path("run/report.html").read_text()):
        assert "not exciting" in text


@pytest.mark.usefixtures("blank_figures")
def test_the_lines_of_a_refusal_stay_apart(ddcs):
    content = csv_text(ROWS * [1, 1, 1, 0]).splitlines()
    content[9] = "sensor fault"
    Path("log.csv").write_text("\n".join(content) + "\n")
    status, _, errors = ddcs()
    *refusal, warning = stored("run/outcome.json")["reason"].split("\n")
    assert (status, len(refusal) > 1) == (1, True)
    assert errors.endswith("error: " + "\n".join(refusal) + "\n")
    assert warning.startswith("Warning: log.csv: skipped 1 of 41 rows")
    said = "\n".join([*refusal, warning])
    assert f'<p class="said">{said}</p>' in html.unescape(Path("run/report.html").read_text())
    assert said in ddcs("report run")[1]


def write_position_log(seed):
    """Ten seconds at 100 Hz, in which a step moves the position by less than the sensor's noise."""
    positions, forces = record(Spring(0.01, 0.02, seed=seed), 1000, hold=50)
    rows = np.column_stack([0.01 * np.arange(1000), positions[:-1], forces])
    np.savetxt("log.csv", rows, "%.4f", ",", header="time,position,force", comments="")
    problem = {"horizon": 100, "initial_mean": 0, "initial_covariance": 0.01}
    problem |= {"target_mean": 0.4, "target_covariance": 0.003}
    plant = {"states": ["position"], "inputs": ["force"]}
    Path("c.yaml").write_text(yaml.safe_dump({"plant": plant, "problem": problem}))


@pytest.mark.parametrize("log_seed", [0, 3])
@pytest.mark.usefixtures("blank_figures")
def test_a_fast_log_of_the_position_alone_lands_the_true_plant(ddcs, log_seed):
    write_position_log(log_seed)
    status, output, errors = ddcs()
    assert status == 0, errors
    assert stored()["format"] == 2
    assert re.search(r"The model has \d+ hidden state", output)
    schedule = read_schedule("run/schedule.json").schedule
    assert schedule.confidence >= 0.95
    starts = np.random.default_rng(0).normal(0, 0.1, 100)
    plants = [Spring(0.01, 0.02, start=start, seed=seed) for seed, start in enumerate(starts)]
    for plant in plants:
        fly(schedule, plant)
    assert np.mean([(plant.state[0] - 0.4) ** 2 for plant in plants]) <= 0.003


def test_wrong_input_leaves_nothing_behind(ddcs):
    Path("log.csv").write_text(csv_text().replace("force", "thrust"))
    status, output, errors = ddcs()
    assert (status, output, Path("run").exists()) == (2, "", False)
    assert errors.startswith("error: log.csv, row 1: nothing is called 'force'")


@pytest.mark.usefixtures("blank_figures")
def test_what_a_killed_run_left_is_enough(ddcs):
    folder = RunFolder.create(Path("killed"))
    config = load_config("c.yaml", {"limits.input_min": -50, "limits.input_max": 50})
    folder.write_config(config.to_yaml())
    writer = folder.experiment_writer(config.plant.states, config.plant.inputs)
    for k, row in enumerate(ROWS):
        writer.add(1_790_000_000 + row[0] + 0.018 * (k % 2), row[1:3], None if k == 9 else row[3:])
    writer.close()
    folder.experiment.write_text(folder.experiment.read_text()[:-30])
    status, _, errors = ddcs(
        "synthesize killed/experiment.csv --config killed/config.yaml --output run"
    )
    assert (status, stored()["warnings"]) == (0, [])
    assert "cut short" in errors
    assert "38 steps of 0.1 s, in 2 runs" in errors
    assert_steers_the_true_plant(stored(), [2, -1])


@pytest.mark.usefixtures("blank_figures")
def test_the_manual_leads_from_a_csv_to_a_report(ddcs):
    blocks = re.findall(r"(?s)```(\w+)\n(.*?)```", (ROOT / "docs" / "logs.md").read_text())
    for language, code in blocks:
        if language == "python":
            exec(code, {})
        elif language == "yaml":
            Path("cart.yaml").write_text(code)
        elif language == "bash":
            status, output, _ = ddcs(code.removeprefix("ddcs ").partition(">")[0])
            assert status == 0
    schedule = stored("cart-run/schedule.json")
    assert schedule["confidence"] > 0.9
    assert schedule["warnings"] == []
    assert Path("cart-run/report.html").exists()
    np.testing.assert_allclose(json.loads(output)["gains"], schedule["gains"], rtol=1e-9)


PUBLIC_LOGS = {
    "heater": (
        *("tclab_mimo", ["Temperature 1", "Temperature 2"], ["Heater 1", "Heater 2"]),
        *([50, 40], 1, "598 steps of 1 s"),
    ),
    "idle heater": ("tclab_repeats", ["T1", "T2"], ["Q1", "Q2"], [50, 40], 1, "900 steps of 1 s"),
    "pendulum": (
        *("dfki_pendulum", ["position", "velocity"], ["torque"]),
        *([0.3, 0], 0.05, "7,998 steps of 0.005 s"),
    ),
    "servo": (
        *("qube_servo", ["theta", "alpha"], ["plant_input"]),
        *([0.7, 0], 0.01, "9,999 steps of 0.002 s"),
    ),
}


@pytest.fixture(scope="module")
def public_logs():
    """Those that have been read, by name. Their data keep what was identified from them."""
    return {}


@pytest.mark.skipif(not PUBLIC.is_dir(), reason="the public logs in ../shared/data are absent")
@pytest.mark.parametrize(
    ("name", "memory", "statuses", "diagnosis"),
    [
        ("heater", 0, [0], "confidence"),
        ("heater", "auto", [0], "confidence"),
        ("heater", 2, [0], "hidden states beside the measured ones"),
        ("idle heater", "auto", [1], "input 'Q2' stays at 0"),
        ("pendulum", 0, [0, 1], "'torque' barely varies"),
        ("pendulum", "auto", [0, 1], "'torque' barely varies"),
        ("servo", 0, [0, 1], "hidden state"),
        ("servo", "auto", [0], "hidden states beside the measured ones"),
    ],
)
@pytest.mark.usefixtures("blank_figures")
def test_public_logs(ddcs, public_logs, monkeypatch, name, memory, statuses, diagnosis):
    def read_once(*arguments):
        if name not in public_logs:
            public_logs[name] = read_logs(*arguments)
        return public_logs[name]

    monkeypatch.setattr("ddcs_ros.files.logs.read_logs", read_once)
    folder, states, inputs, target, variance, steps = PUBLIC_LOGS[name]
    problem = {"horizon": 60, "initial_mean": "measured", "target_mean": target}
    problem |= {"initial_covariance": variance, "target_covariance": variance}
    plant = {"states": states, "inputs": inputs}
    config = {"plant": plant, "problem": problem, "synthesis": {"memory": memory}}
    Path("c.yaml").write_text(yaml.safe_dump(config))
    log = shlex.quote(str(next((PUBLIC / folder).glob("*.csv"))))
    status, output, errors = ddcs(ARGUMENTS.replace("log.csv", log))
    assert status in statuses
    assert f"Read {steps}." in errors
    assert diagnosis in output + errors
    assert Path("run/report.html").exists()


def test_a_terminal_shows_a_bar_for_reading_and_solving_that_leaves_nothing_behind(
    ddcs, monkeypatch
):
    monkeypatch.setenv("TERM", "xterm")
    with Terminal() as terminal, terminal.path.open("w", encoding="utf-8") as device:
        with redirect_stderr(device):
            assert ddcs()[0] == 0
        assert re.search(r"(?s)reading log\.csv [━╸╺ ]+ \d+%.*solving", terminal.read())
        report = Path("run/report.html").absolute()
        assert terminal.lines() == ["Read 40 steps of 0.1 s.", f"Report: {report}"]


@pytest.mark.usefixtures("blank_figures")
@pytest.mark.parametrize(("target", "warned"), [("[0, 1]", True), ("[0, 0]", False)])
def test_a_target_that_a_run_could_not_hold_is_warned_of(ddcs, target, warned):
    Path("c.yaml").write_text(CONFIG.replace("[0, 1]", target) + "safety: {on_finish: hold}\n")
    assert ddcs()[0] == 0
    assert any("cannot be held" in each for each in stored()["warnings"]) == warned
