"""The one YAML file that serves every node and command."""

from ddcs_ros.files.config.loading import load_config
from ddcs_ros.files.config.schema import KEYS, Config

__all__ = ["KEYS", "Config", "load_config"]
