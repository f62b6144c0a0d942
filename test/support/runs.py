"""Run folders of made-up plants, written the way the nodes write them."""

import os
import sys
from dataclasses import replace
from functools import lru_cache

import numpy as np
import yaml
from support.forking import ForkedNode

from ddcs_ros.files.run_folder import RunFolder
from ddcs_ros.files.schedule_file import StoredSchedule
from ddcs_ros.synthesis import Dataset, Model, Problem
from ddcs_ros.synthesis.planning.design import design


def chain(n, states=None, inputs=None, **noise):
    """One lag, or n/2 masses joined by springs with a force on every other one."""
    if n == 1:
        return Model([[0.9]], [[0.5]], state_names=states, input_names=inputs, **noise)
    masses, dt = n // 2, 0.3
    stiffness = 2 * np.eye(masses) - np.eye(masses, k=1) - np.eye(masses, k=-1)
    velocity = np.hstack([-dt * stiffness, 0.98 * np.eye(masses)])
    a = np.vstack([np.eye(masses, n) + dt * velocity, velocity])
    push = dt * np.eye(masses)[:, ::2]
    return Model(a, np.vstack([dt * push, push]), state_names=states, input_names=inputs, **noise)


def stored_schedule(model, *, warnings=(), confidence=None, **changes):
    """A schedule for `model` whose terminal bound binds."""
    asked = {
        "horizon": 10 + 2 * model.n_states,
        "initial_mean": np.linspace(6, -2, model.n_states),
        "initial_covariance": 0.3,
        "target_mean": 0.5,
        "target_covariance": 0.01,
        "state_weight": 0.01,
    }
    schedule = design(model, Problem(**asked | changes).sized(model.n_states, model.n_inputs))
    schedule = replace(schedule, warnings=warnings, confidence=confidence)
    return StoredSchedule(schedule, model.state_names, model.input_names, 0.05)


@lru_cache(maxsize=2)
def _standard_normal(seed, draws, episodes, n):
    """Episodes come last, where NumPy is quickest."""
    normal = np.random.default_rng(seed).standard_normal((draws, episodes, n))
    return np.ascontiguousarray(normal.swapaxes(1, 2))


def simulate(schedule, episodes, *, plant=None, seed=0):
    """Measured states (episodes, N+1, n) and inputs (episodes, N, m) of `plant` under the law."""
    plant, problem, steps = plant or schedule.model, schedule.problem, schedule.horizon
    normals = iter(_standard_normal(seed, 2 * steps + 2, episodes, plant.n_states))

    def draw(covariance):
        normal, (axes, variances, _) = next(normals), np.linalg.svd(covariance)
        return (axes * np.sqrt(variances)) @ normal if covariance.any() else 0.0

    states = np.empty((steps + 1, plant.n_states, episodes))
    inputs = np.empty((steps, plant.n_inputs, episodes))
    x = problem.initial_mean[:, None] + draw(problem.initial_covariance)
    states[0] = x + draw(plant.sensor_covariance)
    for k, gain in enumerate(schedule.gains):
        deviation = states[k] - schedule.means[k, :, None]
        inputs[k] = gain @ deviation + schedule.feedforward[k, :, None]
        x = plant.A @ x + np.dot(plant.B, inputs[k]) + plant.offset[:, None]
        x += draw(plant.process_covariance)
        states[k + 1] = x + draw(plant.sensor_covariance)
    return np.moveaxis(states, 2, 0), np.moveaxis(inputs, 2, 0)


def experiment(model, samples=200):
    """An open-loop experiment on `model`, with its process noise."""
    random, n = np.random.default_rng(1), model.n_states
    inputs, states = random.standard_normal((samples, model.n_inputs)), [np.zeros(n)]
    noise = random.multivariate_normal(np.zeros(n), model.process_covariance, samples)
    for u, w in zip(inputs, noise, strict=True):
        states.append(model.step(states[-1], u) + w)
    return Dataset.from_trajectory(
        states, inputs, state_names=model.state_names, input_names=model.input_names
    )


def write_run(path, *targets, episodes=100, plant=None, outcome=("done", "", 0), samples=200):
    """A whole run folder with `episodes` episodes for each stored schedule in `targets`."""
    folder, first = RunFolder.create(path), targets[0]
    folder.write_experiment(experiment(first.schedule.model, samples), first.sample_time)
    for number, stored in enumerate(targets):
        folder.write_schedule(stored, number * episodes)
    if episodes:
        writer = folder.episode_writer(first.state_names, first.input_names)
        for number, stored in enumerate(targets):
            runs = zip(*simulate(stored.schedule, episodes, plant=plant, seed=number), strict=True)
            for episode, (states, inputs) in enumerate(runs, number * episodes):
                for step, (x, u) in enumerate(zip(states, [*inputs, None], strict=True)):
                    writer.add(episode, step, step * stored.sample_time, x, u)
        writer.close()
    if outcome:
        folder.write_outcome(*outcome)
    return folder


def designed_from_log(folder, config, lines):
    """The path of the schedule that `ddcs synthesize` makes of these lines of CSV."""
    (folder / "log.csv").write_text("\n".join(lines) + "\n")
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    command = [sys.executable, "-m", "ddcs_ros.cli", "synthesize", "log.csv"]
    command += ["--config", "config.yaml", "--output", "design"]
    log = folder / "synthesize.log"
    assert ForkedNode(command, os.environ, folder, log).wait() == 0, log.read_text()
    return folder / "design" / "schedule.json"
