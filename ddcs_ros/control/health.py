"""Figures for the diagnostics, in constant memory."""

from collections import deque
from statistics import median

_STRAINED = 0.05  # share of missed or saturated samples that deserves a warning


class Health:
    """Counts samples, and sums them up for the time since the last summary."""

    def __init__(self, now: float) -> None:
        self._since = now
        self._latencies: deque[float] = deque(maxlen=10_000)
        self._samples = self._missed = self._saturated = 0
        self._all_samples = self._all_missed = 0

    def count(self, *, missed: int, latency: float, saturated: bool) -> None:
        """Note one answered sample, and how many before it never came."""
        self._samples += 1
        self._missed += missed
        self._saturated += saturated
        self._latencies.append(latency)

    def summary(self, now: float) -> tuple[dict[str, str], list[str]]:
        """The figures by name, and what is worrying about them."""
        samples = max(self._samples, 1)
        latencies = self._latencies or [0.0]
        self._all_samples += self._samples
        self._all_missed += self._missed
        figures = {
            "sample_rate_hz": f"{self._samples / max(now - self._since, 1e-9):.1f}",
            "samples": str(self._all_samples),
            "missed_samples": str(self._all_missed),
            "latency_median_ms": f"{1e3 * median(latencies):.3f}",
            "latency_max_ms": f"{1e3 * max(latencies):.3f}",
            "saturation": f"{self._saturated / samples:.3f}",
        }
        counts = {"Samples are missed.": self._missed, "The input saturates.": self._saturated}
        worries = [worry for worry, count in counts.items() if count > _STRAINED * samples]
        self._since = now
        self._samples = self._missed = self._saturated = 0
        self._latencies.clear()
        return figures, worries
