"""Do the episodes keep the promises? Tests that allow for the scatter of a sample.

The target is E[(x_N - mu_f)(x_N - mu_f)'] <= Sigma_f. The *spread* of a set of landings is the
largest eigenvalue of their second moment about mu_f, whitened by Sigma_f plus the sensor's
covariance: 1 is on the bound. A plant that sits exactly on the bound gives a sample spread above 1
more often than not, so the spread is compared with what such a plant gives by chance.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import bdtrc

from ddcs_ros.files.record import Target
from ddcs_ros.synthesis import Schedule
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.keep_out import Region
from ddcs_ros.synthesis.core.margins import Limit, finite_limits
from ddcs_ros.synthesis.core.route import Waypoint

SIGNIFICANCE = 0.01
"""The chance of each wrong claim: "missed" of a plant within the target, "met" of one outside."""

FEW_EPISODES = 10
"""Below this, a target is never called met: the claim would rest on the Gaussian shape alone."""


@dataclass(frozen=True)
class Landing:
    """The spread of some episodes, and the range that chance gives it for a plant on the bound."""

    episodes: int
    spread: float
    met_below: float
    missed_above: float
    too_tight: bool
    """Whether an `exact` target is undershot, in some direction, by more than chance explains."""

    @property
    def missed(self) -> bool:
        """Whether the episodes show that the plant is outside the target."""
        return self.spread > self.missed_above

    @property
    def met(self) -> bool:
        """Whether the episodes show that the plant is inside the target."""
        return self.episodes >= FEW_EPISODES and self.spread < self.met_below


def judge_landings(schedule: Schedule, landings: Array) -> Landing:
    """Compare measured final states, one a row, with the target of `schedule`."""
    problem = schedule.problem
    bound = problem.target_covariance + schedule.model.sensor_covariance
    return _judge(landings - problem.target_mean, bound, exact=problem.terminal == "exact")


def judge_passings(target: Target, waypoint: Waypoint) -> Landing | None:
    """The same at a waypoint; None if no episode came that far."""
    states, sensor = waypoint.states, target.stored.schedule.model.sensor_covariance
    errors = target.states[:, waypoint.step, states] - waypoint.mean
    errors = errors[np.isfinite(errors).all(axis=1)]
    bound = waypoint.covariance + sensor[np.ix_(states, states)]
    return _judge(errors, bound, exact=False) if len(errors) else None


def _judge(errors: Array, bound: Array, *, exact: bool) -> Landing:
    episodes, n = errors.shape
    with np.errstate(over="ignore", invalid="ignore"):
        moment = errors.T @ errors / episodes
    least, most = _extremes(moment, bound)
    tight_below, met_below, missed_above = _by_chance(episodes, n)
    too_tight = exact and episodes >= n + FEW_EPISODES and least < tight_below
    return Landing(episodes, most, met_below, missed_above, too_tight)


def predicted_spread(schedule: Schedule) -> float:
    """The spread of the true final state, according to the schedule's model."""
    error = schedule.means[-1] - schedule.problem.target_mean
    moment = schedule.covariances[-1] + np.outer(error, error)
    return _extremes(moment, schedule.problem.target_covariance)[1]


def times_reached(target: Target, limit: Limit) -> int:
    """The most episodes at or past a limit in any one step. Inputs are clamped, so never past."""
    measured = (target.inputs if limit.kind == "input" else target.states)[..., limit.index]
    return int((limit.sign * (measured - limit.value) >= 0).sum(axis=0).max())


def times_inside(target: Target, region: Region) -> int:
    """The episodes that enter a region, at a sample or on the straight line between two."""
    paths = target.states[..., region.states]
    with np.errstate(all="ignore"):
        return int(region.is_crossed(paths[:, :-1], paths[:, 1:]).any(axis=1).sum())


def overrun_limits(target: Target) -> list[Limit]:
    """The limits that are reached more often than the risk, over all limits and steps, explains."""
    schedule, episodes = target.stored.schedule, len(target.states)
    limits, risk = (
        finite_limits(schedule.model, schedule.problem.limits),
        schedule.problem.limits.risk,
    )
    looks = len(limits) * (schedule.horizon + 1)
    return [
        limit
        for limit in limits
        if bdtrc(times_reached(target, limit) - 1, episodes, risk) * looks < SIGNIFICANCE
    ]


def _extremes(moment: Array, bound: Array) -> tuple[float, float]:
    """The least and the greatest ratio of `moment` to `bound` over all directions."""
    scale = np.sqrt(np.diag(bound))
    whiten = np.linalg.inv(np.linalg.cholesky(bound / np.outer(scale, scale))) / scale
    with np.errstate(over="ignore", invalid="ignore"):
        white = whiten @ moment @ whiten.T
    if not np.isfinite(white).all():
        return np.inf, np.inf
    ratios = np.linalg.eigvalsh(white)
    return float(ratios[0]), float(ratios[-1])


@cache
def _by_chance(episodes: int, n: int) -> tuple[float, float, float]:
    """Quantiles of the second moment of `episodes` standard normal draws in n dimensions.

    They are the low one of its least eigenvalue, the low one of a single direction, and the high
    one of its largest eigenvalue. The Wishart matrices are drawn as Bartlett's triangular factors,
    at a cost that does not grow with the episodes.
    """
    size, freedom = sorted((episodes, n))
    draws = int(np.clip(500_000 // size**2, 500, 20_000))
    random = np.random.default_rng(0)
    factors = np.tril(random.standard_normal((draws, size, size)), -1)
    diagonal = np.arange(size)
    factors[:, diagonal, diagonal] = np.sqrt(random.chisquare(freedom - diagonal, (draws, size)))
    eigenvalues = np.linalg.eigvalsh(factors @ factors.transpose(0, 2, 1)) / episodes
    return (
        float(np.quantile(eigenvalues[:, 0], SIGNIFICANCE)),
        float(np.quantile(random.chisquare(episodes, 20_000) / episodes, SIGNIFICANCE)),
        float(np.quantile(eigenvalues[:, -1], 1 - SIGNIFICANCE)),
    )
