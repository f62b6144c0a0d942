"""The search for the design with the widest margin."""

import numpy as np
import pytest
from support.lagging import move, spring_data

from ddcs_ros.synthesis.identification.result import identify
from ddcs_ros.synthesis.planning.memory.candidates import CandidateDesigner
from ddcs_ros.synthesis.planning.memory.search import RATES, widest_margin
from ddcs_ros.synthesis.planning.memory.setting import DesignSetting


@pytest.mark.parametrize("variance", [4e-4, 1e-2, 1.0])
def test_no_neighbour_is_better_when_judged_on_all_the_plants(variance):
    estimate, problem = identify(spring_data()).memory, move(target_covariance=variance).sized(1, 1)
    designer = CandidateDesigner(DesignSetting(estimate.model, problem), cautious=True)
    plants = estimate.draw_harsher(problem, 100, 1.0)
    found = widest_margin(designer, plants, 0.9)

    designs = {
        (power, i): designer.design(10.0**power, rate)
        for power in range(-2, 8)
        for i, rate in enumerate(RATES)
    }
    objectives = {
        point: np.log(np.sort(design.misses(plants))[90] + 0.02) + 0.2 * sum(point)
        for point, design in designs.items()
    }
    (power, i) = next(point for point, design in designs.items() if design is found)
    near = [(power + 1, i), (power - 1, i), (power, i + 1), (power, i - 1), (power + 1, i - 1)]
    assert objectives[power, i] <= min(objectives.get(point, np.inf) for point in near)
