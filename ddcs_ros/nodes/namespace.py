"""The namespace that a user has typed, as ROS writes it."""

import re

from ddcs_ros.errors import InputError


def full_namespace(written: str) -> str:
    """With one slash in front. Raises `InputError` if ROS would refuse it."""
    namespace = written.strip("/")
    if not re.fullmatch(r"([A-Za-z_]\w*(/[A-Za-z_]\w*)*)?", namespace, re.ASCII):
        raise InputError(
            f"'{namespace}' is no ROS namespace. Use letters, digits and underscores between "
            "single slashes, with no digit first."
        )
    return f"/{namespace}"
