# The examples of docs/logs.md at 5d1e1f8, word for word. Do not edit.
# ruff: noqa
# fmt: off
import numpy as np

rng = np.random.default_rng(0)
position, velocity, rows = 0.0, 0.0, []
for k in range(400):
    force = rng.normal(0, 3)
    rows.append([0.1 * k, position, velocity, force])
    position += 0.1 * velocity + rng.normal(0, 0.001)
    velocity += 0.1 * (force - velocity) + rng.normal(0, 0.005)
header = "Time (s),Position (m),Velocity (m/s),Force (N)"
np.savetxt("cart.csv", rows, "%.5f", ",", header=header, comments="")
