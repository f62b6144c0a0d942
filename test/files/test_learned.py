"""What the report and the terminal say about a schedule with memory."""

import html
from dataclasses import replace

import numpy as np
import pytest
from support.lagging import write_delayed_run

from ddcs_ros.files.learned import describe
from ddcs_ros.files.record import read_record
from ddcs_ros.files.report import forecast, write_report
from ddcs_ros.files.report.signals import gains_from_measured
from ddcs_ros.files.run_folder import RunFolder
from ddcs_ros.files.summary import print_summary
from ddcs_ros.files.tables import read_table
from ddcs_ros.synthesis.core.memory import Findings


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_delayed_run(tmp_path_factory.mktemp("run"))


@pytest.fixture(scope="module")
def stored(folder):
    return read_record(folder.path).targets[0].stored


def page_and_summary(path, capsys):
    print_summary(path)
    texts = html.unescape(write_report(path).read_text("utf-8")), capsys.readouterr().out
    return [" ".join(text.split()) for text in texts]


def with_findings(stored, findings, **changes):
    memory = replace(stored.schedule.memory, findings=findings)
    return replace(stored, schedule=replace(stored.schedule, memory=memory, **changes))


def test_the_page_and_the_terminal_say_what_was_learned(folder, stored, capsys):
    findings = stored.schedule.memory.findings
    change = np.diff(read_table(folder.experiment).rows[:, 1])[-findings.held_back_samples :]
    page, summary = page_and_summary(folder.path, capsys)
    for text in (page, summary):
        assert "Target met" in text
        assert "It rests on the model and its uncertainty." in text
        assert "'force' is delayed by 2 steps (0.5 s)." in text
        assert "The model has 1 hidden state beside" in text
        for figure in (*findings.held_back_errors, np.sqrt(np.mean(change**2))):
            assert f"{figure:.3g}" in text
    assert page.count("<img") == 4
    assert "the equivalent gains from the measured states" in page
    assert "restarts from a Kalman filter's estimate of the state every 16 steps" in page


@pytest.mark.usefixtures("blank_figures")
def test_a_given_model_has_learned_nothing_and_trials_are_named(stored, tmp_path, capsys):
    RunFolder.create(tmp_path).write_schedule(with_findings(stored, None, evidence="trials"))
    for text in page_and_summary(tmp_path, capsys):
        assert "What was learned" not in text
        assert "It rests on trials on the plant." in text


def test_every_input_and_state_is_spoken_for(stored):
    findings = Findings((0, 3, 3), 0, np.array([0.25, 0, 12]), 50, *np.array([[1, 6], [1, 2.0]]))
    names = {"state_names": ("x", "y"), "input_names": ("a", "b", "c"), "sample_time": None}
    learned = describe(replace(with_findings(stored, findings), **names), None)
    delays, hidden, misfit, held_back = learned.sentences
    assert delays == "'b' and 'c' are delayed by 3 steps. 'a' is not delayed by a whole step."
    assert "no hidden state" in hidden
    assert "a load of 0.25 on 'a' and 12 on 'c'" in misfit
    assert "3.00 times the model's error on the earlier ones for 'y'" in held_back
    assert learned.errors == (("x", "1", "1", "-"), ("y", "6", "2", "-"))


def test_the_forecast_knows_the_hidden_state_and_never_crosses_a_gap(folder, stored, monkeypatch):
    table = read_table(folder.experiment)
    rows = table.rows.copy()
    rows[200, 2], rows[201:230] = np.nan, np.nan
    fit = forecast.fit_of(replace(table, rows=rows), stored.schedule)
    assert np.isnan(fit.forecast[201:232]).all()
    assert fit.transitions > 330
    assert 0.0018 < fit.step_error[0] < 0.003  # The sensor's noise is 0.002.
    assert fit.horizon_error[0] < 0.004 < 0.1 * fit.change[0]
    monkeypatch.setattr(forecast, "MOST_FILTERED", 100)
    recent = forecast.fit_of(table, stored.schedule)
    assert np.isnan(recent.forecast[:-100]).all()
    np.testing.assert_allclose(recent.forecast[-50:, 0], table.rows[-50:, 1], atol=0.01)


def test_the_drawn_gain_is_the_answer_to_a_plant_at_rest(stored):
    inputs = []
    for position in (0.0, 1.0):
        controller = stored.schedule.controller()
        controller.filter.mean = controller.filter.model.at_rest(np.array([position]))
        inputs.append(controller.input())
    np.testing.assert_allclose(gains_from_measured(stored.schedule)[0, :, 0], inputs[1] - inputs[0])
