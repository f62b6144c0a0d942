"""Healthy recordings of made-up plants, under many kinds of experiment."""

import numpy as np
from scipy.linalg import expm, solve_discrete_are
from scipy.signal import lfilter

PLANTS = {
    "lag": ([[-2]], [[2]], [0]),
    "fast lag": ([[-15]], [[15]], [0]),
    "integrator": ([[0]], [[1]], [0]),
    "spring": ([[0, 1], [-4, -1]], [[0], [4]], [0, 1]),
    "cart": ([[0, 1], [0, -0.5]], [[0], [2]], [0, 1]),
    "position only": ([[0, 1], [-4, -1]], [[0], [4]], [0]),
    "two inputs": ([[-1, 0.5, 0], [0, -2, 1], [0.3, 0, -1]], [[2, 0], [0, 0], [0.5, 2]], [0, 1, 2]),
}
"""A and B in continuous time, and the states that are measured. The sample time is 0.1 s."""
SIGNALS = ("white", "smooth", "binary", "growing", "sines", "pulses")


def excitation(kind, samples, m, random):
    white, t = random.standard_normal((samples, m)), np.arange(samples)[:, None]
    binary = np.sign(white)[t[:, 0] // 5]
    phases = random.uniform(0, 7, (12, 1, m))
    return {
        "white": white,
        "smooth": lfilter([0.4], [1, -0.9], white, axis=0),
        "binary": binary,
        "growing": binary * 2.0 ** (8 * t // samples - 6),
        "sines": np.sin(random.uniform(0.03, 1.5, (12, 1, m)) * t + phases).sum(axis=0) / 2.5,
        "pulses": 0.2 * white + 8 * binary * (random.random((samples, m)) < 0.015),
    }[kind]


def recording(
    plant,
    signal="white",
    seed=0,
    *,
    samples=300,
    process=0.005,
    sensor=0.005,
    feedback=0.0,
    dither=1.0,
    delay=0,
    friction=0.0,
    resolution=0.0,
):
    """States and inputs. `feedback` scales an LQR gain, on a differenced velocity if need be."""
    a, b, seen = (np.array(part) for part in PLANTS[plant])
    (n, m), random = b.shape, np.random.default_rng(seed)
    A, B = np.hsplit(expm(0.1 * np.block([[a, b], [np.zeros((m, n + m))]]))[:n], [n])
    P = solve_discrete_are(A, B, np.eye(n), np.eye(m))
    gain = -feedback * np.linalg.solve(np.eye(m) + B.T @ P @ B, B.T @ P @ A)
    inputs = dither * excitation(signal, samples, m, random)
    x, states = np.zeros(n), np.zeros((samples + 1, len(seen)))
    for t in range(samples + 1):
        y = x[seen] + sensor * random.standard_normal(len(seen))
        states[t] = y = np.round(y / resolution) * resolution if resolution else y
        if t < samples:
            inputs[t] += gain @ (y if len(y) == n else np.r_[y, (y - states[t - 1]) / 0.1])
            applied = inputs[t - delay] if t >= delay else np.zeros(m)
            applied = applied - np.clip(
                (A @ x + B @ applied)[-1] / B[-1].sum(), -friction, friction
            )
            x = A @ x + B @ applied + process * random.standard_normal(n)
    return states, inputs
