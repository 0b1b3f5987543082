"""What energy and reserve are taken to be worth where no program has said."""

from domain.guidance import ShadowPrices
from domain.market.series import ENERGY, RESERVE_DOWN, RESERVE_SYMMETRIC, RESERVE_UP
from domain.problem import Problem
from domain.timegrid import Floats, TimeGrid

# Energy left in vehicles at the end is worth what it would cost later, when they can pick a cheap hour.
FINAL_ENERGY_QUANTILE = 0.2
# A fleet is usually shorter of load to shed than of room to charge, so most of a symmetric price is for going up.
SYMMETRIC_UP_SHARE = 0.75


def expected_values(problem: Problem, grid: TimeGrid) -> ShadowPrices:
    """For a plan that states no shadow prices of its own: the prices that it expected."""

    def mean(series: str) -> Floats:
        return problem.scenarios.mean(series)[: len(grid)]

    symmetric = mean(RESERVE_SYMMETRIC)
    return ShadowPrices(
        energy=mean(ENERGY),
        up=mean(RESERVE_UP) + SYMMETRIC_UP_SHARE * symmetric,
        down=mean(RESERVE_DOWN) + (1 - SYMMETRIC_UP_SHARE) * symmetric,
    )
