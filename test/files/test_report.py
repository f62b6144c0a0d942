import base64
import re
import shutil
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from support.runs import chain, experiment, stored_schedule, write_run

from ddcs_ros.cli.report import report
from ddcs_ros.errors import InputError
from ddcs_ros.files.record import read_record
from ddcs_ros.files.report import write_report, write_steering_figure
from ddcs_ros.files.report.forecast import fit_of, forecast
from ddcs_ros.files.report.steering import ellipse, state_pairs, steering_figure
from ddcs_ros.files.run_folder import RunFolder
from ddcs_ros.files.schedule_file import read_schedule
from ddcs_ros.files.tables import read_table
from ddcs_ros.synthesis import Limits
from ddcs_ros.synthesis.planning.check import check

FORMAT_1 = Path(__file__).parent / "format_1"


class Page(HTMLParser):
    """The report of a folder: its tags, its text, and the texts of each figure."""

    def __init__(self, folder):
        super().__init__()
        self.tags, self.text, self.figures = [], "", []
        self.source = write_report(folder).read_text(encoding="utf-8")
        self.feed(self.source)
        self.headline = re.search("<h1>(.*)</h1>", self.source)[1]

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        for address in (value for key, value in attrs if key in ("src", "href")):
            svg = base64.b64decode(
                address.removeprefix("data:image/svg+xml;base64,"), validate=True
            )
            texts = ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")
            self.figures.append([(text.text or "").strip() for text in texts])

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("n", [1, 2, 12])
def test_every_state_is_in_every_figure_and_the_verdict_comes_first(tmp_path, n):
    model = chain(n, process_covariance=1e-5)
    write_run(tmp_path, stored_schedule(model, limits=Limits(input_max=50)), episodes=30)
    page = Page(tmp_path)
    assert page.headline == "Consistent with the target"
    assert page.tags.index("h1") < min(page.tags.index("table"), page.tags.index("img"))
    assert len(page.figures) == 4
    assert all(name in " ".join(texts) for texts in page.figures for name in model.state_names)
    assert "input_max = 50" in page.text
    assert not re.search("https?:|<script|<link|@import", page.source)


def test_names_stay_text_whatever_matplotlib_is_set_to(tmp_path):
    states, inputs = [r"$\bad{$ 温度", "<script>&amp;{{x}}"], ["_=1+1\x00"]
    stored = stored_schedule(chain(2, states, inputs), warnings=("<img src=x>",))
    folder = write_run(tmp_path / "<i>", stored, outcome=("aborted", "<iframe>\ud800", 1))
    folder.write_config("</pre><script>")
    with matplotlib.rc_context({"text.usetex": True}):
        page = Page(folder.path)
    assert not {"script", "iframe", "i"} & set(page.tags)
    assert all(text in page.text for text in (*states, "<img src=x>", "<iframe>", "</pre><script>"))
    assert set(states) <= set(page.figures[0])
    assert r"to _=1+1\x00" in page.figures[2]


def test_a_refused_run_shows_its_reason_and_its_data(tmp_path):
    folder = RunFolder.create(tmp_path)
    folder.write_outcome("refused", "The input 'Q2' never varies.", 1)
    assert "'Q2' never varies" in Page(tmp_path).text
    folder.write_experiment(experiment(chain(2), 2000), None)
    assert "u[0]" in Page(tmp_path).figures[0]


@pytest.mark.usefixtures("blank_figures")
def test_of_many_targets_all_are_listed_and_the_worst_is_open(tmp_path):
    targets = [stored_schedule(chain(1), target_mean=3 * goal) for goal in range(6)]
    write_run(tmp_path, *targets, episodes=1).write_schedule(targets[0], 5)
    page = Page(tmp_path)
    assert page.headline == "Target missed (1 of 6 targets)"
    assert page.tags.count("details") == 6
    assert re.search(r'<details class="bad" open>\s*<summary><h2>Target 6', page.source)
    assert len(page.figures) == 4 * 3 + 1


@pytest.mark.parametrize(
    "name", ["schedule.json", "episodes.csv", "experiment.csv", "outcome.json"]
)
@pytest.mark.parametrize("damage", ["missing", "empty", "cut", "garbled"])
@pytest.mark.usefixtures("cached_figures")
def test_a_damaged_folder_gets_a_report(tmp_path, name, damage):
    file = write_run(tmp_path, stored_schedule(chain(1)), episodes=3, samples=20).path / name
    content = file.read_bytes()
    file.unlink()
    if damage != "missing":
        noise = np.random.default_rng(0).bytes(len(content))
        file.write_bytes({"empty": b"", "cut": content[:-30], "garbled": noise}[damage])
    page = Page(tmp_path)
    assert page.headline
    if damage in ("cut", "garbled"):
        assert name in page.text


