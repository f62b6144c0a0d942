"""The limits that a robot's description states for its joints."""

import math
from xml.etree import ElementTree

from ddcs_ros.control.inputs import EFFORT, POSITION, VELOCITY

Bounds = tuple[float, float]


def joint_limits(urdf: str) -> dict[str, Bounds]:
    """The least and the greatest value of each JOINT/position, JOINT/velocity and JOINT/effort.

    Where the joint's limit, its safety controller and its ros2_control interface all state one,
    the narrowest counts. What is not stated, or is zero as exporters leave it, is left out. So is
    everything, if the text is no XML.
    """
    try:
        robot = ElementTree.fromstring(urdf)
    except ElementTree.ParseError:
        return {}
    stated: list[tuple[str, float, float]] = []
    for joint in robot.findall("joint"):
        name = joint.get("name")
        for limit in joint.findall("limit"):
            for kind in (VELOCITY, EFFORT):
                most = _number(limit.get(kind))
                stated.append((f"{name}/{kind}", -most, most))
        if joint.get("type") == "continuous":
            stated.append((f"{name}/{POSITION}", -math.inf, math.inf))
            continue
        for tag, low, high in (
            ("limit", "lower", "upper"),
            ("safety_controller", "soft_lower_limit", "soft_upper_limit"),
        ):
            for each in joint.findall(tag):  # In a URDF, an end that is not given is zero.
                ends = (_number(each.get(end, "0")) for end in (low, high))
                stated.append((f"{name}/{POSITION}", next(ends), next(ends)))
    for joint in robot.findall("ros2_control/joint"):
        for interface in joint.findall("command_interface"):
            least, most = (
                _number(interface.findtext(f"param[@name='{end}']", default))
                for end, default in (("min", "-inf"), ("max", "inf"))
            )
            if math.isfinite(least) or math.isfinite(most):
                stated.append((f"{joint.get('name')}/{interface.get('name')}", least, most))
    limits: dict[str, Bounds] = {}
    for signal, least, most in stated:
        if least < most:
            known = limits.get(signal, (least, most))
            limits[signal] = max(known[0], least), min(known[1], most)
    return {signal: bounds for signal, bounds in limits.items() if bounds[0] < bounds[1]}


def _number(text: str | None) -> float:
    try:
        return float(text or "nan")
    except ValueError:
        return math.nan
