"""Choose the order and the delays, by an information criterion."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from ddcs_ros.synthesis.core.arrays import Indices
from ddcs_ros.synthesis.core.dataset import typical_run
from ddcs_ros.synthesis.identification.memory.prediction_error import Effort, refined
from ddcs_ros.synthesis.identification.memory.predictor import Prediction, Predictor, price
from ddcs_ros.synthesis.identification.memory.runs import Runs
from ddcs_ros.synthesis.identification.memory.subspace import (
    Reduction,
    best_autoregression,
    deepest,
)

LONGEST_DELAY = 100
_SHORTEST_RUNS = 12
_MEMORY_SPANS = 1.5
_MOST_PARAMETERS = 1600
_OPERATIONS = 6e10
_FALSE_ALARM = 1e-5
"""Of one test for memory. The search makes many, so about one data set in a thousand raises it."""
_LEAST_DITHER, _DITHER = 1e-6, 0.05
"""Noise that is added to each output: in its own deviations, and in those of its prediction error.

Without it, a signal that follows exactly from the others' past, as a differenced velocity does,
would draw gains without bound from the fit.
"""


class Selection(NamedTuple):
    """The best predictor, and whether it is clearly better than any without memory."""

    prediction: Prediction
    needs_memory: bool


def highest_order(n: int, m: int) -> int:
    """Of a model for n outputs and m inputs. Below n, there can be none."""
    return min(3 * n + 8, _MOST_PARAMETERS // (2 * n + m))


def select(runs: Runs, order: int | None = None) -> Selection | None:
    """The predictor with the least criterion, or that of the given `order`.

    None if the runs are too short for it, or have too many signals.
    """
    length = int(typical_run(runs.ages == 0))
    runs = runs.after(min(LONGEST_DELAY, max(length // 8, min(12, length // 3), 1)))
    n, m = runs.all_outputs.shape[1], runs.all_inputs.shape[1]
    if length < _SHORTEST_RUNS or highest_order(n, m) < (order or n) or not deepest(runs):
        return None
    chosen = best_autoregression(runs.dithered(_LEAST_DITHER))
    runs = runs.dithered(np.maximum(_DITHER * chosen.errors, _LEAST_DITHER))
    # A slow mode that barely helps to predict is easily fitted, and misleads a controller for long.
    runs = replace(runs, memory=_MEMORY_SPANS * (chosen.span + 2))
    deep_enough = replace(chosen, depth=max(chosen.depth, (order or 0) // n))
    reduction = Reduction.of_autoregression(runs, deep_enough)
    search = _Search(runs.after(min(runs.lead_in, 5 * int(chosen.delays.max()) // 4 + 3)))
    orders = range(n, min(highest_order(n, m), reduction.highest_order) + 1)
    guesses = {
        each: guess
        for each in orders
        if order in (None, each) and (guess := search.tried(reduction.to(each)))
    }
    if not guesses:
        return None
    best = search.shortest_delay(search.best_order(guesses))
    if order is not None:
        return Selection(best, needs_memory=True)
    best = search.longest_delay(best)
    shallow = replace(chosen, depth=1, delays=0 * chosen.delays)
    return search.against_plain(
        best, reduction.to(n), Reduction.of_autoregression(runs, shallow).to(n)
    )


class _Search:
    """Fits of several structures to the same samples, within one allowance of effort."""

    def __init__(self, runs: Runs) -> None:
        self._runs, self._effort = runs, Effort(_OPERATIONS)

    def tried(self, predictor: Predictor) -> Prediction | None:
        with suppress(np.linalg.LinAlgError):
            return Prediction(predictor, self._runs)
        return None

    def best_order(self, guesses: dict[int, Prediction]) -> Prediction:
        """Refine the best guess, then lower orders and higher ones for as long as that pays."""
        best = self._best_of(*guesses.values())
        for direction, patience in ((-1, 2), (1, 1)):
            order, misses = best.predictor.order + direction, 0
            while order in guesses and misses < patience:
                lower = order < best.predictor.order
                reduced = self.tried(Reduction.of_prediction(best).to(order)) if lower else None
                found = self._best_of(guesses[order], reduced)
                misses = 0 if found.criterion < best.criterion else misses + 1
                best = best if misses else found
                order += direction
        return best

    def shortest_delay(self, best: Prediction) -> Prediction:
        """A lag can pass for a delay in a fast, noisy log. Keep only a delay that is clear."""
        delays = best.predictor.delays
        for shorter in (0 * delays, delays // 2) if delays.max() > 1 else ():
            if guess := self.tried(replace(best.predictor, delays=shorter)):
                found = refined(guess, self._effort)
                if found.criterion < best.criterion + 2 * price(len(self._runs)):
                    return found
        return best

    def longest_delay(self, best: Prediction) -> Prediction:
        """A state that only delays an input costs parameters. Trade it for a step of delay."""
        for moved in np.eye(len(best.predictor.delays), dtype=int):
            while (found := self._delayed(best, moved)) and found.criterion < best.criterion:
                best = found
        return best

    def _delayed(self, best: Prediction, moved: Indices) -> Prediction | None:
        """With one more step of delay on an input and one state less, if that looks promising."""
        predictor = best.predictor
        delays = predictor.delays + moved
        if predictor.order == len(predictor.C) or delays.max() >= self._runs.lead_in:
            return None
        B = np.where(moved, predictor.F @ predictor.B, predictor.B)
        later = self.tried(replace(predictor, B=B, delays=delays))
        if later is None or later.criterion > best.criterion + 10 * price(len(self._runs)):
            return None
        fewer = self.tried(Reduction.of_prediction(later).to(predictor.order - 1))
        return fewer and refined(fewer, self._effort)

    def against_plain(self, best: Prediction, *guesses: Predictor) -> Selection:
        """A likelihood-ratio test of `best` against a predictor of the least order and no delay.

        A fit from one of the `guesses` may be better outright, if the search had a poor start.
        """
        added = best.predictor.n_parameters - guesses[0].n_parameters + best.predictor.delays.any()
        if not added:
            return Selection(best, needs_memory=False)
        tried = (self.tried(replace(guess, delays=0 * guess.delays)) for guess in guesses)
        start = min(filter(None, tried), key=lambda each: each.criterion, default=None)
        if start is None:
            return Selection(best, needs_memory=True)
        plain = refined(start, Effort(_OPERATIONS / 4))
        if plain.deviance < best.deviance:
            return Selection(plain, needs_memory=False)
        return Selection(best, bool(chdtrc(added, plain.deviance - best.deviance) < _FALSE_ALARM))

    def _best_of(self, *guesses: Prediction | None) -> Prediction:
        return refined(min(filter(None, guesses), key=lambda each: each.criterion), self._effort)