@pytest.mark.parametrize("value", ["1e308", "inf", "nan"])
def test_a_runaway_gets_a_report(tmp_path, value):
    folder = write_run(tmp_path, stored_schedule(chain(2)), episodes=10)
    with folder.episodes.open("a") as file:
        file.write(f"10,14,0.0,{value},-{value},\n11,14,0.0,-{value},{value},\n")
    assert ("missed" in Page(tmp_path).headline) == (value == "1e308")


def test_a_folder_with_no_run_is_refused(tmp_path):
    for path in (tmp_path, tmp_path / "absent"):
        with pytest.raises(InputError, match="holds no run"):
            write_report(path)
    assert not list(tmp_path.iterdir())


def test_a_format_1_folder_opens_for_ever(tmp_path, capsys):
    """Never regenerate these files: they stand for the runs that users have kept."""
    folder = shutil.copytree(FORMAT_1, tmp_path / "run")
    stored = read_schedule(folder / "schedule.json")
    check(stored.schedule)
    assert (stored.state_names, stored.input_names) == (("level", "flow"), ("=valve",))
    assert stored.schedule.problem.limits.input_min[0] == -np.inf
    record = read_record(folder)
    assert not record.faults
    assert [target.states.shape for target in record.targets] == [(2, 5, 2)] * 2
    first = record.targets[0]
    assert stored.schedule.input(0, first.states[0, 0]) == pytest.approx(first.inputs[0, 0])
    assert read_table(folder / "experiment.csv").names == ("time", "level", "flow", "=valve")
    report(folder)
    assert capsys.readouterr().out.startswith("Plausible, but too few episodes (2 of 2 targets)")
    assert "Target 2" in (folder / "report.html").read_text(encoding="utf-8")


def test_an_ellipse_lies_at_three_standard_deviations():
    mean, covariance = np.array([5.0, -1e-3]), np.array([[4e6, -1.5], [-1.5, 1e-6]])
    offsets = ellipse(mean, covariance) - mean[:, None]
    np.testing.assert_allclose((offsets * np.linalg.solve(covariance, offsets)).sum(axis=0), 9)


def test_the_first_figure_has_the_three_ellipses(tmp_path):
    write_run(tmp_path, stored_schedule(chain(2), target_covariance=5))
    target = read_record(tmp_path).targets[0]
    schedule, landing = target.stored.schedule, steering_figure(target).axes[1]
    np.testing.assert_allclose(np.ptp(landing.patches[0].get_xy(), axis=0), 6 * 5**0.5, rtol=1e-3)
    variances = [schedule.covariances[-1].diagonal(), target.landings.var(axis=0, ddof=1)]
    widths = [np.ptp(line.get_xydata(), axis=0) for line in landing.lines[:2]]
    np.testing.assert_allclose(widths, 6 * np.sqrt(variances), rtol=1e-3)
    write_steering_figure(tmp_path, tmp_path / "figure.png")
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")


def test_states_of_one_joint_share_a_plane():
    assert state_pairs(["a/position", "b/position", "a/velocity", "b/velocity"]) == [[0, 2], [1, 3]]
    assert state_pairs(["x", "y", "z"]) == [[0, 1], [1, 2]]


def test_the_forecast_restarts_after_a_horizon_and_never_crosses_a_gap():
    states = np.array([[1.0], [5], [10], [7], [20], [3]])
    inputs = np.array([[2.0], [0], [0], [np.nan], [0], [np.nan]])
    np.testing.assert_allclose(
        forecast(states, inputs, chain(1), 2)[:, 0], [np.nan, 1.9, 1.71, 9, np.nan, 18]
    )


def test_the_error_one_step_ahead_is_the_process_noise(tmp_path):
    model, folder = chain(2, process_covariance=[1e-4, 4e-2]), RunFolder.create(tmp_path)
    folder.write_experiment(experiment(model, 5000), 0.1)
    fit = fit_of(read_table(folder.experiment), stored_schedule(chain(2), horizon=10).schedule)
    assert fit.transitions == 5000
    np.testing.assert_allclose(fit.step_error, [0.01, 0.2], rtol=0.05)


@pytest.mark.parametrize("open_loop", [True, False])
@pytest.mark.usefixtures("blank_figures")
def test_a_schedule_without_feedback_says_so(tmp_path, open_loop):
    stored = stored_schedule(chain(1))
    if open_loop:
        schedule = replace(stored.schedule, gains=0 * stored.schedule.gains)
        stored = replace(stored, schedule=schedule)
    write_run(tmp_path, stored, episodes=0)
    assert ("with no feedback" in Page(tmp_path).text) == open_loop
