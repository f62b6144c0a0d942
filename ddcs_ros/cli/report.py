"""`ddcs report`: draw the report of a run folder again."""

import sys
from pathlib import Path
from typing import Annotated

import typer


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run folder.")],
) -> None:
    """Draw the report of a run folder again, and print its summary."""
    from ddcs_ros.files.report import write_report
    from ddcs_ros.files.summary import print_summary

    page = write_report(folder)
    print_summary(folder)
    print(f"Report: {page}", file=sys.stderr)
