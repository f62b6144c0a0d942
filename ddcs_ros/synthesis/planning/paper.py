"""The paper's designs: direct, regularized and certainty equivalence."""

from dataclasses import replace
from functools import partial

from ddcs_ros.errors import InputError, VerificationError
from ddcs_ros.synthesis.core.options import Options
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.identification.least_squares import LeastSquaresFit
from ddcs_ros.synthesis.planning.design import design
from ddcs_ros.synthesis.planning.refusal import Report
from ddcs_ros.synthesis.solvers.normalized import ResidualInputs

_OTHER_METHODS = (
    "Use method: robust, which allows for the noise, or certainty_equivalence, which ignores it."
)


def design_as_in_paper(
    fitted: LeastSquaresFit, problem: SizedProblem, options: Options, report: Report
) -> Schedule:
    """The schedule of `options.method`, on the least-squares model. On exact data, all coincide.

    Raises:
        InfeasibleError: if the target is out of reach for that model.
        VerificationError: if no schedule passes the check, as when `direct` meets noisy data.
    """
    method, solver = options.method, options.solver
    solve = partial(design, fitted.model, problem, report=report)
    if fitted.exact or method == "certainty_equivalence":
        return replace(solve(solver=solver, check=options.check), method=method)
    if solver == "riccati":
        raise InputError(
            f"solver: riccati cannot solve method: {method} on noisy data.",
            remedies=[_OTHER_METHODS],
        )
    penalty = options.regularization if method == "regularized" else 0.0
    residuals = ResidualInputs(fitted.residual_effects(), penalty)
    try:
        schedule = solve(solver=solver, check=options.check, residuals=residuals)
    except VerificationError as error:
        refusal = VerificationError(
            f"The data are noisy, and method: {method} mistakes the noise for a way to steer.",
            consequence=error.cause,
            remedies=[_OTHER_METHODS],
            certain=True,
        )
    else:
        return replace(schedule, method=method)
    report(refusal)
    solve()  # This raises if the fault is the problem's, and not the method's.
    raise refusal
