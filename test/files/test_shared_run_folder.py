"""The run folder of a plant whose input has a state's name."""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from support.logs import ROWS, STEP, A, B, assert_steps, configure

from ddcs_ros.cli.synthesize import synthesize
from ddcs_ros.files.learned import describe
from ddcs_ros.files.logs import read_logs
from ddcs_ros.files.record import read_record
from ddcs_ros.files.report.experiment import experiment_figure
from ddcs_ros.files.report.forecast import fit_of
from ddcs_ros.files.report.signals import gains_figure
from ddcs_ros.files.run_folder import RunFolder
from ddcs_ros.files.tables import read_table
from ddcs_ros.synthesis.core.memory import Findings

STATES, INPUTS = ["p", "v"], ["v"]


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    """As the collector leaves it. Its section `log` is about some other file."""
    folder = RunFolder(tmp_path_factory.mktemp("live"))
    config = configure(folder.path, plant__states=STATES, plant__inputs=INPUTS, log__time_unit="h")
    folder.write_config(config.to_yaml())
    writer = folder.experiment_writer(STATES, INPUTS)
    for row in ROWS:
        writer.add(row[0], row[1:3], row[3:])
    writer.close()
    return folder, config


@pytest.fixture(scope="module")
def offline(live, tmp_path_factory):
    folder = RunFolder(tmp_path_factory.mktemp("offline"))
    synthesize([live[0].path], live[0].config, folder.path)
    return folder


def test_both_run_folders_read_back(live, offline):
    for folder in (live[0], offline):
        assert folder.experiment.read_text().startswith("time,p,v,input/v\n")
        assert_steps(read_logs([folder.path], live[1]).data)


def test_the_schedule_keeps_the_configured_names(offline):
    stored = json.loads(offline.schedules()[0].read_text())
    assert (stored["state_names"], stored["input_names"]) == (STATES, INPUTS)
    np.testing.assert_allclose(stored["model"]["A"], A, atol=1e-9)
    np.testing.assert_allclose(stored["model"]["B"], B, atol=1e-9)


def test_episodes_read_back(offline):
    writer = offline.episode_writer(STATES, INPUTS)
    writer.add(0, 0, STEP, [1, 2], [3])
    writer.close()
    assert offline.episodes.read_text().startswith("episode,step,time,p,v,input/v\n")
    record = read_record(offline.path)
    [target] = record.targets
    assert (*target.states[0, 0], *target.inputs[0, 0], *record.faults) == (1, 2, 3)


def test_the_figures_mark_the_input(offline):
    [target], table = read_record(offline.path).targets, read_table(offline.experiment)
    for fit in (fit_of(table, target.stored.schedule), None):
        panels = experiment_figure(table, fit).axes
        titles = [panel.get_title("left") or panel.get_title() for panel in panels]
        assert titles == ["p", "v", "v (input)"]
    [legend] = gains_figure(target).legends
    assert [text.get_text().strip() for text in legend.get_texts()] == ["to v (input)"]


def test_what_was_learned_names_the_input(offline):
    stored = read_record(offline.path).targets[0].stored
    findings = Findings((2,), 0, np.array([0.3]), 10, np.ones(2), np.ones(2))
    schedule = SimpleNamespace(memory=SimpleNamespace(findings=findings))
    text = " ".join(describe(replace(stored, schedule=schedule), None).sentences)
    assert "input 'v' is delayed by 2 steps" in text
    assert "0.3 on input 'v'" in text
