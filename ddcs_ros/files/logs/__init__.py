"""Recorded data in, a `Dataset` out: from CSV, rosbag2, NumPy and MATLAB files."""

from ddcs_ros.files.logs.loading import Logs, read_logs

__all__ = ["Logs", "read_logs"]
