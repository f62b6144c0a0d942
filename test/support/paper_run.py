"""What must be true of a run folder of the paper's example, however the nodes were started."""

import csv
import json

import numpy as np

A, B = np.array([[1.0, 1.0], [0.0, 1.0]]), np.array([[0.0], [1.0]])
MEAN_COST, COVARIANCE_COST = 47.3233397159, 0.3396829856  # the model-based optima


def assert_paper_run(folder, episodes=100):
    schedule = json.loads((folder / "schedule.json").read_text())
    gains, feedforward, means = (np.array(schedule[k]) for k in ("gains", "feedforward", "means"))
    assert (schedule["format"], schedule["method"], schedule["solver"]) == (1, "direct", "scs")
    np.testing.assert_allclose(schedule["mean_cost"], MEAN_COST, rtol=1e-8)
    np.testing.assert_allclose(schedule["covariance_cost"], COVARIANCE_COST, rtol=1e-4)

    with (folder / "episodes.csv").open() as file:
        header, *cells = csv.reader(file)
    assert header == ["episode", "step", "time", "cart/position", "cart/velocity", "force"]
    rows = np.array([[float(c or "nan") for c in row] for row in cells]).reshape(episodes, 11, 6)
    assert (rows[:, :, 0] == np.arange(episodes)[:, None]).all()
    assert (rows[:, :, 1] == np.arange(11)).all()
    x, u = rows[:, :, 3:5], rows[:, :-1, 5:]
    assert np.isnan(rows[:, -1, 5]).all()
    law = np.einsum("kij,ekj->eki", gains, x[:, :-1] - means[:-1]) + feedforward
    np.testing.assert_allclose(u, law, rtol=0, atol=1e-9)
    np.testing.assert_allclose(x[:, 1:], x[:, :-1] @ A.T + u @ B.T, rtol=0, atol=1e-9)

    if episodes >= 100:
        np.testing.assert_allclose(x[:, 0].mean(axis=0), [20, -2], atol=0.4)
        np.testing.assert_allclose(x[:, 0].var(axis=0), [1, 0.5], rtol=0.5)
        np.testing.assert_allclose(x[:, -1].mean(axis=0), [0, 8], atol=0.15)
        assert np.linalg.eigvalsh(np.cov(x[:, -1].T)).max() < 0.5
    samples = (folder / "experiment.csv").read_text().splitlines()[1:]
    assert sum(not line.endswith(",") for line in samples) == 15
    assert json.loads((folder / "outcome.json").read_text())["phase"] == "done"
    assert (folder / "config.yaml").exists()
    assert "<html" in (folder / "report.html").read_text()
