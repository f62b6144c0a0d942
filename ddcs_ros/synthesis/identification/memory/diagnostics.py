"""The diagnostics of the data, for the model with memory. What that model covers needs none."""

from collections.abc import Iterator

import numpy as np
from scipy.special import fdtrc

from ddcs_ros.synthesis.core.dataset import Dataset
from ddcs_ros.synthesis.identification.diagnostics import (
    MEMORY_REMEDY,
    Diagnostic,
    poorly_predicted,
    weak_inputs,
    wild_sample,
)
from ddcs_ros.synthesis.identification.memory.estimate import MemoryEstimate

_FALSE_ALARM = 1e-3
_POOR = 1.5


def examine_with_memory(data: Dataset, estimate: MemoryEstimate) -> Iterator[Diagnostic]:
    """What is wrong with `data`, even for a model with memory."""
    prediction = estimate.posterior.prediction
    fit, runs = prediction.predictor, prediction.runs

    inputs, ones = runs.all_inputs[runs.rows], np.ones((len(runs), 1))
    own_shares = []
    for i, column in enumerate(inputs.T):
        known = np.hstack([runs.outputs, np.delete(inputs, i, axis=1), ones])
        own = column - known @ np.linalg.lstsq(known, column, rcond=None)[0]
        own_shares.append(own.var() / column.var() if np.ptp(column) else 0.0)
    pulses = prediction.whitener @ prediction.responses @ fit.B
    clarity = np.linalg.norm(pulses, axis=(0, 1)) * np.sqrt(len(runs) * np.array(own_shares))
    effects = np.abs(pulses).max(axis=(0, 1))
    yield from weak_inputs(data, np.array(own_shares), clarity, effects / runs.input_units.scale)

    # An error is that of the transition which leads to its sample.
    errors = prediction.errors / np.sqrt(prediction.covariance.diagonal())
    yield from wild_sample(data, errors, runs.first + runs.rows - 1)

    findings = estimate.findings
    ratios = findings.held_back_errors / findings.fitted_errors
    worst = int(np.argmax(ratios))
    chance = fdtrc(findings.held_back_samples, 3 * findings.held_back_samples, ratios[worst] ** 2)
    if ratios[worst] > _POOR and chance < _FALSE_ALARM / len(ratios):
        yield poorly_predicted(data, data.state_names[worst], float(ratios[worst]))


def missing_memory(estimate: MemoryEstimate) -> Diagnostic:
    """Why a model without memory falls short of this one."""
    findings, found = estimate.findings, []
    if findings.hidden_states:
        found.append(f"{findings.hidden_states} hidden state(s)")
    if delay := max(findings.delays):
        found.append(f"a delay of {delay} step(s)")
    return Diagnostic(
        "hidden state" if findings.hidden_states else "delay",
        estimate.state_names,
        f"A model with {' and '.join(found)} predicts the data clearly better than a model of the "
        "measured states alone. So the prediction of that simpler model may not hold.",
        MEMORY_REMEDY,
    )
