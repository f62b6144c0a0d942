"""The configuration as ROS parameters: each key can be overridden, and is shown as it stands."""

import json
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from ddcs_ros.errors import InputError
from ddcs_ros.files.config import KEYS, Config
from ddcs_ros.nodes.launch_spec import live_config

_NODE_KEYS = {
    "config": ("", "Path of the configuration file."),
    "output": ("", "The run folder, which the watchdog creates. Empty: a new one under runs/."),
    "use_sim": (True, "False ignores the configuration's simulator section."),
}
_ROS_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides.")


def declare_config(node: Node) -> Config:
    """Load the file that the parameter `config` names, and declare every key read-only.

    `node` must have declared its parameters from their overrides.
    """
    given = {
        name: parameter.value
        for name, parameter in node.get_parameters_by_prefix("").items()
        if not name.startswith(_ROS_OWN)
    }
    for name in given:
        node.undeclare_parameter(name)
    own = {name: given.pop(name, default) for name, (default, _) in _NODE_KEYS.items()}
    if not own["config"]:
        raise InputError("The parameter config is missing; add --ros-args -p config:=FILE.")
    if not isinstance(own["use_sim"], bool):
        raise InputError(f"use_sim must be true or false; got {own['use_sim']!r}.")
    config = live_config(str(own["config"]), given, use_sim=own["use_sim"])
    for name, (_, meaning) in _NODE_KEYS.items():
        _declare(node, name, own[name], meaning)
    for name, value in config.flat().items():
        _declare(node, name, value, KEYS[name])
    return config


def _declare(node: Node, name: str, value: Any, meaning: str) -> None:
    if isinstance(value, list) and (
        isinstance(value[0], list | dict) or len(set(map(type, value))) > 1
    ):
        value = json.dumps(value)  # ROS parameters have no nested lists, and no mixed ones
    descriptor = ParameterDescriptor(description=meaning, read_only=True, dynamic_typing=True)
    node.declare_parameter(name, value, descriptor, ignore_override=True)
