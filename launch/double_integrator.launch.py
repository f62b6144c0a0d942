"""The paper's example: ros2 launch ddcs_ros double_integrator.launch.py."""

from launch import LaunchDescription

from ddcs_ros.files.shipped import shipped_config
from ddcs_ros.nodes.launching import describe


def generate_launch_description() -> LaunchDescription:
    return describe(default_config=shipped_config("double_integrator.yaml"))
