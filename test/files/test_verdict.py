from dataclasses import replace

import numpy as np
import pytest
from support.runs import chain, simulate, stored_schedule, write_run

from ddcs_ros.files.record import read_record
from ddcs_ros.files.summary import print_summary
from ddcs_ros.files.verdict import comparison, judge_run
from ddcs_ros.synthesis import Limits

MODEL = chain(2, process_covariance=1e-4)
DRIFTING = chain(2, offset=[0, 1])


@pytest.mark.parametrize(
    ("design", "run", "level", "headline"),
    [
        ({}, {}, "good", "Consistent with the target"),
        ({"target_covariance": 5}, {}, "good", "Target met"),
        ({}, {"plant": DRIFTING}, "bad", "Target missed"),
        ({}, {"plant": DRIFTING, "episodes": 1}, "bad", "Target missed"),
        ({"target_covariance": 5}, {"episodes": 1}, "open", "Plausible, but too few episodes"),
        ({}, {"episodes": 0}, "open", "Predicted to meet the target"),
        ({"warnings": ("a",)}, {}, "caution", "Consistent with the target, with 1 warning"),
        ({}, {"outcome": None}, "caution", "Consistent with the target, with no recorded end"),
        ({}, {"outcome": ("aborted", "Stopped.", 1)}, "bad", "Aborted"),
    ],
)
def test_the_verdict(tmp_path, design, run, level, headline):
    write_run(tmp_path, stored_schedule(MODEL, **design), **run)
    verdict = judge_run(read_record(tmp_path))
    assert (verdict.level, verdict.headline) == (level, headline)


@pytest.mark.parametrize(("risk", "overrun"), [(0.2, False), (0.01, True)])
def test_a_limit_reached_more_often_than_its_risk_is_reported(tmp_path, risk, overrun):
    stored = stored_schedule(MODEL, limits=Limits(input_max=1, risk=0.2))
    problem = stored.schedule.problem
    problem = replace(problem, limits=replace(problem.limits, risk=risk))
    write_run(tmp_path, replace(stored, schedule=replace(stored.schedule, problem=problem)))
    verdict = judge_run(read_record(tmp_path))
    assert ("at a limit too often" in verdict.headline) == overrun
    assert any("input_max" in reason for reason in verdict.reasons) == overrun


def test_each_target_is_judged_on_its_own_episodes(tmp_path):
    targets = [stored_schedule(MODEL, target_mean=[goal, 0]) for goal in (0, 3, 6)]
    folder = write_run(tmp_path, *targets, episodes=20)
    assert judge_run(read_record(tmp_path)).headline.endswith("target (3 of 3 targets)")
    folder.write_schedule(targets[0], 20)
    verdict = judge_run(read_record(tmp_path))
    assert verdict.headline == "Target missed (1 of 3 targets)"
    assert "Target missed: target 2." in verdict.reasons


def test_lost_steps_and_unfinished_episodes_keep_their_places(tmp_path):
    stored = stored_schedule(MODEL)
    folder = write_run(tmp_path, stored, episodes=3)
    lines = folder.episodes.read_text().splitlines(keepends=True)
    folder.episodes.write_text("".join(lines[:3] + lines[4:])[:-4])
    expected = simulate(stored.schedule, 3)[0]
    expected[0, 2] = expected[2, -1] = np.nan
    record = read_record(tmp_path)
    np.testing.assert_array_equal(record.targets[0].states, expected)
    assert "Left out for lack of a final state: 1 episode." in judge_run(record).reasons
    assert "episodes.csv" in record.faults[0]


def test_a_mean_far_from_zero_keeps_the_digits_that_matter(tmp_path):
    write_run(tmp_path, stored_schedule(chain(1), target_mean=12345.67), episodes=0)
    assert comparison(read_record(tmp_path).targets[0])[0][2:] == ("12345.67", "12345.67", "-")


def test_the_summary_gives_the_samples_figures_and_names_as_text(tmp_path, capsys):
    model = chain(2, ["[red]p[/x]", "\x1b[2Jv"], ["f"])
    stored = stored_schedule(model, warnings=("Mind [bold]this.",), confidence=1.0)
    write_run(tmp_path, stored)
    print_summary(tmp_path)
    text, landings = capsys.readouterr().out, simulate(stored.schedule, 100)[0][:, -1]
    rows = [line.split() for line in text.splitlines()]
    assert ["mean", "[red]p[/x]", "0.5", "0.5", f"{landings[:, 0].mean():.4g}"] in rows
    assert ["variance", "\\x1b[2Jv", "0.01", "0.01", f"{landings[:, 1].var(ddof=1):.4g}"] in rows
    assert "Warning: Mind [bold]this." in text
    assert "99.9%, but the warnings may make it lower." in " ".join(text.split())


def test_an_edited_schedule_does_not_keep_its_verdict(tmp_path):
    stored = stored_schedule(MODEL)
    edited = replace(stored.schedule, feedforward=stored.schedule.feedforward + 1)
    write_run(tmp_path, replace(stored, schedule=edited), episodes=0)
    record = read_record(tmp_path)
    assert judge_run(record).headline.endswith("with damaged files")
    assert record.faults[0].startswith("schedule.json: ")
