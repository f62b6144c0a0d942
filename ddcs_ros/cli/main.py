"""The commands, and how their errors reach the user."""

import sys
from typing import Annotated

import typer

from ddcs_ros.cli.check import check
from ddcs_ros.cli.init import init
from ddcs_ros.cli.report import report
from ddcs_ros.cli.run import demo, run
from ddcs_ros.cli.services import start, stop
from ddcs_ros.cli.synthesize import synthesize
from ddcs_ros.errors import DdcsError

app = typer.Typer(
    help="Learn a plant from data, and steer its state from one distribution to another.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (demo, init, check, run, start, stop, synthesize, report):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from ddcs_ros.files.shipped import version

        print(f"ddcs {version()}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    pass


def main() -> None:
    """Exit with 0 when done, 2 for wrong input, and 1 when the job cannot be done."""
    try:
        app(prog_name="ddcs")
    except DdcsError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
