"""Learn what the measurement leaves out: hidden states, delays, and the misfit that remains."""
