"""Simulated plants, with the delay, friction, loads and sensors of real machines."""

from ddcs_ros.simulation.drive import Drive
from ddcs_ros.simulation.dynamics import Dynamics, Mechanism, Process
from ddcs_ros.simulation.linear import LinearPlant
from ddcs_ros.simulation.machine import Machine
from ddcs_ros.simulation.sensors import Sensor

__all__ = ["Drive", "Dynamics", "LinearPlant", "Machine", "Mechanism", "Process", "Sensor"]
