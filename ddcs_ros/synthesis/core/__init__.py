"""The values that the other layers share, and the propagation of a control law."""
