"""Gather what a run folder holds, and fill the page with it."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure

from ddcs_ros.control.practice.moves import MoveRecord
from ddcs_ros.errors import InputError
from ddcs_ros.files import verdict
from ddcs_ros.files.landing import (
    judge_landings,
    judge_passings,
    predicted_spread,
    times_inside,
    times_reached,
)
from ddcs_ros.files.learned import best_informed, describe
from ddcs_ros.files.record import Target, attempt, read_record
from ddcs_ros.files.report import canvas
from ddcs_ros.files.report.experiment import experiment_figure
from ddcs_ros.files.report.figures import tube_sigmas
from ddcs_ros.files.report.forecast import MOST_FILTERED, fit_of
from ddcs_ros.files.report.practice import MOST_DRAWN_TRIALS, learning_figure, trials_figure
from ddcs_ros.files.report.route import MOST_VIEWS, route_figure
from ddcs_ros.files.report.signals import MOST_GAIN_LINES, gains_figure, tubes_figure
from ddcs_ros.files.report.steering import SIGMAS, steering_figure
from ddcs_ros.files.run_folder import write_atomically
from ddcs_ros.files.schedule_file import StoredSchedule
from ddcs_ros.files.tables import Table, read_table
from ddcs_ros.files.text import read_text
from ddcs_ros.synthesis.core.keywords import suggests_keywords
from ddcs_ros.synthesis.core.margins import (
    closest_approaches,
    closest_passages,
    waypoint_ratios,
)

_MOST_DRAWN_TARGETS = 4
_MOST_CONFIG_BYTES = 1 << 20


def write_report(path: Path | str) -> Path:
    """Write `report.html` from whatever the run folder at `path` holds, and return its path.

    Raises:
        InputError: if `path` holds no run.
        DdcsError: if the page cannot be written.
    """
    record = read_record(path)
    folder, faults = record.folder, list(record.faults)
    experiment = attempt(read_table, folder.experiment, faults)
    config = attempt(partial(read_text, most_bytes=_MOST_CONFIG_BYTES), folder.config, faults)
    if experiment and (damaged := np.isnan(experiment.rows[:, 0]).sum()):
        faults.append(f"experiment.csv: rows that are damaged: {damaged:,}.")
    practice = attempt(read_table, folder.practice, faults)
    informed = best_informed(record)
    with canvas.styled(), np.errstate(all="ignore"):
        page = _template().render(
            name=folder.path.resolve().name,
            verdict=verdict.judge_run(replace(record, faults=tuple(faults))),
            warnings=verdict.warnings_of(record),
            faults=faults,
            targets=_target_sections(record.targets),
            practice=_practice_section(record.trials, practice),
            learned=describe(informed, experiment) if informed else None,
            data=_data_section(experiment, informed),
            config=config,
            sigmas=SIGMAS,
            most_signals=canvas.MOST_SIGNALS,
            most_filtered=MOST_FILTERED,
            most_drawn_trials=MOST_DRAWN_TRIALS,
            most_views=MOST_VIEWS,
            most_gain_lines=MOST_GAIN_LINES,
        )
    write_atomically(folder.report, [page])
    return folder.report


@suggests_keywords
def write_steering_figure(path: Path | str, image: Path | str, *, dpi: int = 120) -> None:
    """Save the trajectories and ellipses of a run's first target, as `image`'s suffix says.

    If that target has waypoints or regions, the picture is that of its route.

    Args:
        path: the run folder.
        image: the file to write, such as `steering.png` or `steering.svg`.
        dpi: the dots per inch of a bitmap, which is 10 inches wide.

    Raises:
        InputError: if the run folder at `path` holds no schedule.
    """
    targets = read_record(path).targets
    if not targets:
        raise InputError(f"{path} holds no schedule that can be read, so there is nothing to draw.")
    with canvas.styled():
        has_route = targets[0].stored.schedule.problem.has_route
        (route_figure if has_route else steering_figure)(targets[0]).savefig(image, dpi=dpi)


@cache
def _template() -> jinja2.Template:
    def as_text(value: Any) -> Any:
        plain = isinstance(value, str) and not isinstance(value, Markup)
        return verdict.printable(value) if plain else value

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=as_text,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = lambda value, digits=3: f"{value:.{digits}g}"
    environment.filters["counted"] = verdict.counted
    environment.filters["times"] = verdict.times
    environment.filters["percent"] = verdict.percent
    return environment.get_template("page.html")


def _image(draw: Callable[..., Figure], *arguments: Any) -> Markup | None:
    """A figure as an address; None if its numbers are too extreme to draw, as after a runaway."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            return Markup(canvas.data_uri(draw(*arguments)))
    except (ValueError, OverflowError, IndexError):  # which one depends on Matplotlib's release
        return None


def _target_sections(targets: tuple[Target, ...]) -> list[dict[str, Any]]:
    """Every target gets its figures in numbers; those that fared worst get pictures too."""
    sections = [_target_section(target) for target in targets]
    ranked = sorted(sections, key=lambda section: -verdict.LEVELS.index(section["verdict"].level))
    for section in ranked[:_MOST_DRAWN_TARGETS]:
        section["leads"] = section is ranked[0]
        section["images"] = {
            "steering": _image(steering_figure, section["target"]),
            "route": section["schedule"].problem.has_route
            and _image(route_figure, section["target"]),
            "tubes": _image(tubes_figure, section["target"], section["tube_sigmas"]),
            "gains": _image(gains_figure, section["target"]),
        }
    return sections


def _target_section(target: Target) -> dict[str, Any]:
    schedule = target.stored.schedule
    problem = schedule.problem
    return {
        "target": target,
        "schedule": schedule,
        "verdict": verdict.judge_target(target),
        "predicted": predicted_spread(schedule),
        "landing": judge_landings(schedule, target.landings) if len(target.landings) else None,
        "comparison": verdict.comparison(target),
        "limits": [(a, times_reached(target, a.limit)) for a in closest_approaches(schedule)],
        "regions": [(p, times_inside(target, p.region)) for p in closest_passages(schedule)],
        "waypoints": [
            (waypoint, predicted, judge_passings(target, waypoint))
            for waypoint, predicted in zip(
                problem.waypoints, waypoint_ratios(schedule), strict=True
            )
        ],
        "tube_sigmas": tube_sigmas(problem),
        "images": None,
        "leads": False,
    }


def _practice_section(trials: tuple[MoveRecord, ...], table: Table | None) -> dict[str, Any] | None:
    if not trials:
        return None
    return {
        "trials": trials,
        "curve": _image(learning_figure, trials),
        "recorded": table is not None,
        "tubes": table and _image(trials_figure, trials, table),
    }


def _data_section(table: Table | None, stored: StoredSchedule | None) -> dict[str, Any] | None:
    if table is None or len(table.names) < 2:
        return None
    samples = int(np.isfinite(table.rows[:, 0]).sum())
    if not samples:
        return None
    fit = fit_of(table, stored.schedule) if stored else None
    return {
        "samples": samples,
        "stored": stored,
        "fit": fit,
        "image": _image(experiment_figure, table, fit),
    }
