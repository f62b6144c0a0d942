from dataclasses import replace

import numpy as np
import pytest
from support.steering import PLANT, paper

from ddcs_ros.errors import VerificationError
from ddcs_ros.synthesis import Limits, Model, synthesize_from_model
from ddcs_ros.synthesis.planning.check import check

GOOD = synthesize_from_model(PLANT, paper(target_covariance=0.02))


def nudged(name, index, amount):
    array = getattr(GOOD, name).copy()
    array[index] += amount
    return replace(GOOD, **{name: array})


def asked(**changes):
    return replace(GOOD, problem=paper(**{"target_covariance": 0.02} | changes).sized(2, 1))


@pytest.mark.parametrize(
    ("schedule", "message"),
    [
        (replace(GOOD, gains=0.99 * GOOD.gains), "final covariance is up to"),
        (replace(GOOD, gains=1e200 * GOOD.gains), "grows without bound"),
        (replace(GOOD, gains=GOOD.gains[1:]), r"gains must be finite and of shape \(10, 1, 2\)"),
        (nudged("gains", 0, np.nan), "gains must be finite"),
        (nudged("feedforward", 9, 0.001), "final mean is 0.00707 standard deviations"),
        (nudged("means", 4, 0.1), "final mean"),
        (nudged("means", 10, 0.1), r"does not give the mean of 'x\[0\]' at step 10"),
        (replace(GOOD, model=Model(PLANT.A, PLANT.B, offset=0.01)), "final mean"),
        (replace(GOOD, model=Model(PLANT.A, PLANT.B, process_covariance=1e-4)), "up to"),
        (replace(GOOD, model=Model(PLANT.A, PLANT.B, sensor_covariance=1e-3)), "up to"),
        (asked(initial_mean=[21, -2]), "final mean"),
        (asked(target_covariance=0.02 / 1.001), "up to 1.001 times"),
        (asked(target_covariance=0.04, terminal="exact"), "down to 0.5 times"),
        (asked(limits=Limits(input_max=3)), r"u\[0\]"),
    ],
)
def test_a_schedule_that_does_not_do_what_it_claims_is_refused(schedule, message):
    with pytest.raises(VerificationError, match=message):
        check(schedule)


def test_stored_covariances_are_not_what_is_judged():
    check(replace(GOOD, covariances=1e6 * GOOD.covariances))
    with pytest.raises(VerificationError):
        check(replace(GOOD, gains=0 * GOOD.gains, covariances=0 * GOOD.covariances))
