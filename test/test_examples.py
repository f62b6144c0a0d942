"""Every program of examples/ runs, and its schedule keeps its promise on the true plant.

CI also runs this file against the installed package, so it imports nothing from test/support.
"""

import ast
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import chi2

ROOT = Path(__file__).resolve().parents[1]
PROGRAMS = sorted((ROOT / "examples").glob("*.py"))


@pytest.fixture
def run(request, tmp_path, monkeypatch):
    """The variables of the example that the test is named after, once it has written its files."""
    program = ROOT / "examples" / f"{request.node.name.removeprefix('test_')}.py"
    monkeypatch.chdir(tmp_path)

    def variables():
        found = runpy.run_path(str(program), run_name="__main__")
        promised = set(re.findall(r"\w+\.(?:csv|json|png)", found["__doc__"]))
        assert {file.name for file in tmp_path.iterdir() if file.stat().st_size} == promised
        return found

    return variables


def assert_within(errors, deviations):
    """In each state, no worse than chance gives a plant that just meets them once in 1,000 runs."""
    count = len(errors)
    assert count >= 50
    assert np.all(np.mean((errors / deviations) ** 2, axis=0) <= chi2.isf(0.001, count) / count)


def test_from_log(run):
    pytest.importorskip("pandas")
    found = run()

    assert found["schedule"].model.state_names == ("upper", "lower")
    assert found["schedule"].confidence >= 0.95
    assert_within(np.array(found["episodes"])[:, -1] - [28, 35], 0.2)


def test_from_statespace(run):
    pytest.importorskip("control")
    found = run()

    assert_within(found["states"][:, -1] - [2, 0], [0.01, 0.15])
    assert abs(found["voltages"]).max() <= 12


def test_from_simulator(run):
    found = run()

    assert found["config"]["experiment"]["amplitude"] == "auto"
    assert found["findings"].hidden_states >= 1
    assert found["schedule"].confidence >= 0.95
    assert_within(np.array(found["episodes"])[:, -1] - 0.5, 0.01)


def test_among_obstacles(run):
    found = run()
    episodes = found["episodes"]

    assert found["schedule"].confidence >= 0.95
    assert not found["hit"].any()
    assert 0.4 < np.interp(4, *episodes.mean(axis=0)[:, :2].T) < 1  # through the gap
    assert_within(episodes[:, 28, :2] - [7.5, 1], 0.1)
    assert_within(episodes[:, -1] - [10, 0, 0, 0], 0.15)


def test_with_practice(run):
    found = run()

    assert found["schedule"].evidence == "trials"
    assert found["schedule"].confidence >= 0.95
    assert_within(np.array(found["episodes"])[:, -1] - [2.5, 0], [0.02, 0.1])


@pytest.mark.parametrize("program", PROGRAMS, ids=lambda program: program.stem)
def test_each_example_is_tested_and_listed_and_imports_only_public_names(program):
    public = re.findall(r"(?m)^::: (\S+)", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"))
    imported = [
        f"{node.module}.{alias.name}"
        for node in ast.walk(ast.parse(program.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("ddcs_ros")
        for alias in node.names
    ]

    assert imported
    assert set(imported) <= set(public)
    assert f"test_{program.stem}" in globals()
    assert f"../examples/{program.name}" in (ROOT / "docs" / "examples.md").read_text("utf-8")
