"""Names in `Plan.signals`: what a plan tells dispatch and settlement beyond its bids. All are optional."""

from domain.problem import Problem
from domain.series import ENERGY, RESERVE_DOWN, RESERVE_SYMMETRIC, RESERVE_UP
from domain.timegrid import Floats, TimeGrid

ENERGY_VALUE = "energy_value"  # the plan's shadow price of energy, per MWh
UP_VALUE = "up_value"  # its shadow prices of held reserve, per MW per hour
DOWN_VALUE = "down_value"
BACKLOG_KWH = "backlog_kwh"  # what the connected vehicles are expected to still need as the interval begins
ACTIVATION_KW = "activation_kw"  # with foresight: the part of the scheduled power that activation will bring
CHARGED_SHARE = "charged_share"  # the fleet's energy as the day begins: 0 at the lower boundary, 1 at the upper

# Vehicles can move a surplus or a lack of energy within about this many hours.
NETTING_HOURS = 8
# A fleet is usually shorter of load to shed than of room to charge, so most of a symmetric price is for going up.
SYMMETRIC_UP_SHARE = 0.75


def expected_values(problem: Problem, grid: TimeGrid) -> dict[str, Floats]:
    """The values of a plan that states none of its own: the prices that it expected."""

    def mean(series: str) -> Floats:
        return problem.scenarios.mean(series)[: len(grid)]

    symmetric = mean(RESERVE_SYMMETRIC)
    return {
        ENERGY_VALUE: mean(ENERGY),
        UP_VALUE: mean(RESERVE_UP) + SYMMETRIC_UP_SHARE * symmetric,
        DOWN_VALUE: mean(RESERVE_DOWN) + (1 - SYMMETRIC_UP_SHARE) * symmetric,
    }
