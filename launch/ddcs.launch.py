"""Learn and steer any plant: ros2 launch ddcs_ros ddcs.launch.py config:=FILE."""

from launch import LaunchDescription

from ddcs_ros.nodes.launching import describe


def generate_launch_description() -> LaunchDescription:
    return describe(default_config=None)
