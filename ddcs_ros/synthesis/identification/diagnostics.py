"""Reasons not to trust a schedule, in words that say what to do. They warn; they never refuse."""

from collections.abc import Iterator
from weakref import WeakKeyDictionary

import numpy as np

from ddcs_ros.errors import DdcsError
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.dataset import Dataset
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.identification.estimate import Estimate, estimate, is_exact
from ddcs_ros.synthesis.identification.least_squares import fit
from ddcs_ros.synthesis.identification.residuals import ResidualAnalysis

_MOST_SAMPLES = 50_000
_EXCERPT_RUN = 500
_WILD = 15
"""How many times the 90th percentile of the errors make one of them wild."""
_BEYOND = 0.25
"""By what share of the data's range a plan may leave it without a word."""

_known: WeakKeyDictionary[Dataset, tuple[str, ...]] = WeakKeyDictionary()


def schedule_diagnostics(data: Dataset, schedule: Schedule) -> tuple[str, ...]:
    """Why `data` may not support `schedule`. Data that a linear plant fits exactly raise none."""
    if _only_rounding_is_left(data):
        return ()
    return (
        *data_diagnostics(data),
        *_omitted_offset(data, schedule),
        *_outside_the_data(data, schedule),
    )


def data_diagnostics(data: Dataset) -> tuple[str, ...]:
    """Why `data` may not support any schedule. Data too poor to fit at all raise none."""
    if data not in _known:
        try:
            _known[data] = () if _only_rounding_is_left(data) else tuple(_examine(data))
        except DdcsError:
            return ()
    return _known[data]


def _only_rounding_is_left(data: Dataset) -> bool:
    """Whether the fit leaves only rounding, even when set against how far the states move."""
    if is_exact(data):
        return True
    if not fit(data).exact:
        return False
    errors = np.hypot.reduce(np.abs(fit(data).residuals), axis=1) / np.sqrt(len(data))
    return bool((errors < 3e-5 * np.ptp(data.states, axis=0)).all())


def _examine(whole: Dataset) -> Iterator[str]:
    data = _excerpt(whole)
    fitted = estimate(data)
    if fitted.posterior is None:
        return
    yield from _weak_inputs(data, fitted, len(whole))
    errors = fitted.posterior.errors(data)
    yield from _wild_sample(data, errors)
    residuals = ResidualAnalysis(data, errors)
    yield from _patterns(residuals)
    if found := residuals.held_back():
        yield (
            f"The last quarter of the data, held back from the fit, is predicted poorly: the "
            f"errors in '{found.state}' are {found.size:.2g} times those in the rest. The plant "
            "may drift, be disturbed, or differ from one region to another: record it again in "
            "the conditions that the schedule will meet."
        )


