"""From recorded data to a checked gain schedule. Nothing here imports ROS."""

from ddcs_ros.synthesis.core.dataset import Dataset
from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.core.problem import Limits, Problem
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.planning.methods import synthesize, synthesize_from_model

__all__ = [
    "Dataset",
    "Limits",
    "Model",
    "Problem",
    "Schedule",
    "synthesize",
    "synthesize_from_model",
]
