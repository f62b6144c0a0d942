"""Recorded data in, a `Dataset` out: from tables, bags, and NumPy and MATLAB files."""

from ddcs_ros.files.logs.loading import Logs, read_logs
from ddcs_ros.files.logs.survey import LoggedSignal, LogSurvey, survey_log

__all__ = ["LogSurvey", "LoggedSignal", "Logs", "read_logs", "survey_log"]
