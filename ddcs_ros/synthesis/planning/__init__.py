"""From a model and a problem to a verified schedule, or the reason why there is none."""
