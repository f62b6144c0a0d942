"""`experiment.amplitude: auto`: an excitation that finds its own size and speed."""
