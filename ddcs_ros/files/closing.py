"""Complete the run folder when a run ends."""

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
        print_summary(folder.path)
        print(f"Report: {write_report(folder.path)}", flush=True)
    except DdcsError as error:
        return [text for text in (reason, str(error)) if text]
    return []
