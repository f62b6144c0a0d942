"""The factored effects, against the matrix that a plain simulation gives."""

import numpy as np
import pytest

from ddcs_ros.synthesis import Dataset
from ddcs_ros.synthesis.identification.memory.effects import Effects, Mixture
from ddcs_ros.synthesis.identification.memory.predictor import Prediction, Predictor
from ddcs_ros.synthesis.identification.memory.runs import Runs


def simulated(prediction, directions, signals, added, lengths):
    """Of shape (samples, outputs, columns), with each run's free response projected out."""
    F, seen = prediction.predictor.F, prediction.whitener @ prediction.predictor.C
    state, rows = np.zeros((len(F), directions.shape[1] * signals.shape[1])), []
    for signal, direct in zip(signals, added, strict=True):
        rows.append(np.hstack([seen @ state, np.kron(np.eye(len(seen)), direct)]))
        state = F @ state + np.kron(directions, signal)
    for run in np.split(table := np.array(rows), np.cumsum(lengths)[:-1]):
        free = np.vstack([seen @ np.linalg.matrix_power(F, t) for t in range(len(run))])
        run -= (free @ np.linalg.pinv(free) @ run.reshape(len(free), -1)).reshape(run.shape)
    return table


@pytest.mark.parametrize("lengths", [[300], [15] * 20, [150, 10, 140]])
@pytest.mark.parametrize("split", [5, 170])
def test_its_products_are_those_of_the_whole_matrix(lengths, split):
    normal = np.random.default_rng(0).standard_normal
    data = Dataset.from_trajectories([(normal((t + 1, 3)), normal((t, 2))) for t in lengths])
    F, B, K, C = 0.2 * normal((4, 4)), normal((4, 2)), normal((4, 3)), normal((3, 4))
    predictor = Predictor(F, B, K, C, np.zeros(4), np.zeros(2, dtype=int))
    prediction = Prediction(predictor, Runs.of(data, 300))
    signals, added, errors, vector = (
        normal((300, 5)),
        normal((300, 2)),
        normal((300, 3)),
        normal(16),
    )

    pushes = Mixture.pushing(prediction, B, signals)
    whole = Effects.of(prediction, pushes, Mixture.adding(3, added))
    table = simulated(prediction, B, signals, added, lengths)
    parts = (whole, *whole.split(split))
    for effects, rows in zip(parts, (slice(None), slice(split), slice(split, None)), strict=True):
        J = table[rows].reshape(-1, 16)
        np.testing.assert_allclose(effects.products(effects), J.T @ J, atol=1e-7)
        np.testing.assert_allclose(
            effects.against(errors[rows]), errors[rows].ravel() @ J, atol=1e-7
        )
        np.testing.assert_allclose(effects.times(vector), table[rows] @ vector, atol=1e-7)
    J = table.reshape(-1, 16)
    np.testing.assert_allclose(
        whole.products(Effects.of(prediction, pushes)), J.T @ J[:, :10], atol=1e-7
    )
