"""Names in `Plan.signals`: what a plan tells dispatch and settlement beyond its bids. All are optional."""

from domain.market.series import ENERGY, RESERVE_DOWN, RESERVE_SYMMETRIC, RESERVE_UP
from domain.problem import Problem
from domain.timegrid import Floats, TimeGrid

ENERGY_VALUE = "energy_value"  # the plan's shadow price of energy, per MWh
UP_VALUE = "up_value"  # its shadow prices of held reserve, per MW per hour
DOWN_VALUE = "down_value"
BACKLOG_KWH = "backlog_kwh"  # what the connected vehicles are expected to still need as the interval begins
EXPECTED_PRICE = "expected_price"  # of energy, per MWh
CALLED_UP = "called_up"  # the expected activation, as a share of the award
CALLED_DOWN = "called_down"
CUSHION_SHARE = "cushion_share"  # the reserve that the plan holds beyond its offers, as a share of them
INTENDED_UP_KW = "intended_up_kw"  # after the delivery day: the reserve that the next day's bids are likely to offer
INTENDED_DOWN_KW = "intended_down_kw"
DISCHARGE_KW = "discharge_kw"  # what some vehicles are planned to give back, be it sold or taken by the others
ENERGY_WEIGHT = "energy_weight"  # how far energy prices shape the plan: 1 without reserve, 0 if that pays as much
ACTIVATION_KW = "activation_kw"  # with foresight: the part of the scheduled power that activation will bring
CHARGED_SHARE = "charged_share"  # the fleet's energy as the day begins: 0 at the lower boundary, 1 at the upper

# Energy left in vehicles at the end is worth what it would cost later, when they can pick a cheap hour.
FINAL_ENERGY_QUANTILE = 0.2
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
