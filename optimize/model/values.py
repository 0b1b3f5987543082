"""What energy and reserve are taken to be worth where no program has said."""

from collections.abc import Iterable, Mapping

import numpy as np

from domain.guidance import ShadowPrices
from domain.market.rules import MarketRules
from domain.market.series import ENERGY, KW_PER_MW, RESERVE_DOWN, RESERVE_SYMMETRIC, RESERVE_UP
from domain.scenarios import ScenarioSet
from domain.timegrid import Floats, TimeGrid

# Energy left in vehicles at the end is worth what it would cost later, when they can pick a cheap hour.
FINAL_ENERGY_QUANTILE = 0.2
# A fleet is usually shorter of load to shed than of room to charge, so most of a symmetric price is for going up.
SYMMETRIC_UP_SHARE = 0.75


def expected_values(scenarios: ScenarioSet, grid: TimeGrid) -> ShadowPrices:
    """For a plan that states no shadow prices of its own: the prices that it expected."""

    def mean(series: str) -> Floats:
        return scenarios.mean(series)[: len(grid)]

    symmetric = mean(RESERVE_SYMMETRIC)
    return ShadowPrices(
        energy=mean(ENERGY),
        up=mean(RESERVE_UP) + SYMMETRIC_UP_SHARE * symmetric,
        down=mean(RESERVE_DOWN) + (1 - SYMMETRIC_UP_SHARE) * symmetric,
    )


def offerable(rules: MarketRules, priced: Iterable[str], headroom_kw: float | Mapping[str, Floats]) -> tuple[str, ...]:
    """The reserve products that have prices, if the fleet can reach their minimum bid.

    `headroom_kw` is its free power at its peak, or else the most that it could hold of each product.
    """

    def most_kw(product: str, margin: float) -> Floats:
        return headroom_kw[product].max() if isinstance(headroom_kw, Mapping) else np.array(headroom_kw / margin)

    return tuple(
        product
        for product, service in rules.products.items()
        if product in priced and service.tradable_mw(most_kw(product, service.power_margin) / KW_PER_MW) > 0
    )
