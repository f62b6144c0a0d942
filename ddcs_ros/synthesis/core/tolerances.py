"""How near to its target a schedule must end to pass the check."""

TOLERANCE = 5e-4
"""By what share the final variance may miss the target's, in any direction."""

MEAN_TOLERANCE = 5e-4
"""By how many of the target's standard deviations the mean may miss."""
