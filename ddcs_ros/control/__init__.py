"""Excitation, sampling, guards and control laws: plain objects that are handed the time."""
