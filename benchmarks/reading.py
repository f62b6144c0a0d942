"""Time reading a million-row CSV into a `Dataset`, beside `numpy.loadtxt` on the same file."""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from ddcs_ros.files.config import Config, load_config
from ddcs_ros.files.logs import read_logs

MOST_RATIO = 2.0
MOST_OTHER_RATIO = 3.0
MOST_GROWTH = 15.0
"""Of time and of memory, for ten times the rows."""

HEADER = "time,position,velocity,force"
CONFIG = """\
plant: {states: [position, velocity], inputs: [force]}
problem: {horizon: 1, initial_mean: 0, initial_covariance: 1, target_mean: 0, target_covariance: 1}
"""
# Polars allocates where tracemalloc cannot see, so a fresh process reports what it grew by.
PEAK_MEMORY = """\
import pathlib, re, sys
from ddcs_ros.files.config import load_config
from ddcs_ros.files.logs import read_logs

def peak():
    return int(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])

config, before = load_config(pathlib.Path(sys.argv[2])), peak()
read_logs([sys.argv[1]], config)
print((peak() - before) / 1000)
"""


def lines(rows: int, number: str) -> list[str]:
    """Rows at 1 kHz, whose input changes at 100 Hz."""
    rng = np.random.default_rng(0)
    force = np.repeat(rng.normal(size=rows // 10), 10)
    table = np.column_stack([np.arange(rows) / 1000, rng.normal(size=(rows, 2)), force])
    template = ",".join([number] * 4)
    return [template % tuple(row) for row in table.tolist()]


def text(body: list[str]) -> str:
    return "\n".join([HEADER, *body, ""])


def forms(rows: int) -> Iterator[tuple[str, str, float | None, bool]]:
    """Title, content, sample time, and whether loadtxt can read it."""
    yield "19 digits", text(lines(rows, "%.18e")), None, True
    body = lines(rows, "%.4f")
    yield "4 decimals", text(body), None, True
    yield "4 decimals, resampled 10:1", text(body), 0.01, True
    yield "semicolons, decimal commas", text(body).replace(",", ";").replace(".", ","), None, False
    yield "every cell quoted", text(['"' + r.replace(",", '","') + '"' for r in body]), None, False
    faulty = [row if i % 10_000 != 5000 else "sensor fault" for i, row in enumerate(body)]
    yield "one broken row in 10,000", text(faulty), None, False
    dates = (np.datetime64("2024-01-01") + np.arange(rows).astype("m8[ms]")).astype(str).tolist()
    dated = text([date + row[row.index(",") :] for date, row in zip(dates, body, strict=True)])
    yield "ISO dates", dated, None, False
    yield "dates as 01.01.2024", dated.replace("2024-01-01T", "01.01.2024 "), None, False


def seconds(*jobs: Callable[[], object], repeats: int = 5) -> list[float]:
    """The least CPU time of each job. They take turns, so that load falls on all alike."""
    best = [np.inf] * len(jobs)
    for _ in range(repeats):
        for i, job in enumerate(jobs):
            start = time.process_time()
            job()
            best[i] = min(best[i], time.process_time() - start)
    return best


def configured(folder: Path, sample_time: float | None = None) -> Config:
    (folder / "config.yaml").write_text(CONFIG)
    return load_config(folder / "config.yaml", {"sample_time": sample_time})


def compare(folder: Path, rows: int) -> bool:
    """A form that loadtxt cannot read is set against the same numbers, written plainly."""
    print(f"| {rows:,} rows of 4 columns | ddcs, s | loadtxt, s | ratio |\n" + "| --- " * 4 + "|")
    met, log, plain = True, folder / "log.csv", folder / "plain.csv"
    for title, content, sample_time, is_plain in forms(rows):
        log.write_text(content)
        if is_plain:
            plain.write_text(content)
        ours, theirs = seconds(
            partial(read_logs, [log], configured(folder, sample_time)),
            partial(np.loadtxt, plain, delimiter=",", skiprows=1),
        )
        if is_plain or "dates" in title or "quoted" in title:
            met &= ours <= (MOST_RATIO if is_plain else MOST_OTHER_RATIO) * theirs
        mark = "" if is_plain else " *"
        print(f"| {title}{mark} | {ours:.2f} | {theirs:.2f} | {ours / theirs:.1f} |", flush=True)
    print("\n\\* loadtxt reads the plain file with 4 decimals instead.")
    return met


def growth(folder: Path, rows: int) -> bool:
    print("\n| rows | time, s | peak memory, MB |\n| --- | --- | --- |")
    log, costs = folder / "log.csv", []
    for size in (rows // 10, rows):
        log.write_text(text(lines(size, "%.4f")))
        job = partial(read_logs, [log], configured(folder))
        command = [sys.executable, "-c", PEAK_MEMORY, log, folder / "config.yaml"]
        peak = float(subprocess.check_output(command))
        costs.append(np.array([*seconds(job), peak]))
        print(f"| {size:,} | {costs[-1][0]:.2f} | {peak:.0f} |")
    return bool((costs[1] <= MOST_GROWTH * costs[0]).all())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="use 200,000 rows")
    rows = 200_000 if parser.parse_args().quick else 1_000_000
    with tempfile.TemporaryDirectory() as folder:
        met = compare(Path(folder), rows) & growth(Path(folder), rows)
    print(
        f"\nAt most {MOST_RATIO:g} times loadtxt, {MOST_OTHER_RATIO:g} for dated and quoted forms, "
        f"and linear growth: {'met' if met else 'MISSED'}."
    )
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
