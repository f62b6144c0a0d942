"""Whether `solver: auto` can be trusted on hard problems, beside Clarabel on the same ones.

    python benchmarks/reliability.py [--quick] [--slicot FOLDER]

Plants without noise are given to the package as data, and noisy ones as models. Clarabel gets
the true model, in units that are not badly scaled. Both are judged on the true plant.
A verdict of infeasible counts only with a certificate, which is found and checked here.
"""

import argparse
import sys
import warnings
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import cvxpy as cp
import numpy as np
from baseline import covariance_sdp
from hard_problems import Case, random_case, slicot_cases
from landing import Landing, land
from scipy.linalg import eigh, null_space
from scipy.optimize import minimize

from ddcs_ros.errors import DdcsError, InfeasibleError
from ddcs_ros.synthesis import Dataset, Schedule, synthesize, synthesize_from_model

MOST_MISS = 1e-3
MOST_EXTRA_COST = 1e-4


@dataclass(frozen=True)
class Outcome:
    """`answer` is the solver that answered, `infeasible`, `unproved` or `gave up`.

    `unproved` is a verdict of infeasible for which no certificate was found.
    """

    answer: str
    miss: float = 0.0
    cost: float = np.inf
    clarabel_solved: bool = False
    extra_cost: float = -np.inf

    @property
    def sound(self) -> bool:
        """Whether every promise is kept. A refusal costs infinitely more than a schedule."""
        kept = self.miss <= MOST_MISS and self.extra_cost <= MOST_EXTRA_COST
        return kept and self.answer != "unproved"


def solve(case: Case) -> Schedule:
    """The package's answer, with every default."""
    model, problem = case.rescaled()
    if model.process_covariance.any():
        return synthesize_from_model(model, problem)
    rng, (n, m), runs = np.random.default_rng(case.seed), model.B.shape, []
    for _ in range(n + m):
        states = [rng.standard_normal(n) * case.state_units]
        inputs = rng.standard_normal((n, m)) * case.input_units
        states.extend(model.step(states[-1], u) for u in inputs)
        runs.append((states, inputs))
    return synthesize(Dataset.from_trajectories(runs), problem)


def clarabel(case: Case) -> Landing | None:
    """Where Clarabel's gains land, if that is on target."""
    try:
        gains = covariance_sdp(case.model, case.problem, "CLARABEL")
    except cp.SolverError:
        return None
    landing = land(case.model, case.problem, gains)
    return landing if landing.miss <= MOST_MISS else None


def proved_infeasible(case: Case) -> bool:
    """Whether a certificate shows that no feedback reaches the target covariance."""
    if case.problem.terminal == "exact" and _misses_where_inputs_cannot_act(case):
        return True
    target = case.problem.target_covariance
    white = np.linalg.inv(np.linalg.cholesky(target))

    def room(weight: np.ndarray) -> float:
        root = weight.reshape(white.shape) @ white
        return 1 - _least_variance(case, root) / np.trace(root @ target @ root.T)

    guess = _separating_root(case).ravel()
    return room(guess) < -1e-9 or minimize(room, guess, options={"maxiter": 200}).fun < -1e-9


def _misses_where_inputs_cannot_act(case: Case) -> bool:
    """Whether some c'x_N, with c' A^k B = 0 for all k, has another variance than its target."""
    model, problem = case.model, case.problem
    reach, covariance = [model.B], problem.initial_covariance
    for _ in range(problem.horizon):
        reach.append(model.A @ reach[-1])
        covariance = model.A @ covariance @ model.A.T + model.process_covariance
    fixed = null_space(np.hstack(reach[:-1]).T, rcond=1e-13)
    if not fixed.size:
        return False
    ends, target = (fixed.T @ each @ fixed for each in (covariance, problem.target_covariance))
    return bool(np.abs(eigh(ends, target, eigvals_only=True) - 1).max() > MOST_MISS / 2)


def _least_variance(case: Case, root: np.ndarray) -> float:
    """A lower bound on E|`root` (x_N - mean)|^2 under any feedback, by dynamic programming.

    At each step, m inputs cancel at most m directions of what is weighed.
    """
    model, total = case.model, 0.0
    for _ in range(case.problem.horizon):
        total += np.trace(root @ model.process_covariance @ root.T)
        beyond = np.linalg.qr(root @ model.B, mode="complete")[0][:, model.n_inputs :]
        root = beyond.T @ root @ model.A
    return float(total + np.trace(root @ case.problem.initial_covariance @ root.T))


