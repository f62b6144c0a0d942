"""Excitation signals: endless, seeded, with zero mean and unit RMS in each input."""

from collections.abc import Iterator
from functools import cache
from itertools import count

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array

_PRBS_BITS = 16  # The taps of the shift register are for this length.
_LEAST_TONES = 16


def excitation(kind: str, n_states: int, n_inputs: int, seed: int) -> Iterator[Array]:
    """One vector a step of a `gaussian`, `prbs` or `multisine` signal."""
    rng = np.random.default_rng(seed)
    if kind == "prbs":
        return _prbs(n_inputs, rng)
    if kind == "multisine":
        return _multisine(max(n_states + 1, _LEAST_TONES), n_inputs, rng)
    return (rng.standard_normal(n_inputs) for _ in count())


def _prbs(n_inputs: int, rng: np.random.Generator) -> Iterator[Array]:
    """One maximum-length sequence, which the inputs enter at evenly spaced places."""
    levels = _maximum_length_sequence()
    places = rng.integers(len(levels)) + np.arange(n_inputs) * (len(levels) // n_inputs)
    return (levels[(places + step) % len(levels)] for step in count())


@cache
def _maximum_length_sequence() -> Array:
    """That of `scipy.signal.max_len_seq`, as -1 and 1. That module takes a second to import."""
    bits = [1] * _PRBS_BITS
    for i in range(2**_PRBS_BITS - 1 - _PRBS_BITS):
        bits.append(bits[i] ^ bits[i + 4] ^ bits[i + 13] ^ bits[i + 15])
    return 2.0 * np.array(bits) - 1.0


def _multisine(tones: int, n_inputs: int, rng: np.random.Generator) -> Iterator[Array]:
    """Tones of random phase up to the Nyquist frequency, dealt out so no two inputs share one."""
    harmonics = np.arange(1, tones * n_inputs + 1).reshape(tones, n_inputs)
    frequencies = np.pi * harmonics / (harmonics.size + 1)
    phases = rng.uniform(0, 2 * np.pi, harmonics.shape)
    height = np.sqrt(2 / tones)
    return (height * np.sin(frequencies * step + phases).sum(axis=0) for step in count())
