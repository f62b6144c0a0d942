"""The result of a run, for the terminal."""

import re
from collections import Counter
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table

from ddcs_ros.files.learned import Learned, best_informed, describe, findings_of
from ddcs_ros.files.record import Record, Target, attempt, read_record
from ddcs_ros.files.tables import read_table
from ddcs_ros.files.verdict import comparison, judge_run, judge_target, printable, warnings_of

_COLOURS = {"good": "green", "open": "cyan", "caution": "yellow", "bad": "red"}
_MOST_TABLES, _MOST_TRIALS = 4, 12


def print_summary(path: Path | str) -> None:
    """Print a run's verdict, final step, the trials, what was learned, and any warnings.

    Raises:
        InputError: if `path` holds no run.
    """
    record = read_record(path)
    console = Console(markup=False, emoji=False, highlight=False)

    def say(text: str, style: str | None = None) -> None:
        console.print(_encodable(text, console), style=style, soft_wrap=True)

    verdict = judge_run(record)
    say(verdict.headline, f"bold {_COLOURS[verdict.level]}")
    for reason in verdict.reasons:
        say(reason)
    for number, target in list(enumerate(record.targets, 1))[-_MOST_TABLES:]:
        several = len(record.targets) > 1
        say(f"\nTarget {number}: {judge_target(target).headline}" if several else "", "bold")
        console.print(_table(target, console))
    if record.trials:
        say("\nPractice", "bold")
        say("\n".join(map(str, record.trials[-_MOST_TRIALS:])))
    if learned := _learned(record):
        say("\nWhat was learned", "bold")
        say("\n".join(learned.sentences) + "\n")
        console.print(_errors_table(learned, console))
    for warning in (*_each_once(record), *record.faults):
        say(f"\nWarning: {warning}", _COLOURS["caution"])


def _each_once(record: Record) -> list[str]:
    """The schedules' warnings. Of those that differ only in their figures, the latest is given.

    Each goal and each push has a schedule of its own, so one cause may be warned of many times.
    Two warnings of one schedule have two causes, however alike they are.
    """
    latest: dict[frozenset[str], list[str]] = {}
    for target in record.targets:
        own: dict[frozenset[str], list[str]] = {}
        for text in dict.fromkeys(target.stored.schedule.warnings):
            own.setdefault(_wording(text), []).append(text)
        latest |= own
    counts = Counter(map(_wording, warnings_of(record)))
    said = []
    for wording, texts in latest.items():
        others = counts[wording] - len(texts)
        said += texts
        if others:
            said[-1] += f" The report has {others:,} more like it, from earlier plans."
    return said


def _wording(text: str) -> frozenset[str]:
    """Its words, without figures and quoted names, so a list of any length gives the same."""
    return frozenset(re.findall(r"\b[A-Za-z_]+\b", re.sub(r"(?<!\w)'.*?'(?!\w)", "", text)))


def _table(target: Target, console: Console) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    table.add_column("final", no_wrap=True)
    table.add_column("state", overflow="fold")
    for title in ("target", "predicted", "achieved")[: 3 if len(target.landings) else 2]:
        table.add_column(title, justify="right", no_wrap=True)
    for row in comparison(target):
        table.add_row(*(_encodable(cell, console) for cell in row[: len(table.columns)]))
    return table


def _learned(record: Record) -> Learned | None:
    stored = best_informed(record)
    if stored is None or findings_of(stored) is None:
        return None  # before the experiment is read, which may take long
    return describe(stored, attempt(read_table, record.folder.experiment, []))


def _errors_table(learned: Learned, console: Console) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    table.add_column("state", overflow="fold")
    for title in ("held-back error", "fitted error", "change in a step"):
        table.add_column(title, justify="right", no_wrap=True)
    for row in learned.errors:
        table.add_row(*(_encodable(cell, console) for cell in row))
    return table


def _encodable(text: str, console: Console) -> str:
    return printable(text).encode(console.encoding, "backslashreplace").decode(console.encoding)