def _excerpt(data: Dataset) -> Dataset:
    """Runs spread evenly over long data: a flaw that these do not show is too small to mention."""
    if len(data) <= _MOST_SAMPLES:
        return data
    stride = -(-len(data) // _MOST_SAMPLES)
    kept = np.arange(len(data)) // _EXCERPT_RUN % stride == 0
    return Dataset(
        data.states[kept],
        data.inputs[kept],
        data.next_states[kept],
        starts=data.starts[kept],
        state_names=data.state_names,
        input_names=data.input_names,
    )


def _weak_inputs(data: Dataset, fitted: Estimate, samples: int) -> Iterator[str]:
    assert fitted.posterior is not None
    model, start = fitted.model, fitted.posterior.parameters.start
    effects = np.abs(model.B)
    clarity = (effects / fitted.posterior.input_uncertainty()).max(axis=0)
    clarity *= np.sqrt(samples / len(data))
    noise = np.sqrt(np.diag(start.residual) + start.rounding)
    own_share = 1 / (start.whitener**2).sum(axis=0)[data.n_states : -1] / data.inputs.var(axis=0)
    least, low, high, most = np.quantile(data.inputs, [0, 0.05, 0.95, 1], axis=0)
    idle = (high - low < (most - least) / 5) & ((high - low) * (effects.T / noise).max(axis=1) < 2)
    for i, name in enumerate(data.input_names):
        if own_share[i] < 0.05 and clarity[i] < 20:
            yield (
                f"Input '{name}' only follows the state or the other inputs: {own_share[i]:.2%} of "
                "its variance is its own, so its effect is hard to tell from theirs. Add a random "
                "signal of its own to it, on top of any feedback."
            )
        elif idle[i]:
            yield (
                f"Input '{name}' barely varies: it stays between {low[i]:.4g} and {high[i]:.4g} "
                "for 90% of the time, so even the sign of its fitted effect may be wrong. Record "
                "data in which it is commanded over the range that the schedule will use."
            )
        elif clarity[i] < 4:
            yield (
                f"Input '{name}' barely varies, or barely acts: its effect is lost in the noise. "
                "Excite it more strongly or for longer, and check that it reaches the plant "
                "within one sample."
            )


def _wild_sample(data: Dataset, errors: Array) -> Iterator[str]:
    sizes = np.abs(errors)
    wildness = np.where(sizes > 3, sizes, 0) / (np.quantile(sizes, 0.9, axis=0) + 1e-12)
    row, state = np.unravel_index(np.argmax(wildness), wildness.shape)
    if wildness[row, state] > _WILD:
        yield (
            f"A wild sample sways the fit: '{data.state_names[state]}' goes from "
            f"{data.states[row, state]:.6g} to {data.next_states[row, state]:.6g}, far beyond its "
            "usual noise. If that is a glitch, a reset or an angle that wraps, remove it, split "
            "the log there, or unwrap the angle."
        )


def _patterns(residuals: ResidualAnalysis) -> Iterator[str]:
    """Where both the past and curves explain the errors, name what the other cannot mimic."""
    past = ("past states", "past inputs")
    memory, curves = residuals.explained_by(*past), residuals.explained_by("curves")
    if memory and curves:
        alone = (
            residuals.explained_by(*past, given=("curves",)),
            residuals.explained_by("curves", given=past),
        )
        memory, curves = alone if any(alone) else (memory, curves)
    if memory:
        inputs = residuals.explained_by("past inputs")
        states = residuals.explained_by("past states")
        delayed = (
            inputs and inputs.size > 0.8 * memory.size and (not states or inputs.size > states.size)
        )
        yield (
            f"The residuals of '{memory.state}' depend on earlier "
            + ("inputs" if delayed else "samples")
            + f", which explain {memory.size:.0%} of their variance. That points to "
            + ("a delay, or a hidden state" if delayed else "a hidden state, or a delay")
            + ", and the prediction may not hold. Add what is missing to the states (a velocity, "
            "an actuator's lag, the previous input), or use a longer sample time."
        )
    if curves:
        yield (
            f"The residuals of '{curves.state}' point to nonlinearity: powers and products of the "
            f"states and inputs explain {curves.size:.0%} of their variance, and the prediction "
            "may not hold. Record and steer nearer to one operating point, clear of saturation."
        )


def _omitted_offset(data: Dataset, schedule: Schedule) -> Iterator[str]:
    """The paper's methods fit no offset to noisy data, and so can miss by any amount."""
    if schedule.model.offset.any():
        return
    try:
        fitted = estimate(_excerpt(data))
    except DdcsError:
        return
    if fitted.posterior is None:
        return
    model, doubt = fitted.model, fitted.posterior.draw(200, 0).offset.std(axis=0)
    noise = np.sqrt(np.diag(model.process_covariance + model.sensor_covariance))
    clear = np.abs(model.offset) > np.maximum(4 * doubt, noise / 4)
    if clear.any():
        state = int(np.argmax(clear))
        yield (
            f"The data show a constant offset, of {model.offset[state]:.3g} a step in "
            f"'{data.state_names[state]}', which method: {schedule.method} leaves out, so the "
            "plant may land far from the prediction. Use method: robust, which fits it."
        )


def _outside_the_data(data: Dataset, schedule: Schedule) -> Iterator[str]:
    strays = []
    for names, seen, planned in (
        (data.state_names, data.states, schedule.means),
        (data.input_names, data.inputs, schedule.feedforward),
    ):
        for name, column, plan in zip(names, seen.T, planned.T, strict=True):
            low, high = column.min(), column.max()
            farthest = plan[np.argmax(np.abs(plan - (low + high) / 2))]
            beyond = max(low - farthest, farthest - high) / max(high - low, 1e-300)
            if beyond > _BEYOND:
                strays.append(
                    (beyond, f"'{name}' to {farthest:.4g} (seen: {low:.4g} to {high:.4g})")
                )
    if strays:
        worst = [text for _, text in sorted(strays, reverse=True)[:3]]
        yield (
            f"The plan leaves the region that the data covered: it takes {', '.join(worst)}. The "
            "prediction holds only if the plant is linear out there too. Record data there, or "
            "steer less far or over a longer horizon."
        )
