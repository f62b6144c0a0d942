"""Configuration, logs, the run folder and its report."""
