"""Numbers for a first configuration, from the timing and the noise of the signals."""

import math
from statistics import median_low

import numpy as np

from ddcs_ros.control.sensor import ON_TIME
from ddcs_ros.files.logs.clock import roundest
from ddcs_ros.synthesis.core.arrays import Array

USUAL_SAMPLE_TIME = 0.05
"""Seconds. Most arms and bases need no quicker steps, and a desktop computer keeps this pace."""

LEAST_TIMEOUT = 0.5
"""Seconds. A quiet few seconds do not show the stalls of a desktop computer, which come close."""

_LAGS = 3
_MOST_ROWS = 20_000
_HORIZONS = (30, 300)


def rounded(value: float, digits: int = 2) -> float:
    """To that many significant digits."""
    return float(f"{value:.{digits}g}")


def sensor_period(stamps: Array) -> float | None:
    """The usual seconds between two samples, as the roundest number within 0.5%, or None.

    Gaps do not count. A mean over the other steps is exact even where each stamp jitters.
    """
    steps = np.diff(stamps)
    if not (steps > 0).any():
        return None
    typical = median_low(steps[steps > 0])
    usual = np.abs(steps - typical) < typical / 2
    mean = float(np.mean(steps[usual]))
    slack = max(0.005 * mean, 2 * float(np.std(steps[usual])) / usual.sum())
    return roundest(mean, slack)


def jitter(stamps: Array, arrivals: Array, period: float) -> float:
    """The seconds by which 95% of the messages are late at most.

    The two clocks may run at different speeds, so lateness is measured from a fitted line. Stamps
    that are only the times of arrival show their jitter as uneven steps instead.
    """
    elapsed, waited = stamps - stamps[0], arrivals - arrivals[0]
    lateness = waited - np.polyval(np.polyfit(elapsed, waited, 1), elapsed)
    unevenness = np.abs(np.remainder(np.diff(stamps) + period / 2, period) - period / 2)
    late = np.quantile(lateness, 0.95) - np.quantile(lateness, 0.1)
    return float(max(late, np.quantile(unevenness, 0.95)))


def live_sample_time(period: float, lateness: float) -> float:
    """The fewest whole sensor periods that are long enough, and in which `lateness` is on time."""
    least = max(USUAL_SAMPLE_TIME, lateness / ON_TIME)
    return rounded(period * max(math.ceil(least / period - 0.05), 1), 6)


def timeout(sample_time: float, longest_gap: float) -> float:
    """Seconds of silence that a healthy sensor should never reach."""
    return rounded(max(LEAST_TIMEOUT, 3 * sample_time, 4 * longest_gap))


def prediction_errors(signals: Array) -> Array:
    """What a linear fit to the few rows before leaves unexplained, for the last rows of `signals`.

    At rest, that is the sensors' noise. In a log it also holds the disturbances.
    """
    signals = signals[-_MOST_ROWS:]
    scale = signals.std(axis=0)
    scale[scale == 0] = 1
    normalized = (signals - signals.mean(axis=0)) / scale
    rows, columns = signals.shape
    lags = min(_LAGS, rows // (10 * columns))
    past = [normalized[lags - lag : rows - lag] for lag in range(1, lags + 1)]
    regressors = np.column_stack([np.ones(rows - lags), *past])
    fit = regressors @ np.linalg.lstsq(regressors, normalized[lags:], rcond=None)[0]
    return (normalized[lags:] - fit) * scale


def noise(readings: Array, commands: Array | None) -> Array:
    """The standard deviation of each state's prediction error."""
    signals = readings if commands is None else np.column_stack([readings, commands])
    deviations = prediction_errors(signals)[:, : readings.shape[1]].std(axis=0)
    return np.where(deviations > 1e-9 * np.abs(readings).max(axis=0), deviations, 0.0)


def logged_horizon(readings: Array) -> int:
    """Steps for a move: three times as many as the slowest state takes to forget its past.

    An integrator never forgets, so no state counts for more than a tenth of the log.
    """
    centered = readings - readings.mean(axis=0)
    spectrum = np.fft.rfft(centered, 2 * len(centered), axis=0)
    covariances = np.fft.irfft(np.abs(spectrum) ** 2, axis=0)[: len(centered)]
    slowest = np.argmax(covariances <= covariances[0] / math.e, axis=0).max()
    return int(np.clip(rounded(3 * min(slowest, len(readings) / 10)), *_HORIZONS))
