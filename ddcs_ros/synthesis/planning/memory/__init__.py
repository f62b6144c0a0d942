"""Schedules with memory: a Kalman filter, LQR gains on its estimate, and a plan to rest."""
