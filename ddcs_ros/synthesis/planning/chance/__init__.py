"""Limits on inputs and states, as chance constraints."""
