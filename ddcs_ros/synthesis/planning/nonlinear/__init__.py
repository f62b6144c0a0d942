"""From a nonlinear model to a schedule: a mean plan, and feedback for the model along it."""
