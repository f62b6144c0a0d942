"""From recorded data to a checked gain schedule. Nothing here imports ROS."""

from ddcs_ros.synthesis.dataset import Dataset
from ddcs_ros.synthesis.methods import synthesize, synthesize_from_model
from ddcs_ros.synthesis.model import Model
from ddcs_ros.synthesis.problem import Limits, Problem
from ddcs_ros.synthesis.schedule import Schedule

__all__ = [
    "Dataset",
    "Limits",
    "Model",
    "Problem",
    "Schedule",
    "synthesize",
    "synthesize_from_model",
]
