"""From data, or from a known model, to a checked schedule."""

from dataclasses import replace
from typing import Any

from ddcs_ros.errors import InfeasibleError, InputError, VerificationError
from ddcs_ros.synthesis.core import arrays
from ddcs_ros.synthesis.core.dataset import Dataset
from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.core.options import METHODS, SOLVERS
from ddcs_ros.synthesis.core.problem import Problem, SizedProblem
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.identification.least_squares import LeastSquaresFit
from ddcs_ros.synthesis.identification.regression import require_moderate
from ddcs_ros.synthesis.identification.result import identify
from ddcs_ros.synthesis.planning.design import design
from ddcs_ros.synthesis.planning.robust.design import design_robust
from ddcs_ros.synthesis.planning.rounding import rounding_matters
from ddcs_ros.synthesis.solvers.normalized import ResidualInputs


def synthesize(
    data: Dataset,
    problem: Problem,
    *,
    method: str = "auto",
    solver: str = "auto",
    regularization: float = 0.02,
    confidence: float = 0.95,
    check: bool = True,
) -> Schedule:
    """The schedule that steers the plant behind `data` as `problem` asks.

    Args:
        method: `direct`, `regularized` and `certainty_equivalence` are the paper's designs, which
            coincide on exact data. `robust` allows for noise. `auto` takes `direct` if the data
            are exact, and `robust` otherwise.
        solver: `riccati`, or the convex programs on OSQP with `scs` or `clarabel`. `auto` starts
            with `riccati`. The schedule records which one answered.
        regularization: the paper's lambda, for `regularized`.
        confidence: the probability with which a `robust` schedule is to meet the target.
        check: if false, a schedule that fails its check is returned all the same, for studies.

    Raises:
        InputError: if an argument is wrong.
        NotExcitingError: if the data do not determine the plant.
        InfeasibleError: if the target is out of reach.
        VerificationError: if no schedule passes the check.
    """
    _require_type(data, Dataset, "data")
    _require_type(problem, Problem, "problem")
    arrays.choice(method, METHODS, "method")
    arrays.choice(solver, SOLVERS, "solver")
    penalty, level = _number(regularization, "regularization"), _number(confidence, "confidence")
    if penalty < 0:
        raise InputError(f"regularization must be zero or more; got {penalty:g}.")
    if not 0 < level < 1:
        raise InputError(f"confidence must be above 0 and below 1, such as 0.95; got {level:g}.")
    sized = problem.sized(data.n_states, data.n_inputs)
    identified = identify(data)
    require_moderate(data, identified.regression)
    fitted = identified.fit
    try:
        schedule = None
        if method == "auto" and fitted.exact:
            schedule = _papers_design(fitted, sized, "direct", solver, penalty, check)
            if rounding_matters(fitted, schedule):
                schedule = None
        elif method not in ("auto", "robust"):
            schedule = _papers_design(fitted, sized, method, solver, penalty, check)
        if schedule is None:
            schedule = design_robust(
                identified.estimate, sized, confidence=level, solver=solver, check=check
            )
    except (InfeasibleError, VerificationError) as error:
        error.args = (" ".join([str(error), *map(str, identified.diagnostics)]),)
        raise
    return replace(schedule, warnings=schedule.warnings + identified.warnings(schedule))


def synthesize_from_model(
    model: Model, problem: Problem, *, solver: str = "auto", check: bool = True
) -> Schedule:
    """The optimal schedule for a known model. Arguments and errors are as for `synthesize`."""
    _require_type(model, Model, "model")
    _require_type(problem, Problem, "problem")
    arrays.choice(solver, SOLVERS, "solver")
    return design(model, problem.sized(model.n_states, model.n_inputs), solver=solver, check=check)


def _papers_design(
    fitted: LeastSquaresFit,
    problem: SizedProblem,
    method: str,
    solver: str,
    penalty: float,
    check: bool,
) -> Schedule:
    if fitted.exact or method == "certainty_equivalence":
        return replace(design(fitted.model, problem, solver=solver, check=check), method=method)
    advice = (
        " Use method: robust, which allows for the noise, or certainty_equivalence, which "
        "ignores it."
    )
    if solver == "riccati":
        raise InputError(f"solver: riccati cannot do method: {method} on noisy data.{advice}")
    residuals = ResidualInputs(
        fitted.residual_effects(), penalty if method == "regularized" else 0.0
    )
    try:
        schedule = design(fitted.model, problem, solver=solver, check=check, residuals=residuals)
    except VerificationError as error:
        design(fitted.model, problem)  # Raises if the fault is the problem's, not the method's.
        raise VerificationError(
            f"{error} The data are noisy, and method: {method} mistakes the noise for a way to "
            f"steer.{advice}"
        ) from None
    return replace(schedule, method=method)


def _require_type(value: Any, kind: type, name: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be a {kind.__name__}; got {type(value).__name__}.")


def _number(value: Any, name: str) -> float:
    array = arrays.numbers(value, name)
    if array.ndim:
        raise InputError(f"{name} must be one number; got {array.size}.")
    return float(array)
