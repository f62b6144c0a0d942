"""Whether data that look exact are exact enough for a given schedule."""

import numpy as np

from ddcs_ros.synthesis.core import linalg
from ddcs_ros.synthesis.core.propagation import transitions_to_end
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.identification.least_squares import LeastSquaresFit

_NEGLIGIBLE = 1e-3


def rounding_matters(fitted: LeastSquaresFit, schedule: Schedule) -> bool:
    """Whether the residuals, small as they are, could move the final spread by 0.1% of the target.

    They could if the target is as fine as the data's last digit, or if the schedule leans on a
    direction that the data barely show. The bound is to first order. It takes the residuals for
    noise, and adds up the effects of the model's error at each step as if they were all aligned.
    """
    model, gains = schedule.model, schedule.gains
    n, m = model.B.shape
    whitening = linalg.inverse_triangle(linalg.cholesky(schedule.problem.target_covariance))
    on_state, on_input, constant = np.split(fitted.leverage, [n, n + m])
    with np.errstate(all="ignore"):
        arriving = whitening @ transitions_to_end(model.A + model.B @ gains)[1:] @ fitted.residuals
        noise = np.sqrt((arriving**2).sum(axis=(1, 2)) / fitted.spare)
        of_mean = schedule.means[:-1] @ on_state + schedule.feedforward @ on_input
        mean_error = noise @ np.sqrt(((of_mean + constant.sum(axis=0)) ** 2).sum(axis=1))
        of_spread = on_state + linalg.transposed(gains) @ on_input
        variances = (schedule.covariances[:-1] @ of_spread * of_spread).sum(axis=(1, 2))
        spread_error = noise @ np.sqrt(np.abs(variances))
        return not noise @ noise + mean_error**2 + 2 * spread_error < _NEGLIGIBLE
