"""The run of the nodes in one process, on a plant that is a Python object. Nothing imports ROS."""

from ddcs_ros.learning.plants import Plant
from ddcs_ros.learning.run import learn

__all__ = ["Plant", "learn"]
