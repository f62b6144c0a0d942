"""`report.html`: one self-contained page on a run folder, verdict first."""

from ddcs_ros.files.report.page import write_report, write_steering_figure

__all__ = ["write_report", "write_steering_figure"]
