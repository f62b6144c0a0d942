"""How signals that push a predictor change its errors: a tall matrix, kept in factors.

It has a row for each sample and output. The responses C F^t of a predictor of order n are mixtures
of n functions of time, so the rows of all outputs are mixtures of the same few filtered signals.
Products of columns are summed over those, which saves a factor of the number of outputs.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.identification.memory.predictor import Prediction, free_responses


@dataclass(frozen=True, eq=False)
class Mixture:
    """Columns (i, j), whose row (t, a) sums `weights`[r, a, i] `signals`[t, r, j] over r."""

    weights: Array
    signals: Array

    @classmethod
    def pushing(cls, prediction: Prediction, directions: Array, signals: Array) -> Mixture:
        """For signal j pushing the state along direction i."""
        # A push outlasts its run, and only the whole of what it leaves there is a free response.
        predictor = prediction.predictor
        seen = prediction.whitener @ predictor.C
        responses = free_responses(predictor.F, seen, len(signals)) @ directions
        shapes, sizes, turn = np.linalg.svd(responses.reshape(len(responses), -1), False)
        kept = slice(predictor.order)
        weights = (sizes[kept, None] * turn[kept]).reshape(-1, *responses.shape[1:])
        return cls(weights, _convolved(shapes[:, kept], signals))

    @classmethod
    def adding(cls, n_outputs: int, signals: Array) -> Mixture:
        """For signal j added to white prediction i."""
        return cls(np.eye(n_outputs)[None], signals[:, None])

    @property
    def width(self) -> int:
        """The number of columns."""
        return int(self.weights.shape[2] * self.signals.shape[2])

    def at(self, samples: NDArray[np.bool_] | slice) -> Mixture:
        """The rows of those samples."""
        return Mixture(self.weights, self.signals[samples])

    def table(self) -> Array:
        """Written out, of shape (samples, outputs, columns)."""
        mixed = self.weights.reshape(len(self.weights), -1).T @ self.signals
        return mixed.reshape(len(mixed), self.weights.shape[1], self.width)

    def products(self, other: Mixture) -> Array:
        """Of each of these columns with each of `other`."""
        shapes = self.signals.shape[1:], other.signals.shape[1:]
        ours, theirs = (_flat(each.signals, 1) for each in (self, other))
        of_signals = (ours.T @ theirs).reshape(*shapes[0], *shapes[1])
        of_weights = np.tensordot(self.weights, other.weights, (1, 1))
        products = np.tensordot(of_weights, of_signals, ((0, 2), (0, 2)))
        return products.swapaxes(1, 2).reshape(self.width, other.width)

    def against(self, errors: Array) -> Array:
        """The product of each column with `errors`, which have a row a sample."""
        summed = np.tensordot(errors, self.signals, (0, 0))
        return np.tensordot(self.weights, summed, ((0, 1), (1, 0))).ravel()

    def times(self, vector: Array) -> Array:
        """That sum of the columns, of shape (samples, outputs)."""
        by_signal = self.weights @ vector.reshape(self.weights.shape[2], -1)
        return np.tensordot(self.signals, by_signal, ((1, 2), (0, 2)))


@dataclass(frozen=True, eq=False)
class Effects:
    """How the white errors of a prediction fall, with a column for each cause.

    The transient of each run is removed, as it is from the errors. That spoils the factors, so the
    samples which a transient reaches are written out.

    Attributes:
        early: for each sample, whether a transient reaches it.
        table: the rows of those samples, of shape (samples, outputs, columns).
        mixtures: the rows of the other samples, with the columns side by side.
    """

    early: NDArray[np.bool_]
    table: Array
    mixtures: Sequence[Mixture]

    @classmethod
    def of(cls, prediction: Prediction, *mixtures: Mixture) -> Effects:
        """From `mixtures` over all the samples."""
        runs, responses = prediction.runs, prediction.whitener @ prediction.responses
        early = runs.within(len(responses))
        table = np.concatenate([each.at(early).table() for each in mixtures], axis=2)
        table, _ = runs.without_transients(table, responses)
        return cls(early, table, [each.at(~early) for each in mixtures])

    def split(self, sample: int) -> tuple[Effects, Effects]:
        """The rows before that sample, and those from it on."""
        written = int(self.early[:sample].sum())
        first, second = (
            Effects(self.early[rows], self.table[table], [each.at(rest) for each in self.mixtures])
            for rows, table, rest in (
                (slice(sample), slice(written), slice(sample - written)),
                (slice(sample, None), slice(written, None), slice(sample - written, None)),
            )
        )
        return first, second

    def products(self, other: Effects) -> Array:
        """J' K, where this is J and `other` is K, of the same prediction."""
        blocks = [[ours.products(theirs) for theirs in other.mixtures] for ours in self.mixtures]
        return _flat(self.table, 2).T @ _flat(other.table, 2) + np.block(blocks)

    def against(self, errors: Array) -> Array:
        """J' e, for `errors` with a row a sample."""
        later = np.concatenate([each.against(errors[~self.early]) for each in self.mixtures])
        return errors[self.early].ravel() @ _flat(self.table, 2) + later

    def times(self, vector: Array) -> Array:
        """J `vector`, with a row a sample."""
        parts = np.split(vector, np.cumsum([each.width for each in self.mixtures])[:-1])
        result = np.zeros((len(self.early), self.table.shape[1]))
        result[self.early] = self.table @ vector
        for mixture, part in zip(self.mixtures, parts, strict=True):
            result[~self.early] += mixture.times(part)
        return result


def _flat(array: Array, row_axes: int) -> Array:
    """As a matrix, whose rows are the first axes. It may have no rows."""
    return array.reshape(prod(array.shape[:row_axes]), prod(array.shape[row_axes:]))


def _convolved(shapes: Array, signals: Array) -> Array:
    """The sum over s of shapes[s, r] signals[t - 1 - s, j], at index [t, r, j]."""
    size = fft.next_fast_len(len(signals) + len(shapes), real=True)
    late = np.vstack([np.zeros_like(signals[:1]), signals[:-1]])
    spectra = fft.rfft(shapes.T, size)[:, None] * fft.rfft(late.T, size)
    return np.ascontiguousarray(fft.irfft(spectra, size)[..., : len(signals)].transpose(2, 0, 1))
