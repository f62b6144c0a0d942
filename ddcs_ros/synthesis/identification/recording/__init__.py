"""Faults of the recording rather than of the plant, found without trusting a fit to all of it."""
