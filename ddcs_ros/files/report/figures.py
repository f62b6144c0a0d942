"""The figures of one target, by name."""

from collections.abc import Callable

from matplotlib.figure import Figure

from ddcs_ros.files.record import Target
from ddcs_ros.files.report import canvas
from ddcs_ros.files.report.route import route_figure
from ddcs_ros.files.report.signals import gains_figure, tubes_figure
from ddcs_ros.files.report.steering import SIGMAS, steering_figure
from ddcs_ros.synthesis.core.margins import quantile
from ddcs_ros.synthesis.core.problem import SizedProblem


def tube_sigmas(problem: SizedProblem) -> float:
    """The half-width of a tube, in standard deviations: what the risk asks for, if it applies."""
    return quantile(problem.limits.risk) if problem.constrained else SIGMAS


FIGURES: dict[str, Callable[[Target], Figure]] = {
    "signals": lambda target: tubes_figure(target, tube_sigmas(target.stored.schedule.problem)),
    "steering": steering_figure,
    "route": route_figure,
    "gains": gains_figure,
}


def draw(kind: str, target: Target) -> Figure:
    """One of the `FIGURES`, in the report's style."""
    with canvas.styled():
        return FIGURES[kind](target)
