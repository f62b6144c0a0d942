"""The folder that records a run. docs/run-folder.md gives the formats."""

from __future__ import annotations

import contextlib
import itertools
import json
import os
import re
import uuid
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from ddcs_ros.control.practice.moves import MoveRecord
from ddcs_ros.errors import DdcsError, InputError
from ddcs_ros.files.practice_file import moves_text
from ddcs_ros.files.schedule_file import StoredSchedule, dumps
from ddcs_ros.files.tables import (
    EpisodeWriter,
    ExperimentWriter,
    header_line,
    row_line,
    signal_labels,
)
from ddcs_ros.synthesis import Dataset

OUTCOME_FORMAT = 1

_ROWS_AT_ONCE = 10_000


class RunFolder:
    """Where each file of a run is, and how it gets there. Whole files are replaced atomically."""

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        self.config = self.path / "config.yaml"
        self.experiment = self.path / "experiment.csv"
        self.episodes = self.path / "episodes.csv"
        self.practice = self.path / "practice.csv"
        self.moves = self.path / "practice.json"
        self.outcome = self.path / "outcome.json"
        self.report = self.path / "report.html"

    @classmethod
    def vacant(cls, output: Path | None) -> Path:
        """The folder that `create` would use. Nothing is created.

        Raises:
            InputError: if `output` is no folder, or already holds a run.
        """
        if output is None:
            stem = Path.cwd() / "runs" / datetime.now().strftime("%Y-%m-%d-%H%M%S")
            numbered = (Path(f"{stem}-{i}") for i in itertools.count(2))
            return next(p for p in itertools.chain([stem], numbered) if not os.path.lexists(p))
        path = Path(os.path.expanduser(output)).absolute()  # noqa: PTH111 (Path's may raise)
        nearest = next(p for p in (path, *path.parents) if os.path.lexists(p))
        if not os.path.isdir(nearest):  # noqa: PTH112 (likewise)
            raise InputError(f"{nearest} is not a folder; give another output folder.")
        if held := cls(path).files():
            raise InputError(
                f"{path} already holds a run ({held[0].name}), and runs are never overwritten; "
                "give another output folder."
            )
        return path

    @classmethod
    def create(cls, output: Path | None) -> RunFolder:
        """Make `output`, or else a new runs/DATE-TIME under the working directory."""
        while True:
            path = cls.vacant(output)
            try:
                path.mkdir(parents=True, exist_ok=output is not None)
            except OSError as error:
                if output is None and os.path.lexists(path):
                    continue  # another run took the name in the same second
                raise InputError(
                    f"Cannot create {path}: {error.strerror}. Give another output folder."
                ) from None
            return cls(path)

    def files(self) -> list[Path]:
        """The files of a run that are there."""
        named = (self.config, self.experiment, self.episodes, self.outcome, self.report)
        practice = (self.practice, self.moves)
        return [*filter(os.path.lexists, named + practice), *self.schedules().values()]

    def schedules(self) -> dict[int, Path]:
        """The schedule files, by the first episode that each serves, in order."""
        try:
            names = [path.name for path in self.path.iterdir()]
        except OSError:
            return {}
        matches = (re.fullmatch(r"schedule(?:-([1-9][0-9]*))?\.json", name) for name in names)
        return dict(sorted((int(m[1] or 0), self.path / m[0]) for m in matches if m))

    def write_config(self, text: str) -> None:
        """Record the configuration in force."""
        write_atomically(self.config, [text])

    def write_schedule(self, stored: StoredSchedule, episode: int = 0) -> None:
        """Record the schedule that serves the episodes from `episode` on."""
        name = f"schedule-{episode}.json" if episode else "schedule.json"
        write_atomically(self.path / name, [dumps(stored)])

    def write_moves(self, moves: Sequence[MoveRecord]) -> None:
        """Record the moves of practice."""
        write_atomically(self.moves, [moves_text(moves)])

    def write_outcome(self, phase: str, reason: str, exit_status: int) -> None:
        """Record how the run ended: "done", or else "aborted" or "refused" for `reason`."""
        outcome = {"phase": phase, "reason": reason, "exit_status": int(exit_status)}
        text = json.dumps({"format": OUTCOME_FORMAT, **outcome}, indent=2)
        write_atomically(self.outcome, [text, "\n"])

    def write_experiment(self, data: Dataset, sample_time: float | None) -> None:
        """Record data that came from logs. Time counts from zero, in steps if none is given."""
        write_atomically(self.experiment, _experiment_lines(data, sample_time or 1.0))

    def experiment_writer(self, states: Sequence[str], inputs: Sequence[str]) -> ExperimentWriter:
        """Start `experiment.csv`, with a column for each of these."""
        return ExperimentWriter(self.experiment, ["time", *signal_labels(states, inputs)])

    def episode_writer(self, states: Sequence[str], inputs: Sequence[str]) -> EpisodeWriter:
        """Start `episodes.csv`, with a column for each of these."""
        return EpisodeWriter(
            self.episodes, ["episode", "step", "time", *signal_labels(states, inputs)]
        )

    def practice_writer(self, states: Sequence[str], inputs: Sequence[str]) -> EpisodeWriter:
        """Start `practice.csv`, with a column for each of these."""
        return EpisodeWriter(
            self.practice, ["move", "step", "time", *signal_labels(states, inputs)]
        )


def write_atomically(path: Path, pieces: Iterable[str]) -> None:
    """Replace a file, so that a reader, or a crash, finds the old content or the new in full.

    Raises:
        DdcsError: if it cannot be written. The old content then stays.
    """
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("x", encoding="utf-8", errors="replace", newline="") as file:
            file.writelines(pieces)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise DdcsError(
            f"Cannot write {path}: {error.strerror}. Free some space, or give another folder."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _experiment_lines(data: Dataset, sample_time: float) -> Iterator[str]:
    names = ["time", *signal_labels(data.state_names, data.input_names)]
    yield header_line(names)
    first = 0
    for states, inputs in data.trajectories():
        times = (first + np.arange(len(states))) * sample_time
        rows = np.column_stack([times[:-1], states[:-1], inputs])
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            for row in rows[start : start + _ROWS_AT_ONCE].tolist():
                yield row_line(row, len(names))
        yield row_line([float(times[-1]), *states[-1].tolist()], len(names))
        first += len(states) + 1  # a gap in time also tells other tools where a run ends
