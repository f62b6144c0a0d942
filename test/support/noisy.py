"""Noisy plants, data from them, and the truth about a schedule, computed without the product."""

import numpy as np

from ddcs_ros.synthesis import Dataset, Model, Problem


def cart(process=0.02, sensor=0.0, offset=0.0):
    """A damped mass on a spring. The noise levels are standard deviations."""
    return Model(
        [[0.98, 0.2], [-0.2, 0.93]],
        [[0.02], [0.2]],
        offset=offset,
        process_covariance=np.square(process),
        sensor_covariance=np.square(sensor),
    )


def record(plant, samples, seed=0, *, gain=None, amplitude=1.0):
    """Measured states and inputs of one run under white excitation, plus `gain` times the state."""
    random, n, m = np.random.default_rng(seed), plant.n_states, plant.n_inputs
    process, sensor = (
        random.multivariate_normal(np.zeros(n), covariance, samples + 1)
        for covariance in (plant.process_covariance, plant.sensor_covariance)
    )
    inputs = amplitude * random.standard_normal((samples, m))
    states = np.zeros((samples + 1, n))
    for t in range(samples):
        if gain is not None:
            inputs[t] += np.asarray(gain) @ (states[t] + sensor[t])
        states[t + 1] = plant.A @ states[t] + plant.B @ inputs[t] + plant.offset + process[t]
    return states + sensor, inputs


def dataset(plant, samples, seed=0, **options):
    return Dataset.from_trajectory(*record(plant, samples, seed, **options))


def errand(**changes):
    """A problem for `cart` whose target binds."""
    settings = {
        "horizon": 15,
        "initial_mean": [1, 0],
        "initial_covariance": 0.3,
        "target_mean": [-0.5, 0],
        "target_covariance": 0.01,
        "state_weight": 0.01,
    }
    return Problem(**settings | changes)


def true_moments(plant, schedule):
    """Means and covariances of the state of `plant` under `schedule`, at steps 0 to N."""
    means, covariances = [schedule.problem.initial_mean], [schedule.problem.initial_covariance]
    for k, gain in enumerate(schedule.gains):
        feedback = plant.B @ gain
        loop = plant.A + feedback
        means.append(plant.step(means[-1], schedule.input(k, means[-1])))
        covariances.append(
            loop @ covariances[-1] @ loop.T
            + feedback @ plant.sensor_covariance @ feedback.T
            + plant.process_covariance
        )
    return np.array(means), np.array(covariances)


def true_ratios(plant, schedule):
    """The eigenvalues of E[(x_N - target)(x_N - target)'] over the target covariance, ascending."""
    means, covariances = true_moments(plant, schedule)
    miss = means[-1] - schedule.problem.target_mean
    white = np.linalg.inv(np.linalg.cholesky(schedule.problem.target_covariance))
    return np.linalg.eigvalsh(white @ (covariances[-1] + np.outer(miss, miss)) @ white.T)
