"""Covariance steering as a search for one matrix: the terminal weight of an LQR problem."""
