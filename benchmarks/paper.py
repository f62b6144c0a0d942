"""The experiments of Pilipovsky and Tsiotras: their four figures, and their Table I.

python benchmarks/paper.py [--quick] [--output FOLDER]
"""

import argparse
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from landing import land
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from plants import PAPER, double_integrator, experiment

from ddcs_ros.synthesis import Dataset, Problem, Schedule, synthesize, synthesize_from_model
from ddcs_ros.synthesis.core.tolerances import TOLERANCE

PLANT, PROBLEM, SAMPLES = double_integrator(), Problem(**PAPER), 15
METHODS = ("direct", "regularized", "certainty_equivalence")
NOISE_LEVELS = (1e-4, 1e-3, 1e-2)
TABLE_NOISE = 1e-3


@dataclass(frozen=True)
class Study:
    """Errors against the model-based optimum, one row a trial and one column a step."""

    feedforward: np.ndarray
    gains: np.ndarray
    predicted_cost: np.ndarray
    true_cost: np.ndarray
    misses: np.ndarray


def learn(trial: int, noise: float, method: str, solver: str) -> Schedule:
    """One trial's schedule, whether or not it passes the check."""
    data = Dataset.from_trajectory(*experiment(PLANT, SAMPLES, np.random.default_rng(trial), noise))
    return synthesize(data, PROBLEM, method=method, solver=solver, check=False)


def study(trials: int, noise: float, method: str, solver: str = "scs") -> Study:
    """The gains' covariance cost is taken on the fitted model, and on the true plant."""
    best = synthesize_from_model(PLANT, PROBLEM)
    schedules = [learn(trial, noise, method, solver) for trial in range(trials)]
    landings = [land(PLANT, PROBLEM, each.gains) for each in schedules]
    return Study(
        np.abs([each.feedforward - best.feedforward for each in schedules])[:, :, 0],
        np.linalg.norm([each.gains - best.gains for each in schedules], 2, axis=(2, 3)),
        np.abs([each.covariance_cost / best.covariance_cost - 1 for each in schedules]),
        np.abs([each.covariance_cost / best.covariance_cost - 1 for each in landings]),
        np.array([each.miss for each in landings]),
    )


def ellipse(axes: Axes, mean: np.ndarray, covariance: np.ndarray, **style: object) -> None:
    """Three standard deviations."""
    angles = np.linspace(0, 2 * np.pi, 100)
    circle = np.array([np.cos(angles), np.sin(angles)])
    axes.plot(*(mean[:, None] + 3 * np.linalg.cholesky(covariance) @ circle), **style)


def draw_trajectories(figure: Figure) -> None:
    """100 runs of the true plant under the first trial's schedule."""
    schedule, axes = learn(0, 0.0, "direct", "scs"), figure.subplots()
    problem, rng = schedule.problem, np.random.default_rng(0)
    for start in rng.multivariate_normal(problem.initial_mean, problem.initial_covariance, 100):
        states = [start]
        for k in range(schedule.horizon):
            states.append(PLANT.step(states[-1], schedule.input(k, states[-1])))
        axes.plot(*np.transpose(states), color="0.75", linewidth=0.4)
    for k, moments in enumerate(zip(schedule.means, schedule.covariances, strict=True)):
        ellipse(axes, *moments, color="C0", linewidth=1, label=None if k else "predicted, 3 sigma")
    ellipse(axes, problem.target_mean, problem.target_covariance, color="k", label="target")
    axes.set(xlabel="position", ylabel="velocity", aspect="equal")
    axes.legend(frameon=False)


def draw_errors(axes: Axes, errors: dict[str, np.ndarray], label: str) -> None:
    """The mean over the trials, shaded up to three standard deviations above it."""
    for (name, error), marker in zip(errors.items(), ".sx", strict=False):
        mean, steps = np.maximum(error.mean(axis=0), 1e-17), range(error.shape[1])
        axes.semilogy(mean, marker=marker, markersize=5, label=name)
        axes.fill_between(steps, mean, mean + 3 * error.std(axis=0), alpha=0.2)
    axes.set(xlabel="step", ylabel=label)
    if len(errors) > 1:
        axes.legend(frameon=False, ncol=3, loc="lower center", bbox_to_anchor=(0.5, 1))


def draw(folder: Path, exact: Study, by_noise: dict[str, Study], noisy: dict[str, Study]) -> None:
    """Write the four figures."""
    names = ("trajectories", "exact", "feedforward", "gains")
    figures = {name: Figure((7, 3.6), constrained_layout=True) for name in names}
    draw_trajectories(figures["trajectories"])
    left, right = figures["exact"].subplots(1, 2)
    draw_errors(left, {"direct": exact.feedforward}, "feedforward error")
    draw_errors(right, {"direct": exact.gains}, "gain error")
    feedforward = {name: each.feedforward for name, each in by_noise.items()}
    draw_errors(figures["feedforward"].subplots(), feedforward, "feedforward error")
    gains = {name: each.gains for name, each in noisy.items()}
    draw_errors(figures["gains"].subplots(), gains, "gain error")
    figures["gains"].axes[0].set_ylim(1e-6, 3)  # The last gain is zero, whatever the model.
    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(folder / f"paper-{name}.png", dpi=90)


def print_tables(exact: Study, by_noise: dict[str, Study], noisy: dict[str, Study]) -> None:
    """The figures' headline numbers, then Table I."""
    print("| data | feedforward error, worst | 3 sigma, worst step | gain error, worst |")
    print("| --- " * 4 + "|")
    for name, each in {"exact": exact, **by_noise}.items():
        errors = each.feedforward.max(), 3 * each.feedforward.std(axis=0).max(), each.gains.max()
        print(f"| {name} | " + " | ".join(f"{error:.1e}" for error in errors) + " |")
    print("\n| method | cost error x 1e4: mean | variance | mean on the true plant ", end="")
    print("| gain error, worst | on target | median miss |\n" + "| --- " * 7 + "|")
    for name, each in noisy.items():
        costs = each.predicted_cost.mean(), each.predicted_cost.var(), each.true_cost.mean()
        cells = [name, *(f"{1e4 * cost:.3g}" for cost in costs), f"{each.gains.max():.1e}"]
        cells.append(f"{np.sum(each.misses <= TOLERANCE)} of {len(each.misses)}")
        print(f"| {' | '.join(cells)} | {np.median(each.misses):.3g} |")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--quick", action="store_true", help="5 trials, not 100")
    parser.add_argument("--output", type=Path, default=Path("runs/paper"), help="for the figures")
    options = parser.parse_args()
    trials = 5 if options.quick else 100
    exact = study(trials, 0.0, "direct")
    # Every method has the same mean plan, so the quickest serves.
    by_noise = {
        f"noise {noise:g}": study(trials, noise, "certainty_equivalence", "auto")
        for noise in NOISE_LEVELS
    }
    noisy = {method: study(trials, TABLE_NOISE, method) for method in METHODS}
    print_tables(exact, by_noise, noisy)
    draw(options.output, exact, by_noise, noisy)
    return 0 if exact.feedforward.max() < 1e-8 and exact.gains.max() < 1e-3 else 1


if __name__ == "__main__":
    sys.exit(main())
