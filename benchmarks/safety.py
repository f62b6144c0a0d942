"""How soon the safe input reaches the plant after each fault, with the default timeout.

Each trial starts the real nodes on a free-running plant, and times on the plant's side. A run that
ends before its fault is a false trip: it is counted, and the trial is repeated. One that ends after
it for another reason fails the benchmark.
"""

import argparse
import math
import signal
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))

import numpy as np
from reporting import header, row
from support.bench import CONFIG, SAFE_INPUT
from support.bench_plant import BenchPlant
from support.rig import Rig
from support.simulated_run import SimulatedRun

SAMPLE_TIME = CONFIG["sample_time"]
BOUND = 3 * SAMPLE_TIME + 2 * SAMPLE_TIME
IDLE_BOUND = 2.5 + 2 * SAMPLE_TIME
JAM_BOUND = 3.0

Action = Callable[[Rig, BenchPlant], object]


class Fault(NamedTuple):
    name: str
    reason: str
    cause: Action
    bound: float = BOUND
    phase: str = "holding"


def setting(name: str, value: object) -> Action:
    return lambda _, plant: setattr(plant, name, value)


def sending(number: int, *roles: str) -> Action:
    return lambda rig, _: [rig.processes[r].send_signal(number) for r in roles or rig.processes]


FAULTS = [
    Fault("state silent", "went silent", setting("silent", True)),
    Fault("state not finite", "not finite", setting("reading", [math.nan, 0])),
    Fault("state limit passed", "state_max", setting("reading", [6, 0])),
    Fault("states 75 ms late", "later than they did", setting("delay", 0.075)),
    Fault("clock jumps back", "jumped back", setting("clock_offset", -(10**11))),
    Fault("`stop` service", "stop service", lambda rig, _: rig.call("stop")),
    Fault("Ctrl-C", "Ctrl-C", sending(signal.SIGINT)),
    Fault("SIGTERM", "SIGTERM", sending(signal.SIGTERM)),
    *(
        Fault(f"{role} {death.name}", f"{role} went silent", sending(death, role), bound, phase)
        for role, phase, bound in (
            ("collector", "collecting", BOUND),
            ("controller", "holding", BOUND),
            ("watchdog", "holding", IDLE_BOUND),
        )
        for death in (signal.SIGKILL, signal.SIGSTOP)
    ),
    Fault("plant jams", "jammed", lambda _, plant: plant.physics.jam_at(0.6), JAM_BOUND),
]


def learn_schedule(folder: Path) -> str:
    """In simulated time, so that the trials in the hold need not each repeat the experiment."""
    run = SimulatedRun(folder).start().reach("holding")
    run.stop()
    return str(run.folder.path / "schedule.json")


def trial(fault: Fault, schedule: str, rng: np.random.Generator) -> float | str:
    """Seconds from the fault to the safe input; or the reason for a false trip."""
    with tempfile.TemporaryDirectory() as folder, Rig(folder) as rig:
        plant = BenchPlant(rig)
        if fault.phase == "holding":
            rig.configure(CONFIG, schedule=schedule)
            rig.start("watchdog", "controller")
        else:
            rig.configure(CONFIG, experiment={"samples": 5000})
            rig.start()
        rig.until(lambda: any(each.phase in (fault.phase, "aborted") for each in rig.statuses))
        time.sleep(0.25 + SAMPLE_TIME * rng.random())  # at any moment of a sample
        if plant.is_safe:
            return str(rig.status("aborted").reason)
        began = time.time_ns()
        fault.cause(rig, plant)
        rig.until(lambda: plant.is_safe)
        reason = str(rig.status("aborted").reason)
        if fault.reason not in reason:
            sys.exit(f"{fault.name}: the run ended for another reason: {reason}")
        arrived = next(at for at, command in plant.commands if command == [SAFE_INPUT])
        return (arrived - began) / 1e9


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one trial of each fault, not ten")
    trials, rng = 1 if parser.parse_args().quick else 10, np.random.default_rng(0)
    header("fault", "phase", "median", f"slowest of {trials}", "bound", "false trips")
    met, false_trips = True, []
    with tempfile.TemporaryDirectory() as folder:
        schedule = learn_schedule(Path(folder))
        for fault in FAULTS:
            times, before = [], len(false_trips)
            while len(times) < trials:
                outcome = trial(fault, schedule, rng)
                (false_trips if isinstance(outcome, str) else times).append(outcome)
                if len(false_trips) - before > trials:
                    sys.exit(f"{fault.name}: most runs end before the fault: {outcome}")
            figures = (
                f"{1e3 * each:.0f} ms" for each in (np.median(times), max(times), fault.bound)
            )
            row(fault.name, fault.phase, *figures, len(false_trips) - before)
            met &= max(times) <= fault.bound
    runs = trials * len(FAULTS) + len(false_trips)
    print(f"\nFalse trips: {len(false_trips)} in {runs} runs.", *false_trips, sep="\n")
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
