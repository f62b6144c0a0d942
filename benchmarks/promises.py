"""The first part of confidence.py: how often the promise is kept, and at what cost."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from hidden_plants import HiddenSetting
from landing import Landing, controller_disagreement
from noisy_plants import Setting
from reporting import header, row

from ddcs_ros.errors import DdcsError
from ddcs_ros.synthesis import Dataset, Schedule, synthesize, synthesize_from_model
from ddcs_ros.synthesis.identification.result import identify

LEAST_MET = 0.93
MOST_EXTRA_COST = 0.05
MOST_FALSE_ALARMS = 0.05
MOST_DISAGREEMENT = 1e-3
PAPERS_METHODS = ("certainty_equivalence", "regularized", "direct")
COLUMNS = ("met", "refused", "misses: median, worst", "stated", "extra cost", "warned")
RIVAL_COLUMNS = ("met", "refused", "misses", "cost over ours")


@dataclass
class Tally:
    """What one method did in one setting, by data set. A refusal counts, and not as met."""

    setting: Setting | HiddenSetting
    landings: dict[int, Landing | None] = field(default_factory=dict)

    def add(self, number: int, schedule: Schedule | None) -> None:
        self.landings[number] = None if schedule is None else self.setting.land(schedule)

    @property
    def costs(self) -> dict[int, float]:
        return {i: landing.covariance_cost for i, landing in self.landings.items() if landing}

    @property
    def met(self) -> int:
        return sum(landing.miss == 0 for landing in self.landings.values() if landing)

    @property
    def refused(self) -> int:
        return len(self.landings) - len(self.costs)

    @property
    def misses(self) -> str:
        """The mean square error over the target, among the schedules that missed."""
        sizes = [1 + each.miss for each in self.landings.values() if each and each.miss]
        return f"{np.median(sizes):.3g}, {max(sizes):.3g}" if sizes else ""

    def cost_over(self, other: "Tally") -> str:
        """The median, over the data sets on which both gave a schedule."""
        theirs = other.costs
        ratios = [cost / theirs[i] for i, cost in self.costs.items() if theirs.get(i)]
        return f"{np.median(ratios) - 1:+.1%}" if ratios else ""

    def beside(self, other: "Tally") -> tuple[object, ...]:
        """The cells of `RIVAL_COLUMNS`."""
        return self, self.refused, self.misses, self.cost_over(other)

    def __str__(self) -> str:
        return f"{self.met}/{len(self.landings)}" if self.landings else ""


def ours(setting: Setting | HiddenSetting, seed: list[int]) -> tuple[Dataset, Schedule | None]:
    """The data that the default method ended on, and its schedule unless it refused."""
    samples, doubling = setting.samples, isinstance(setting, Setting) and setting.doubling
    while True:
        data = setting.record(samples, seed)
        try:
            return data, synthesize(data, setting.problem)
        except DdcsError as error:
            samples *= 2
            if not (doubling and error.more_data and samples <= 5000):
                return data, None


def unless_refused(design: Callable[[], Schedule]) -> Schedule | None:
    try:
        return design()
    except DdcsError:
        return None


def promises(
    settings: Sequence[tuple[int, Setting | HiddenSetting]],
    sets: int,
    sdp_sets: dict[int, int],
    factors: Sequence[float],
) -> Iterable[str]:
    """Print how often each method met the target, and yield the targets missed.

    Each setting comes with the number that seeds it. The rival is certainty equivalence, with the
    target covariance multiplied by each of the `factors`. The paper's form of it knows no hidden
    state and no offset. In such settings it designs on our model, and has no run where we refused.
    """
    rival_columns = (f"{factor:g}: {column}" for factor in factors for column in RIVAL_COLUMNS)
    header("setting", "n, m, N", "samples", *COLUMNS, *rival_columns, *PAPERS_METHODS)
    for index, setting in settings:
        yield from _judge(index, setting, sets, sdp_sets, factors)


def _judge(
    index: int,
    setting: Setting | HiddenSetting,
    sets: int,
    sdp_sets: dict[int, int],
    factors: Sequence[float],
) -> Iterable[str]:
    problem, (n, m, _) = setting.problem, setting.size
    target = problem.sized(n, m).target_covariance
    own, rivals = Tally(setting), {factor: Tally(setting) for factor in factors}
    papers = {method: Tally(setting) for method in PAPERS_METHODS}
    stated, lengths, warned, alarms, disagreement = [], [], 0, 0, 0.0
    for number in range(sets):
        data, schedule = ours(setting, [index, number])
        own.add(number, schedule)
        lengths.append(len(data))
        alarms += isinstance(setting, Setting) and bool(identify(data).diagnostics)
        if schedule is not None:
            stated.append(schedule.confidence or 0.0)
            warned += bool(schedule.warnings)
        for factor, rival in rivals.items():
            tightened = replace(problem, target_covariance=factor * target)
            if isinstance(setting, Setting) and not setting.center:
                plain = partial(synthesize, data, tightened, method="certainty_equivalence")
                rival.add(number, unless_refused(plain))
            elif schedule is not None:
                plain = partial(synthesize_from_model, schedule.model, tightened)
                rival.add(number, unless_refused(plain))
        if isinstance(setting, Setting):
            for method in PAPERS_METHODS[: None if number < sdp_sets[n] else 1]:
                unchecked = partial(synthesize, data, problem, method=method, check=False)
                papers[method].add(number, unless_refused(unchecked))
        elif schedule is not None and schedule.memory is not None:
            gap = controller_disagreement(setting.plant, problem, schedule)
            disagreement = max(disagreement, gap)

    extra, shown = np.nan, ""
    if isinstance(setting, Setting) and own.costs:
        optimum = synthesize_from_model(setting.plant, problem).covariance_cost
        extra = np.median(list(own.costs.values())) / optimum - 1
        shown = f"{extra:.1%}" if setting.comfortable else f"({extra:.1%})"
    row(
        setting.name,
        ", ".join(map(str, setting.size)),
        f"{np.median(lengths):.0f}",
        *(own, own.refused, own.misses, f"{np.mean(stated):.1%}" if stated else "", shown, warned),
        *(cell for rival in rivals.values() for cell in rival.beside(own)),
        *papers.values(),
    )
    slack = 0 if sets >= 200 else 2  # A few data sets cannot settle a share.
    if own.met < round(LEAST_MET * sets, 6) - slack:
        yield f"{setting.name}: {own} met the target"
    if disagreement > MOST_DISAGREEMENT:
        yield f"{setting.name}: controller() is not the law judged, by {disagreement:.2g}"
    if isinstance(setting, Setting):
        if setting.comfortable and not extra <= MOST_EXTRA_COST:
            yield f"{setting.name}: {extra:.1%} extra cost"
        if alarms > MOST_FALSE_ALARMS * sets + slack:
            yield f"{setting.name}: {alarms} false alarms"
