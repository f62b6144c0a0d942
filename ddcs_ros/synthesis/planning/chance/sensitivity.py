"""How the variances that are bounded answer to weights on them, under the optimal gains.

Let S_t be the covariance that the noise of step t gives some signals, and G_t their Gramian under
the inputs from step t on. A weight dW on those signals changes their covariance by minus the sum of
G_t dW S_t + S_t dW G_t. Where the target binds, its own weight moves too, and undoes a part.
"""

from typing import NamedTuple

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array, Indices
from ddcs_ros.synthesis.core.linalg import stacked, transposed
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.propagation import propagate_covariance, step_noise
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.planning.chance.constraints import ChanceConstraints
from ddcs_ros.synthesis.planning.normalization import normalize
from ddcs_ros.synthesis.solvers.riccati.sweep import sweep

_BINDING = 0.999  # of the target's variance


def triangle(size: int) -> tuple[Indices, Indices, Array]:
    """The entries of a symmetric matrix in Clarabel's order, and factors that keep its norm."""
    columns, rows = np.tril_indices(size)
    return rows, columns, np.where(rows == columns, 1.0, np.sqrt(2))


def packed(matrix: Array) -> Array:
    """A symmetric matrix as the vector of its `triangle`."""
    rows, columns, factors = triangle(len(matrix))
    return np.asarray(matrix[rows, columns] * factors)


def unpacked(vector: Array) -> Array:
    """The inverse of `packed`."""
    size = int(np.sqrt(2 * len(vector)))
    (rows, columns, factors), matrix = triangle(size), np.empty((size, size))
    matrix[rows, columns] = matrix[columns, rows] = vector / factors
    return matrix


class _Signals(NamedTuple):
    """Each is its direction times [x; u] at its step."""

    steps: Indices
    directions: Array


class Sensitivity:
    """For `schedule`, whose gains are optimal for `weighted` at the terminal weight `multiplier`.

    Raises:
        LinAlgError: if the numbers outgrow double precision.
    """

    def __init__(
        self, rows: ChanceConstraints, schedule: Schedule, weighted: SizedProblem, multiplier: Array
    ) -> None:
        model, self._rows, self._schedule = schedule.model, rows, schedule
        task = normalize(model, weighted)
        self._white = task.whitening
        self._unit_inputs = sweep(task, task.coloring.T @ multiplier @ task.coloring).unit_inputs
        self._pushes = model.B @ self._unit_inputs
        self._closed_loop = stacked(model.A + model.B @ schedule.gains, schedule.horizon)

    def own(self, variances: Array) -> Array:
        """For each row, a bound on how fast its variance falls with its own weight."""
        gains, pushes, units = self._schedule.gains, self._pushes, self._unit_inputs
        start = np.zeros_like(self._white)
        of_states = propagate_covariance(self._closed_loop, start, pushes @ transposed(pushes))
        of_inputs = gains @ of_states[:-1] @ transposed(gains) + units @ transposed(units)
        return 2 * self._rows.variances(of_states, of_inputs) * variances

    def joint(self, chosen: Indices) -> Array:
        """Minus the derivative of the variances by their weights.

        It is over the `chosen` rows, and then each waypoint's covariance, white and `packed`.
        """
        schedule, n = self._schedule, len(self._white)
        problem = schedule.problem
        ratios, axes = np.linalg.eigh(self._white @ schedule.covariances[-1] @ self._white.T)
        binding = axes[:, ratios > _BINDING].T @ self._white
        blocks = [(each.step, each.whitening(n)) for each in problem.waypoints]
        blocks.append((problem.horizon, binding))
        order = np.argsort(self._rows.step[chosen])
        steps, directions = [self._rows.step[chosen[order]]], [self._rows.directions[chosen[order]]]
        pairs, start = [], len(chosen)
        for step, block in blocks:
            a, b, factors = triangle(len(block))
            pairs.append((start + a, start + b, factors))
            steps.append(np.full(len(block), step))
            directions.append(np.pad(block, [(0, 0), (0, schedule.model.n_inputs)]))
            start += len(block)
        signals = _Signals(np.concatenate(steps), np.vstack(directions))
        whole = self._summed(signals, len(chosen), *map(np.concatenate, zip(*pairs, strict=True)))
        as_chosen = np.concatenate([np.argsort(order), np.arange(len(order), len(whole))])
        whole = whole[np.ix_(as_chosen, as_chosen)]
        kept = len(whole) - len(pairs[-1][0])
        if kept == len(whole):
            return whole
        scales = np.sqrt(whole.diagonal()[kept:].clip(1e-300))
        coupling = whole[:kept, kept:] / scales
        inverse = np.linalg.pinv(whole[kept:, kept:] / np.outer(scales, scales), 1e-9, True)
        return np.asarray(whole[:kept, :kept] - coupling @ inverse @ coupling.T)

    def _summed(
        self, signals: _Signals, singles: int, a: Indices, b: Indices, factors: Array
    ) -> Array:
        """Over the variances of the first `singles` signals, then the covariances of a and b.

        Nothing answers to a later step. So with the singles in the order of their steps, each step
        adds to a trailing block only.
        """
        schedule, n, count = self._schedule, len(self._white), len(signals.steps)
        sources = {0: schedule.problem.initial_covariance}
        if (noise := step_noise(schedule.model, schedule.gains)) is not None:
            sources |= dict(enumerate(noise, 1))
        by_state, by_input = np.hsplit(signals.directions, [n])
        response = by_state * (signals.steps == schedule.horizon)[:, None]
        firsts = np.searchsorted(signals.steps[:singles], np.arange(schedule.horizon))
        G, of_singles = np.zeros((count, count)), np.zeros((singles, singles))
        # The last columns of each G and S, which are those of the covariances.
        Gs, Ss = np.zeros((2, schedule.horizon, count, count - singles))
        for k in reversed(range(schedule.horizon)):
            now, first = signals.steps == k, firsts[k]
            reach, response = response @ self._pushes[k], response @ self._closed_loop[k]
            reach[now] = by_input[now] @ self._unit_inputs[k]
            response[now] = by_state[now] + by_input[now] @ schedule.gains[k]
            G[first:, first:] += reach[first:] @ reach[first:].T.copy()
            if k in sources:
                spread, late = sources[k] @ response.T, slice(first, singles)
                S = response[late] @ spread[:, late]
                of_singles[late, late] += np.multiply(G[late, late], S, out=S)
                Gs[k], Ss[k] = G[:, singles:], response @ spread[:, singles:]
        products = Gs[:, :singles].transpose(1, 2, 0) @ Ss[:, :singles].transpose(1, 0, 2)
        a, b = a - singles, b - singles
        mixed = (products[:, a, b] + products[:, b, a]) * factors
        of_pairs = _over_pairs(Gs[:, singles:], Ss[:, singles:], a, b) * np.outer(factors, factors)
        return np.block([[2 * of_singles, mixed], [mixed.T, of_pairs]])


def _over_pairs(Gs: Array, Ss: Array, a: Indices, b: Indices) -> Array:
    """The sum of the symmetric Kronecker products of each G and S, at the entries (a, b)."""
    total = np.empty((len(a), len(a)))
    for row, (i, j) in enumerate(zip(a, b, strict=True)):
        products = Gs[:, i].T @ Ss[:, j] + Gs[:, j].T @ Ss[:, i]
        total[row] = (products[a, b] + products[b, a]) / 2
    return total
