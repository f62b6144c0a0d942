"""`ddcs synthesize`: a schedule and a report from recorded data, with no ROS graph."""

from __future__ import annotations

import sys
import time
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ddcs_ros.cli.run import Output
from ddcs_ros.errors import DdcsError, InfeasibleError, InputError

if TYPE_CHECKING:
    from ddcs_ros.cli.progress import ProgressBar
    from ddcs_ros.files.config import Config
    from ddcs_ros.files.logs import Logs
    from ddcs_ros.files.run_folder import RunFolder
    from ddcs_ros.files.schedule_file import StoredSchedule

_QUIET_SECONDS = 1.0


def synthesize(
    logs: Annotated[
        list[Path],
        typer.Argument(metavar="LOG", help="Tables, .npz or .mat files, bags or run folders."),
    ],
    config: Annotated[
        Path, typer.Option("--config", metavar="CONFIG", help="The configuration file.")
    ],
    output: Output = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print schedule.json alone on standard output.")
    ] = False,
) -> None:
    """Design a schedule from recorded data, and report whether it can be trusted."""
    from ddcs_ros.cli.progress import ProgressBar
    from ddcs_ros.files.config import load_config
    from ddcs_ros.files.report import write_report
    from ddcs_ros.files.run_folder import RunFolder
    from ddcs_ros.files.schedule_file import dumps
    from ddcs_ros.files.summary import print_summary

    settings = load_config(config, {"schedule": None})
    RunFolder.vacant(output)
    recorded = _read(logs, settings, ProgressBar())
    if settings.sample_time != recorded.sample_time:
        settings = load_config(config, {"schedule": None, "sample_time": recorded.sample_time})
    try:
        with redirect_stdout(sys.stderr), ProgressBar() as bar:  # Solvers may print.
            bar.show("solving")
            stored = _design(recorded, settings)
    except InputError:
        raise
    except DdcsError as error:
        reason = "\n".join([str(error), *(f"Warning: {each}" for each in recorded.warnings)])
        folder = _record(output, settings, recorded)
        folder.write_outcome("refused", reason, error.exit_status)
        for warning in recorded.warnings:
            _say(f"warning: {warning}")
        _say(f"Report: {write_report(folder.path)}")
        raise
    folder = _record(output, settings, recorded)
    folder.write_schedule(stored)
    folder.write_outcome("done", "", 0)
    page = write_report(folder.path)
    with redirect_stdout(sys.stderr if as_json else sys.stdout):
        print_summary(folder.path)
    _say(f"Report: {page}")
    if as_json:
        sys.stdout.write(dumps(stored))


def _read(paths: list[Path], config: Config, bar: ProgressBar) -> Logs:
    from ddcs_ros.files.logs import read_logs

    with bar:
        logs = read_logs(paths, config, _Progress(bar))
    for note in logs.notes:
        _say(f"note: {note}")
    steps = "" if logs.sample_time is None else f" of {logs.sample_time:g} s"
    runs = int(logs.data.starts.sum())
    _say(f"Read {len(logs.data):,} steps{steps}" + (f", in {runs:,} runs." if runs > 1 else "."))
    return logs


def _design(logs: Logs, config: Config) -> StoredSchedule:
    from ddcs_ros import synthesis
    from ddcs_ros.control.plan import vet_hold
    from ddcs_ros.control.practice.from_logs import design_from_logs
    from ddcs_ros.files.run_setup import ConfiguredRun
    from ddcs_ros.files.schedule_file import StoredSchedule

    measured = config.problem is not None and config.problem.measured
    problem = config.to_problem(logs.last_state if measured else None)
    if options := ConfiguredRun(config).practice_options():
        schedule = design_from_logs(logs.data, problem, options, from_rest=measured)
    else:
        schedule = synthesis.synthesize(logs.data, problem, **dict(config.synthesis))
    warnings = (*logs.warnings, *schedule.warnings)
    if config.safety.on_finish == "hold":
        try:
            vet_hold(schedule)
        except InfeasibleError as error:  # The move itself is sound, so it is kept.
            warnings += (f"A run with on_finish: hold will refuse this schedule. {error}",)
    schedule = replace(schedule, warnings=warnings)
    return StoredSchedule(schedule, config.plant.states, config.plant.inputs, logs.sample_time)


def _record(output: Path | None, config: Config, logs: Logs) -> RunFolder:
    from ddcs_ros.files.run_folder import RunFolder

    folder = RunFolder.create(output)
    folder.write_config(config.to_yaml())
    folder.write_experiment(logs.data, logs.sample_time)
    return folder


class _Progress:
    """Shows how far a read has come. With no terminal, a long one prints a line each second."""

    def __init__(self, bar: ProgressBar) -> None:
        self._bar, self._due = bar, time.monotonic() + _QUIET_SECONDS

    def __call__(self, path: Path, share: float) -> None:
        if self._bar.visible:
            self._bar.show(f"reading {path.name}", share, f"{share:.0%}")
        elif time.monotonic() >= self._due:
            self._due = time.monotonic() + _QUIET_SECONDS
            _say(f"Reading {path}: {share:.0%}")


def _say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)
