"""Pair the states and commands in a bag of a simulator that steps on each command.

Its messages follow each other so fast that one topic overtakes the other on the way to the
recorder, by ten messages on a busy machine. Each topic keeps its own order, though, so the k-th
step has the (k + lead)-th command, and the lead changes only where a message was lost. The times of
arrival show roughly what it is; the plant's response settles it, for one block of steps at a time.
"""

import numpy as np

from ddcs_ros.files.logs.sampling import Mask, Signal
from ddcs_ros.files.logs.source import Source, counted
from ddcs_ros.synthesis.core.arrays import Array, Indices

_REACH = 12  # Messages by which one topic may overtake the other.
_STEPS_PER_COEFFICIENT = 6
_EVIDENCE = 10.0  # The log of the likelihood ratio that changes the lead.
_MISFIT = 3.0
_ROUNDING = 1e-10


def answers(source: Source, states: Signal, commands: Signal, steps: Indices) -> Array:
    """The command that answers each state, or NaN. `steps` are the states that lead to the next.

    The times of both signals are those of arrival.
    """
    order = np.arange(len(steps))
    apparent = np.searchsorted(commands.times, states.times[steps + 1]) - 1 - order
    response = _Response(states.values[steps], commands.values, states.values[steps + 1])
    blocks = np.array_split(order, max(len(steps) // response.block_size, 1))
    lead = 0 if _adds_up(commands.values, len(steps)) else int(np.median(apparent[blocks[0]]))
    leads = []
    for block in blocks:
        lead = response.best_lead(block, lead, int(np.median(apparent[block])))
        leads.append(lead)
    errors = np.array([response.error(*pair) for pair in zip(blocks, leads, strict=True)])
    lengths = [len(block) for block in blocks]
    found, kept = np.repeat(leads, lengths), np.repeat(_unbroken(np.array(leads), errors), lengths)
    inputs = np.full((len(states.times), commands.values.shape[1]), np.nan)
    inputs[steps[kept]] = response.commands(order + found)[kept]
    if skipped := int(np.isnan(inputs[steps, 0]).sum()):
        source.note(f"skipped {counted(skipped, 'step')} near messages that the recorder lost.")
    if np.mean(found == apparent) < 0.05:
        source.note(
            "its states were paired with the commands that they respond to, which are not those "
            "that arrived just before them. Either one topic reached the recorder late, or the "
            "plant has a delay, which the model then lacks.",
            warn=True,
        )
    return inputs


def _adds_up(commands: Array, steps: int) -> bool:
    """Whether there is one command a step, and then nothing but a final input, maybe repeated."""
    if len(commands) <= steps:
        return len(commands) == steps
    is_final = (commands == commands[-1]).all(axis=1)
    return bool(is_final[steps:].all() and not is_final[steps - 1])


def _unbroken(leads: Indices, errors: Array) -> Mask:
    """The blocks that hold no loss: they have their neighbours' lead, and fit about as well."""
    if len(leads) == 1:
        return np.ones(1, dtype=bool)
    around, beside = np.pad(leads, 1, mode="reflect"), np.pad(errors, 1, mode="reflect")
    steady = (around[:-2] == leads) & (around[2:] == leads)
    return np.asarray(steady & (errors <= _MISFIT * np.maximum(beside[:-2], beside[2:])))


class _Response:
    """How well an affine model explains a block of steps, for a given lead."""

    def __init__(self, before: Array, commands: Array, after: Array) -> None:
        size = np.nan_to_num(np.fmax.reduce(np.abs(after))) + 1e-300
        self._before, self._after = before / size, after / size
        self._commands = np.vstack([commands, np.full(commands.shape[1], np.nan)])
        self._command_size = np.nanmax(np.abs(commands), axis=0) + 1e-300
        self._coefficients = before.shape[1] + commands.shape[1] + 1
        self.block_size = _STEPS_PER_COEFFICIENT * self._coefficients

    def commands(self, index: Indices) -> Array:
        """The commands at these places, or NaN beyond the recorded ones."""
        return self._commands[np.where((index >= 0) & (index < len(self._commands)), index, -1)]

    def best_lead(self, block: Indices, current: int, apparent: int) -> int:
        """The current lead, unless one near the apparent one is far likelier."""
        leads = {current, *range(apparent - _REACH, apparent + _REACH + 1)}
        errors = {lead: self.error(block, lead) for lead in leads}
        best = min(leads, key=lambda lead: (errors[lead], abs(lead - current)))
        freedom = max(len(block) - self._coefficients, 1) * self._after.shape[1]
        return best if errors[best] * np.exp(_EVIDENCE / freedom) < errors[current] else current

    def error(self, block: Indices, lead: int) -> float:
        """The geometric mean, over the states, of the residual's standard deviation."""
        inputs, after = self.commands(block + lead) / self._command_size, self._after[block]
        known = np.column_stack([self._before[block], inputs, np.ones(len(block))])
        rows = np.isfinite(known.sum(axis=1) + after.sum(axis=1))
        freedom = rows.sum() - self._coefficients
        if freedom < max(1, (len(block) - self._coefficients) / 2):
            return np.inf
        known, after = known[rows], after[rows]
        residuals = after - known @ np.linalg.lstsq(known, after, rcond=None)[0]
        deviations = np.sqrt((residuals**2).sum(axis=0) / freedom)
        return float(np.exp(np.log(np.maximum(deviations, _ROUNDING)).mean()))
