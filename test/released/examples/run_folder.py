# The examples of docs/run-folder.md at 5d1e1f8, word for word. Do not edit.
# ruff: noqa
# fmt: off
from ddcs_ros.files.report import write_steering_figure

write_steering_figure("runs/2026-12-20-101500", "steering.png")
