"""How often is a fault of the recording named first, and how often is one seen in healthy data?

    python benchmarks/recording_faults.py [--recordings 3000]

Each recording draws its plant, signal, length, noise, feedback, delay, friction, encoder and units.
"""

import argparse
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from reporting import header, row

from ddcs_ros.synthesis import Dataset
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.identification.recording.faults import recording_faults

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))

from support.recordings import PLANTS, SIGNALS, recording

CONDITIONS = {
    "samples": (60, 150, 300, 1000),
    "process": (0, 0.005, 0.05),
    "sensor": (0.0005, 0.005, 0.05),
    "feedback": (0, 0, 0.5, 1),
    "dither": (1, 1, 0.2),
    "delay": (0, 0, 1, 3),
    "friction": (0, 0, 0.2),
    "resolution": (0, 0, 0.01),
}


def versions(
    states: Array, inputs: Array, delay: int, random: np.random.Generator
) -> Iterator[tuple[str, Array, Array]]:
    """The recording as it is, and with each kind of fault."""
    yield "none", states, inputs
    rows = random.choice(np.arange(10, len(inputs) - 10), random.choice([1, 3]), replace=False)
    spiked, glitched, wrapped = inputs.copy(), states.copy(), states.copy()
    spiked[rows, 0] = random.choice([-20, 20, -100, 1e4], len(rows)) * np.abs(inputs).max()
    yield "wild command", states, spiked
    glitched[rows, -1] += random.choice([3, 10, 1e4]) * np.ptp(states[:, -1])
    yield "wild sample", glitched, inputs
    if np.ptp(angle := states[:, 0] - states[:, 0].mean()):
        turn = random.choice([2 * np.pi, 360])
        turns = random.choice([0.02, 0.1, 0.3]) * angle / np.abs(np.diff(angle)).max()
        wrapped[:, 0] = turn * (turns % 1 - random.choice([0, 0.5]))
        yield "wrapped angle", wrapped, inputs
    if not delay:  # Otherwise, a late row only shortens the delay.
        yield "late row", states[1:-1], inputs[:-2]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--recordings", type=int, default=3000)
    random, right, seconds = np.random.default_rng(1), defaultdict(list), []
    for seed in range(parser.parse_args().recordings):
        drawn = {key: random.choice(values) for key, values in CONDITIONS.items()}
        states, inputs = recording(
            random.choice(list(PLANTS)), random.choice(SIGNALS), seed, **drawn
        )
        if np.abs(states).max() > 100:  # The feedback did not stand the delay.
            continue
        states *= random.choice([1, 1, 3, 57, 150])
        clear = drawn["dither"] == 1 and max(drawn["process"], drawn["sensor"]) < 0.05
        for kind, *signals in versions(states, inputs, drawn["delay"], random):
            data, start = Dataset.from_trajectory(*signals), time.process_time()
            found = recording_faults(data)
            seconds.append(time.process_time() - start)
            right[kind, clear].append(kind == (found[0].kind if found else "none"))
    header("fault", "right, with a clear signal", "right, with much noise or a weak signal")
    for kind in dict.fromkeys(kind for kind, _ in right):
        row(kind, *(f"{sum(right[kind, c])}/{len(right[kind, c])}" for c in (True, False)))
    print(f"\nMedian CPU time: {1e3 * np.median(seconds):.1f} ms")


if __name__ == "__main__":
    main()
