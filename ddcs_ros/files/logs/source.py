"""A log while it is being read: what is wanted of it, its limits, and what there is to remark."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path

from ddcs_ros.errors import InputError
from ddcs_ros.files.config import Config
from ddcs_ros.files.tables import signal_labels
from ddcs_ros.synthesis.core.arrays import MAX_SAMPLES

MAX_BYTES = 8_000_000_000
MAX_ROWS = MAX_SAMPLES
MAX_VALUES = 200_000_000

Progress = Callable[[Path, float], None]


@dataclass
class Source:
    """One log. If the configuration names no signal, all that the log holds are wanted.

    Attributes:
        partial: whether other logs were given, which may hold the signals that this one lacks.
        absent: for each such signal, the error to raise if none does.
        notes: what was skipped or assumed, for the terminal.
        warnings: the same, where it bears on whether a schedule can be trusted.
        units: the unit that the log states for each of `names`, where it states one.
    """

    path: Path
    config: Config
    progress: Progress | None = None
    partial: bool = False
    absent: dict[str, InputError] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """What the log calls the states, then the inputs. No two are the same."""
        return signal_labels(self.config.plant.states, self.config.plant.inputs)

    def most_rows(self, signals: int) -> int:
        """The limit on rows, which is lower where many signals are read."""
        return min(MAX_ROWS, MAX_VALUES // max(signals, len(self.names), 1))

    def require_rows(self, rows: int, signals: int = 1) -> None:
        """Refuse a log that has at least this many rows, if they are too many."""
        if rows > (most := self.most_rows(signals)):
            raise self.error(f"it has more than {most:,} rows, the limit. Use a part of the log.")

    def require_extra(self, module: str, extra: str) -> None:
        """Refuse a log whose reader is not installed."""
        if find_spec(module) is None:
            raise self.error(
                f"this format needs the extra ddcs_ros[{extra}]: pip install {module}."
            )

    def advance(self, fraction: float) -> None:
        """Report the share that has been read."""
        if self.progress is not None:
            self.progress(self.path, min(fraction, 1.0))

    def note(self, sentence: str, *, warn: bool = False) -> None:
        """Remark on the log. Warnings are stored with a schedule, so they omit the folder."""
        remarks = self.warnings if warn else self.notes
        if (remark := f"{self.path.name}: {sentence}") not in remarks:
            remarks.append(remark)

    def error(self, cause: str, row: int | None = None) -> InputError:
        """An error that names the file and, where one is at fault, the row."""
        return InputError(f"{self.path}{'' if row is None else f', row {row}'}: {cause}")


def counted(count: int, noun: str) -> str:
    """Such as '1 row' or '1,200 rows'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
