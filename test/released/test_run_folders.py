"""Run folders that the release wrote still open, are drawn, run, and are designed again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

from ddcs_ros.files.config import load_config
from ddcs_ros.files.deployment import deployed_plan
from ddcs_ros.files.record import read_record

RUNS = Path(__file__).parent / "runs"
VERDICTS = {
    "exact": "Predicted to meet the target",
    "noisy": "Predicted to meet the target",
    "live": "Consistent with the target",
    "refused": "Stopped without a schedule",
}
DESIGNED = ("exact", "noisy", "live")


def read(path):
    return json.loads(Path(path).read_text())


@pytest.mark.parametrize(
    ("name", "phase", "episodes"),
    [
        ("exact", "done", [0]),
        ("noisy", "done", [0]),
        ("live", "done", [12]),
        ("refused", "refused", []),
    ],
)
def test_it_opens_whole(name, phase, episodes):
    record = read_record(RUNS / name)

    assert (record.faults, record.outcome.phase) == ((), phase)
    assert [len(target.landings) for target in record.targets] == episodes


@pytest.mark.parametrize("name", VERDICTS)
def test_its_report_is_drawn_with_the_same_verdict(name, ddcs, capsys):
    shutil.copytree(RUNS / name, "run")

    assert ddcs("report", "run") == 0
    page = Path("run/report.html").read_text()
    assert capsys.readouterr().out.splitlines()[0] == VERDICTS[name]
    assert VERDICTS[name] in page
    assert "<img" in page
    assert "<h2>Warnings</h2>" not in page


@pytest.mark.parametrize("name", VERDICTS)
def test_its_configuration_keeps_every_value(name):
    path = RUNS / name / "config.yaml"
    loaded = load_config(path).flat()

    for section, keys in yaml.safe_load(path.read_text()).items():
        if isinstance(keys, dict):
            assert {key: loaded[f"{section}.{key}"] for key in keys} == keys
        else:
            assert loaded[section] == keys


@pytest.mark.parametrize("name", DESIGNED)
def test_its_schedule_is_admitted_and_gives_the_stored_inputs(name):
    path = RUNS / name / "schedule.json"
    plan = deployed_plan(load_config(RUNS / name / "config.yaml", {"schedule": str(path)}))
    gains, means, feedforward = (np.array(read(path)[k]) for k in ("gains", "means", "feedforward"))

    for k, gain in enumerate(gains):
        applied = plan.schedule.input(k, means[k] + 0.01)
        assert applied == pytest.approx(feedforward[k] + 0.01 * gain.sum(axis=1))


@pytest.mark.parametrize("name", DESIGNED)
@pytest.mark.usefixtures("blank_figures")
def test_its_data_give_the_same_schedule_in_format_1(name, ddcs, assert_same_schedule):
    folder = RUNS / name

    assert ddcs("synthesize", folder, "--config", folder / "config.yaml", "--output", "again") == 0
    new, old = read("again/schedule.json"), read(folder / "schedule.json")
    assert_same_schedule(new, old)
    for key in ("format", "state_names", "input_names", "sample_time"):
        assert new[key] == old[key]
    assert {key: new["problem"][key] for key in old["problem"]} == old["problem"]
    for key in ("A", "B"):
        np.testing.assert_allclose(new["model"][key], old["model"][key], atol=1e-3)


@pytest.mark.usefixtures("blank_figures")
def test_a_target_below_the_noise_is_still_refused(ddcs):
    folder = RUNS / "refused"

    assert ddcs("synthesize", folder, "--config", folder / "config.yaml", "--output", "again") == 1
    assert read("again/outcome.json")["phase"] == "refused"
    assert not Path("again/schedule.json").exists()
