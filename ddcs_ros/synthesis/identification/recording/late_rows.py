"""An input that is logged one row late, beside the state that it led to.

The state then seems to answer an input that comes after it. Feedback looks much the same, since the
next input answers the state. So the link between the two counts only where feedback is a poor
explanation of it.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.special import fdtrc

from ddcs_ros.synthesis.core.arrays import Array, Indices, listed
from ddcs_ros.synthesis.core.naming import mention
from ddcs_ros.synthesis.identification.diagnostics import Diagnostic
from ddcs_ros.synthesis.identification.recording.history import LaggedSignals, LinearFit, thinned

_FALSE_ALARM = 1e-6
_LINKED, _CLOSELY_LINKED = 0.2, 0.6
"""The share of what is new in an input that the state on its own row must explain: without
feedback, and with it."""
_NEGLIGIBLE = 0.03
_HINT = 0.05
"""A sign of feedback is heeded if chance gives it less often than this."""
_PREDICTABLE = 0.02
"""The largest share of a smooth input's variance that its own past leaves unexplained."""
_HELD = 0.3
"""The share of the steps in which a held input stays as it is while the state moves."""
_SPARE_SAMPLES = 10


def late_rows(history: LaggedSignals) -> Iterator[Diagnostic]:
    """Name the inputs that the state answers one row before they are logged."""
    data = history.data
    rows = thinned(history.rows[~np.append(data.starts[1:], True)[history.rows]])
    regressors = (history.state_lags + 1) * data.n_states + history.input_lags * data.n_inputs
    if len(rows) < regressors + _SPARE_SAMPLES:
        return
    late = [
        i
        for i in np.flatnonzero(_linked_to_own_row(history, rows)).tolist()
        if _is_test_signal(history, rows, i) or not _acts_like_feedback(history, rows, i)
    ]
    late = late or _smooth_and_late(history, rows)
    if names := tuple(data.input_names[i] for i in late):
        labels = listed(mention(data, "input", name) for name in names)
        verb, them = ("seems", "that column") if len(names) == 1 else ("seem", "those columns")
        yield Diagnostic(
            "late row",
            names,
            f"{labels[0].upper()}{labels[1:]} {verb} to be logged one row late: each row holds the "
            "input that led to its state, instead of the one applied next.",
            f"Shift {them} up by one row. If the rows are right, the input mostly follows the "
            "state: add a larger random signal on top of the feedback.",
        )


def _linked_to_own_row(history: LaggedSignals, rows: Indices) -> NDArray[np.bool_]:
    """For each input, whether it goes with the state on its row as a cause of that state would."""
    data, states, inputs = history.data, history.states(rows), history.inputs(rows)
    next_states, next_inputs = data.next_states[rows], data.inputs[rows + 1]
    from_past = _fit(next_inputs, states, inputs)
    from_all = _fit(next_inputs, states, inputs, next_states)
    link = _explained(from_past, from_all, _FALSE_ALARM)
    if not (linked := link > _LINKED).any():
        return linked
    # State feedback needs only the state on the same row. To tell an input from the motion that it
    # caused takes the state before that too.
    linked &= _explained(_fit(next_inputs, next_states), from_all, _FALSE_ALARM) > link / 4
    open_loop = _explained(_fit(next_inputs, inputs), from_past, _HINT) < _NEGLIGIBLE * link
    # In closed loop, the shifted input and the present state must explain the plant in full.
    shifted = np.where(linked, next_inputs, data.inputs[rows])
    plain = _fit(next_states, data.states[rows], shifted)
    complete = _explained(plain, _fit(next_states, states, inputs, shifted), 1e-3).max() < _LINKED
    return np.asarray(linked & (open_loop | (complete & (link > _CLOSELY_LINKED))))


def _smooth_and_late(history: LaggedSignals, rows: Indices) -> list[int]:
    """The inputs that their own past predicts, if shifting them explains the plant in full.

    Such an input, as a sum of sine waves is, has nothing new in it to link to the state.
    """
    data, inputs = history.data, history.inputs(rows)
    next_states, next_inputs = data.next_states[rows], data.inputs[rows + 1]
    from_own_past = _fit(next_inputs, inputs)
    smooth = from_own_past.squares / from_own_past.freedom < _PREDICTABLE * next_inputs.var(axis=0)
    if not smooth.any():
        return []
    shifted = np.where(smooth, next_inputs, data.inputs[rows])
    plain = _fit(next_states, data.states[rows], shifted)
    better = plain.squares < _fit(next_states, data.states[rows], data.inputs[rows]).squares / 2
    # Sensor noise makes earlier samples useful, by up to about twice in variance.
    full = _fit(next_states, history.states(rows), inputs, shifted)
    complete = (plain.squares / plain.freedom < 2.5 * full.squares / full.freedom).all()
    return np.flatnonzero(smooth).tolist() if better.any() and complete else []


def _is_test_signal(history: LaggedSignals, rows: Indices, i: int) -> bool:
    """Whether input `i` is white, or is held while the state moves. Feedback is neither."""
    data, following = history.data, history.data.inputs[rows + 1, i]
    moved = (data.next_states[rows] != data.states[rows]).all(axis=1)
    if np.mean(moved & (following == data.inputs[rows, i])) > _HELD:
        return True
    unpredicted = _fit(following[:, None], history.table(rows))
    return bool(unpredicted.squares[0] / unpredicted.freedom > 0.95 * following.var())


def _acts_like_feedback(history: LaggedSignals, rows: Indices, i: int) -> bool:
    """Whether input `i` opposes the motion that it goes with, as stabilising feedback does."""
    data, states, inputs = history.data, history.states(rows), history.inputs(rows)
    link = _fit(data.next_states[rows], states, inputs, data.inputs[rows + 1, i, None])
    # With no more states than inputs, the inverse of a PD controller can pass for the plant. Its
    # gain is negative, which that of a plant seldom is.
    effects = link.coefficients[-1] / np.sqrt(link.squares)
    if data.n_states <= data.n_inputs and effects[np.argmax(np.abs(effects))] < 0:
        return True
    along_link = data.next_states[rows] @ (link.coefficients[-1] / link.squares)[:, None]
    own = np.arange(inputs.shape[1]) % data.n_inputs == i
    # Beside the changes of the input, the coefficient of its level is the sum over all lags.
    others = states, inputs[:, ~own], np.diff(inputs[:, own], axis=1)
    without, full = _fit(along_link, *others), _fit(along_link, *others, inputs[:, i, None])
    return bool(full.coefficients[-1, 0] < 0 and _explained(without, full, 2 * _HINT)[0] > 0)


def _fit(outputs: Array, *regressors: Array) -> LinearFit:
    return LinearFit.of(np.hstack(regressors), outputs)


def _explained(before: LinearFit, after: LinearFit, chance: float) -> Array:
    """For each output, the share of its error variance that further regressors explain.

    It is zero unless an F test finds it significant at the level `chance`.
    """
    added = max(before.freedom - after.freedom, 1)
    gain = np.maximum(before.squares / after.squares - 1, 0)
    significant = fdtrc(added, after.freedom, gain * after.freedom / added) < chance
    share = 1 - (after.squares / after.freedom) / (before.squares / before.freedom)
    return np.where(significant, share, 0.0)