def _separating_root(case: Case) -> np.ndarray:
    """Clarabel's guess at the weight for which `_least_variance` is furthest above the target.

    It is the multiplier in the search for the least multiple of the target that the last n steps
    can meet. It acts on states in which the target is I. Nothing rests on its being right.
    """
    (n, m), model, problem = case.model.B.shape, case.model, case.problem
    scale = np.linalg.cholesky(problem.target_covariance)
    white, multiple = np.linalg.inv(scale), cp.Variable()
    dynamics = np.hstack([white @ model.A @ scale, np.linalg.qr(white @ model.B)[0]])
    noise = white @ model.process_covariance @ white.T
    sigma = noise if problem.horizon > n else white @ problem.initial_covariance @ white.T
    constraints = []
    for _ in range(min(n, problem.horizon)):
        moment = cp.Variable((n + m, n + m), PSD=True)
        constraints.append(moment[:n, :n] == sigma)
        sigma = dynamics @ moment @ dynamics.T + noise
    bound = sigma << multiple * np.eye(n)
    with warnings.catch_warnings(), suppress(cp.SolverError):
        warnings.simplefilter("ignore")
        cp.Problem(cp.Minimize(multiple), [*constraints, bound]).solve(solver="CLARABEL")
    values, axes = np.linalg.eigh(np.eye(n) if bound.dual_value is None else bound.dual_value)
    return (axes * np.sqrt(np.maximum(values, 0))).T


def attempt(case: Case) -> Outcome:
    """What the package does with the case."""
    try:
        schedule = solve(case)
    except InfeasibleError:
        return Outcome("infeasible" if proved_infeasible(case) else "unproved")
    except DdcsError:
        return Outcome("gave up")
    landing = land(*case.rescaled(), schedule)
    return Outcome(schedule.solver, landing.miss, landing.covariance_cost)


def judge(case: Case, rival: Landing | None) -> Outcome:
    """The same, compared with Clarabel's landing.

    Missing the target, even by less than 0.1%, saves cost and can cross the edge of feasibility.
    So where Clarabel seems to do better, the package is asked for what Clarabel really reached.
    """
    outcome = attempt(case)
    if rival is None:
        return outcome
    cost, problem = outcome.cost, case.problem
    if cost > rival.covariance_cost * (1 + MOST_EXTRA_COST) and outcome.answer != "gave up":
        eased = problem.target_covariance * (1 + rival.miss)
        reached = rival.moment if problem.terminal == "exact" else eased
        cost = attempt(replace(case, problem=replace(problem, target_covariance=reached))).cost
    extra = (cost - rival.covariance_cost) / max(rival.covariance_cost, 1e-9)
    return replace(outcome, clarabel_solved=True, extra_cost=extra)


def row(family: str, outcomes: list[Outcome]) -> str:
    """One line of the table."""
    answers = [outcome.answer for outcome in outcomes]
    cells = [
        family,
        len(outcomes),
        answers.count("riccati"),
        answers.count("clarabel") + answers.count("scs"),
        answers.count("infeasible"),
        answers.count("gave up"),
        sum(outcome.clarabel_solved for outcome in outcomes),
        sum(outcome.extra_cost == np.inf for outcome in outcomes),
        f"{max(outcome.miss for outcome in outcomes):.0e}",
        f"{max(outcome.extra_cost for outcome in outcomes):.0e}",
    ]
    return f"| {' | '.join(map(str, cells))} |"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--quick", action="store_true", help="50 problems, not 1,000")
    parser.add_argument("--slicot", type=Path, help="the folder of BD02106, BD02107, BD02109.dat")
    options = parser.parse_args()
    cases = [random_case(seed) for seed in range(50 if options.quick else 1000)]
    cases += slicot_cases(options.slicot) if options.slicot else []
    families = defaultdict(list)
    for case in cases:
        outcome = judge(case, clarabel(case))
        families[case.family].append(outcome)
        if not outcome.sound:
            print(f"Missed on {case.family}, seed {case.seed}: {outcome}", file=sys.stderr)
    families["all"] = [outcome for outcomes in families.values() for outcome in outcomes]
    print(
        "| plants | problems | by riccati | by fallback | infeasible | gave up | Clarabel solves "
        "| of those, refused | worst miss | worst cost over Clarabel |\n" + "| --- " * 10 + "|"
    )
    print("\n".join(row(*each) for each in families.items()))
    return 0 if all(outcome.sound for outcome in families["all"]) else 1


if __name__ == "__main__":
    sys.exit(main())
