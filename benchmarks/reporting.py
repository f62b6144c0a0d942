"""Markdown tables, printed a row at a time, and the exit status of a benchmark."""

import sys
from collections.abc import Iterable


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def exit_status(misses: Iterable[str]) -> int:
    """1 if any target was missed. Each is named once the tables are complete."""
    missed = list(misses)
    for miss in missed:
        print(f"Missed: {miss}", file=sys.stderr)
    return int(bool(missed))
