"""How many runs are aborted with no fault, on a computer whose cores are all kept busy.

Each run has the default safety settings, and goes from its start through the experiment and the
hand-over to the end of its schedule, on a free-running plant.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))

from reporting import header, row
from support.bench import CONFIG
from support.bench_plant import BenchPlant
from support.rig import Rig

IDLE_STALL = re.compile(r"The \w+ went silent:")  # one that was commanding says so before the colon


def one_start() -> str:
    """How it ended: "done", or the first line of the reason for an abort, whose log is shown."""
    with tempfile.TemporaryDirectory() as folder, Rig(folder) as rig:
        BenchPlant(rig)
        rig.configure(CONFIG, safety=None, experiment={"samples": 80})
        rig.ddcs_run()
        rig.exits()
        outcome = rig.json("outcome.json")
        if outcome["reason"]:
            print(rig.log("ddcs"), file=sys.stderr)
        return str(outcome["reason"].partition("\n")[0] or outcome["phase"])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--starts", type=int, default=100)
    starts = parser.parse_args().starts
    endings: Counter[str] = Counter()
    with ExitStack() as stack:
        for _ in range(os.cpu_count() or 1):
            busy = subprocess.Popen([sys.executable, "-c", "while True: pass"])
            stack.callback(busy.wait)
            stack.callback(busy.kill)
        for start in range(starts):
            endings[ending := one_start()] += 1
            print(f"{start + 1}: {ending}", file=sys.stderr, flush=True)
    header("runs", "ending")
    for ending, count in endings.most_common():
        row(count, ending)
    return int(any(map(IDLE_STALL.match, endings)))


if __name__ == "__main__":
    sys.exit(main())
