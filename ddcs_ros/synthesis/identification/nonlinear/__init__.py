"""A nonlinear model of the next measurement, given the latest measurements and inputs."""
