"""Complete the run folder when a run ends."""

import sys
from contextlib import redirect_stdout, suppress

from ddcs_ros.errors import DdcsError
from ddcs_ros.files.report import write_report
from ddcs_ros.files.run_folder import RunFolder
from ddcs_ros.files.summary import print_summary


def close_run(folder: RunFolder, phase: str, reason: str, exit_status: int) -> list[str]:
    """Write the outcome and the report, and print the summary. Returns what went wrong."""
    if folder.outcome.exists():
        return []  # another node closed it while this one was held up
    try:
        folder.write_outcome(phase, reason, exit_status)
        report = write_report(folder.path)
        # The terminal may be gone. The summary of a failed run is its error message.
        with suppress(OSError), redirect_stdout(sys.stderr if exit_status else sys.stdout):
            print_summary(folder.path)
            print(f"Report: {report}", flush=True)
    except DdcsError as error:
        return [text for text in (reason, str(error)) if text]
    return []
