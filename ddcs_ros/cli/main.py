"""The commands, and how their errors reach the user."""

import sys

import typer

from ddcs_ros.cli.report import report
from ddcs_ros.cli.run import demo, run
from ddcs_ros.cli.synthesize import synthesize
from ddcs_ros.errors import DdcsError

app = typer.Typer(
    help="Learn a plant from data, and steer its state from one distribution to another.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (demo, run, synthesize, report):
    app.command()(command)


def main() -> None:
    """Exit with 0 when done, 2 for wrong input, and 1 when the job cannot be done."""
    try:
        app(prog_name="ddcs")
    except DdcsError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
