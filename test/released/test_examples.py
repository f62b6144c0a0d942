"""The Python examples of the released manual give the released results."""

import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

HERE = Path(__file__).parent
FIGURES = json.loads((HERE / "examples/figures.json").read_text())


def example(page):
    """Runs the examples of one page, and returns their variables."""
    return runpy.run_path(str(HERE / "examples" / f"{page}.py"))


def fields(schedule):
    return {key: getattr(schedule, key) for key in FIGURES["python"]}


def test_the_python_page(assert_same_schedule, capsys):
    names = example("python")
    limited = names["synthesize"](names["data"], names["limited"])

    assert_same_schedule(fields(names["schedule"]), FIGURES["python"])
    assert_same_schedule(fields(limited), FIGURES["python, limited"])
    assert_same_schedule(fields(names["known"]), FIGURES["python, known"])
    assert "target" in capsys.readouterr().out  # the refusal that the last example prints


@pytest.mark.parametrize("page", ["limits", "noise"])
def test_a_page_with_one_schedule(page, assert_same_schedule):
    schedule = example(page)["schedule"]

    assert_same_schedule(fields(schedule), FIGURES[page])
    assert np.allclose(schedule.input(3, schedule.means[3]), schedule.feedforward[3])


@pytest.mark.usefixtures("blank_figures")
def test_the_logs_page(ddcs, assert_same_schedule):
    example("logs")
    config = HERE / "examples/cart.yaml"

    assert ddcs("synthesize", "cart.csv", "--config", config, "--output", "cart-run") == 0
    assert_same_schedule(json.loads(Path("cart-run/schedule.json").read_text()), FIGURES["logs"])


def test_the_run_folder_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(HERE / "runs/live", "runs/2026-12-20-101500")
    example("run_folder")

    assert Path("steering.png").read_bytes().startswith(b"\x89PNG")
