"""What the server of `support.forking` does once, so that no process that it forks has to."""

import gc
from importlib import import_module

from ddcs_ros.control.signals import excitation
from ddcs_ros.files.report import canvas, page

for role in ("watchdog", "controller", "collector", "synthesizer", "simulator", "viewer"):
    import_module(f"ddcs_ros.nodes.{role}")
for module in (
    "ddcs_ros.cli.main",
    "ddcs_ros.cli.supervisor",
    "ddcs_ros.files.closing",
    "cvxpy",
    "nav_msgs.msg",
    "scipy.optimize",
    "sensor_msgs.msg",
    "std_msgs.msg",
    "support.forking",
):
    import_module(module)

excitation("prbs", 1, 1, 0)
page._template()
with canvas.styled():
    canvas.panels(1)
gc.freeze()  # or each node's first collection would walk, and so copy, all of this
