"""A few values far outside the rest, in an input or a state, that pull the fit their way.

Standing out is not enough, since a pulse is a fair experiment. A model is fitted to the other
samples. It must show that the plant did not do what the values say, and that they sway the fit.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter
from scipy.special import fdtrc

from ddcs_ros.synthesis.core.arrays import Array, Indices
from ddcs_ros.synthesis.core.naming import mention
from ddcs_ros.synthesis.identification.diagnostics import Diagnostic, sensor_step, wild_readings
from ddcs_ros.synthesis.identification.recording.history import LaggedSignals, LinearFit, thinned

_FEWEST_SAMPLES = 30
_MOST_WILD = 0.05
"""The share of an input's values, on either side, that may be wild."""
_FAR_INPUT = 1.5
"""How far a wild input lies outside the range of the others, in widths of that range."""
_FAR_STATE = 5.0
"""How far a wild reading lies from its neighbours, in steps that four in five stay below."""
_NEIGHBOURS = 7
_FALSE_ALARM = 1e-3
_SWAY_BY_INPUT, _SWAY_BY_STATE = 0.05, 0.25
"""The share by which wild values must raise the variance of the errors in the other samples."""
_MOST_SHOWN = 5


def wild_values(history: LaggedSignals) -> Iterator[Diagnostic]:
    """Name each input and each state whose outliers sway the fit."""
    data = history.data
    if len(data) < _FEWEST_SAMPLES:
        return
    usual_inputs = np.column_stack([_usual_input(column) for column in data.inputs.T])
    pairs = zip(data.states.T, data.next_states.T, strict=True)
    usual_states = np.column_stack([_usual_state(*pair) for pair in pairs])
    in_inputs, in_states = usual_inputs != data.inputs, usual_states != data.next_states
    if not (in_inputs.any() or in_states.any()):
        return
    pulsed = history.touched_by(in_inputs.any(axis=1), history.input_lags - 1)
    touched = pulsed | history.touched_by(in_states.any(axis=1), history.state_lags)
    sound = thinned(history.rows[~touched])
    table = history.table(sound)
    if len(sound) < 2 * table.shape[1] + 5 or not touched.any():
        return
    fit = LinearFit.of(table, data.next_states[sound])
    sway = _sway(history, fit, sound, touched)
    for i, name in enumerate(data.input_names):
        wild = in_inputs[:, i]
        if wild.any() and sway > _SWAY_BY_INPUT and _ignored(history, fit, i, usual_inputs[:, i]):
            label = mention(data, "input", name)
            yield _wild_commands(name, label, data.inputs[wild, i], data.inputs[~wild, i])
    for i in range(data.n_states if sway > _SWAY_BY_STATE else 0):
        if (rows := _unexplained(history, fit, i, usual_states[:, i], history.rows[~pulsed])).size:
            yield wild_readings(data, i, rows)


def _usual_input(values: Array) -> Array:
    """With the median in place of each value that is far outside the range of the others."""
    some = values[thinned(np.arange(len(values)))]
    low, middle, high = np.quantile(some, [_MOST_WILD, 0.5, 1 - _MOST_WILD])
    reach = _FAR_INPUT * (high - low)
    return np.where((values < low - reach) | (values > high + reach), middle, values)


def _usual_state(before: Array, values: Array) -> Array:
    """With the median of its neighbours in place of each reading that is far from them."""
    steps = values - before
    usual = np.quantile(np.abs(steps[thinned(np.arange(len(steps)))]), 0.8)
    reach = _FAR_STATE * max(usual, sensor_step(steps))
    if np.abs(steps).max() <= reach:
        return values
    medians = median_filter(values, _NEIGHBOURS, mode="mirror")
    # Where the plant is livelier than usual, it takes more to stand out.
    nearby = median_filter(np.abs(steps), 3 * _NEIGHBOURS, mode="mirror")
    far = np.abs(values - medians) > np.maximum(reach, _FAR_STATE * nearby)
    return np.where(far, medians, values)


def _sway(
    history: LaggedSignals, fit: LinearFit, sound: Indices, touched: NDArray[np.bool_]
) -> float:
    """By what share the `touched` rows raise the errors in the `sound` ones; zero if by chance."""
    following, others = history.data.next_states, thinned(history.rows[touched])
    rows, sizes = np.concatenate([sound, others]), [len(sound), len(others)]
    weights = np.repeat(np.bincount(touched) / sizes, sizes)
    swayed = LinearFit.of(history.table(rows), following[rows], weights)
    errors = following[sound] - swayed.predict(history.table(sound))
    share = max(float(((errors**2).sum(axis=0) / fit.squares).max()) - 1, 0)
    regressors = len(sound) - fit.freedom
    chance = fdtrc(regressors, fit.freedom, share * fit.freedom / regressors)
    return share if chance < _FALSE_ALARM else 0.0


def _ignored(history: LaggedSignals, fit: LinearFit, i: int, usual: Array) -> bool:
    """Whether the plant moved far more as if input `i` had been `usual` than as it was recorded."""
    data = history.data
    rows = history.rows[history.touched_by(usual != data.inputs[:, i], history.input_lags - 1)]
    rows = thinned(rows)
    recorded, tamed = history.table(rows), history.table(rows)
    first = history.state_lags * data.n_states + i
    tamed[:, first :: data.n_inputs] = usual[rows[:, None] - np.arange(history.input_lags)]
    with_them, without = (
        ((data.next_states[rows] - fit.predict(table)) ** 2 / fit.squares).sum()
        for table in (recorded, tamed)
    )
    return bool(4 * without < with_them)


def _unexplained(
    history: LaggedSignals, fit: LinearFit, i: int, usual: Array, judged: Indices
) -> Indices:
    """The transitions that end in a wild reading of state `i` which the model does not expect.

    The model can be trusted only on the transitions `judged`.
    """
    readings = history.data.next_states[:, i]
    wild = np.flatnonzero(usual != readings)
    # Within a burst, the model is misled by the reading before. So the first decides for all.
    first = np.diff(wild, prepend=-2) > 1
    onsets = wild[first]
    errors = readings[onsets] - fit.predict(history.table(onsets))[:, i]
    jumps = readings[onsets] - usual[onsets]
    unexpected = (errors / jumps > 0.75) & np.isin(onsets, judged)
    return wild[unexpected[np.cumsum(first) - 1]]


def _wild_commands(name: str, label: str, wild: Array, others: Array) -> Diagnostic:
    shown = ", ".join(f"{value:.6g}" for value in wild[:_MOST_SHOWN])
    shown += ", ..." * (len(wild) > _MOST_SHOWN)
    count, verb, them = (
        ("One command", "sways", "it")
        if len(wild) == 1
        else (f"{len(wild):,} commands", "sway", "them")
    )
    return Diagnostic(
        "wild command",
        (name,),
        f"{count} of {label} ({shown}) far outside the rest ({others.min():.3g} to "
        f"{others.max():.3g}) {verb} the fit. The plant did not follow {them}, so the fitted "
        "effect of this input is wrong.",
        f"Replace {them} with what the actuator really applied, or remove those rows.",
    )
