"""A first configuration, from what a robot or a log shows. `ddcs init` writes it."""
