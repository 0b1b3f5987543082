"""The money of a dispatched day."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from domain.market.clearing import Awards, imbalance_price
from domain.market.rules import MarketRules
from domain.market.series import KW_PER_MW, SIDES, serves
from domain.settings import Settings
from domain.timegrid import Floats, TimeGrid

# An award counts as held when less than this is missing: a thousandth of a kW is below any meter's resolution.
HELD_TOLERANCE_KW = 1e-3
_RESERVE_TOTALS = ("reserve_revenue", "penalty_cost", "reserve_intervals", "reserve_intervals_met")


def bill(
    physical: pd.DataFrame,
    settings: Settings,
    grid: TimeGrid,
    awards: Awards,
    published_imbalance: Floats | None,
    at_day_ahead: bool,
    short_kw: Mapping[str, Floats] | None = None,
) -> dict[str, Floats]:
    """Costs per interval. With `at_day_ahead`, all that was metered counts as bought.

    `short_kw` is each product's shortfall. Without it, an award is as short as its weaker direction is in `physical`.
    """
    metered_kwh, activated_kwh = physical["metered_kwh"].to_numpy(), physical["activated_kwh"].to_numpy()
    bought_kwh = metered_kwh if at_day_ahead else awards.bought_kw * grid.step_hours
    if not settings.market.flat_energy:
        # Only each energy interval's total was bought, so within it the purchase takes the load's shape.
        coarse, load_kwh = grid.at(settings.market.energy_minutes), metered_kwh - activated_kwh
        bought_kwh = load_kwh + coarse.convert(grid.convert(bought_kwh - load_kwh, coarse), grid)
    deviation_kwh = metered_kwh - bought_kwh
    deviation_price = imbalance_price(deviation_kwh, awards.energy_price, published_imbalance)
    money = {
        "energy_cost": bought_kwh * awards.energy_price / KW_PER_MW,
        "imbalance_cost": deviation_kwh * deviation_price / KW_PER_MW,
        "wear_cost": physical["discharged_kwh"].to_numpy() * settings.fleet.wear_per_kwh,
    }
    bills = reserve_bills(settings.market, grid, awards, _shared(physical, awards) if short_kw is None else short_kw)
    money |= {name: sum((each[name] for each in bills.values()), np.zeros(len(grid))) for name in _RESERVE_TOTALS}
    costs = sum(money[name] for name in ("energy_cost", "imbalance_cost", "penalty_cost", "wear_cost"))
    return money | {
        "total_cost": costs - money["reserve_revenue"],
        "bought_kwh": bought_kwh,
        "imbalance_kwh": np.abs(deviation_kwh - activated_kwh),
        "imbalance_cost_at_day_ahead": deviation_kwh * awards.energy_price / KW_PER_MW,
        "energy_price": awards.energy_price,
        "imbalance_price": deviation_price,
    }


def reserve_bills(
    rules: MarketRules, grid: TimeGrid, awards: Awards, short_kw: Mapping[str, Floats]
) -> dict[str, dict[str, Floats]]:
    """Each product's amounts per interval. A shortfall forfeits its payment and is penalised."""
    bills = {}
    for product, award in awards.reserves.items():
        lacking_kw, awarded_mwh = short_kw[product], award.volume_kw / KW_PER_MW * grid.step_hours
        short = np.divide(lacking_kw, award.volume_kw, out=np.zeros(len(grid)), where=lacking_kw > HELD_TOLERANCE_KW)
        penalty = rules.service(rules.service_of(product)).penalty_per_mw_hour(award.clearing_price)
        bills[product] = {
            "awarded_mwh": awarded_mwh,
            "shortfall_mwh": short * awarded_mwh,
            "reserve_revenue": award.payment_per_hour * (1 - short) * grid.step_hours,
            "penalty_cost": short * awarded_mwh * penalty,
            "reserve_intervals": 1.0 * (award.volume_kw > 0),
            "reserve_intervals_met": 1.0 * ((award.volume_kw > 0) & (short == 0)),
        }
    return bills


def _shared(physical: pd.DataFrame, awards: Awards) -> dict[str, Floats]:
    shares = {side: physical[f"shortfall_{side}_kw"] / np.maximum(awards.total_kw(side), 1e-12) for side in SIDES}
    return {
        product: award.volume_kw * np.max([shares[side] for side in SIDES if serves(product, side)], axis=0)
        for product, award in awards.reserves.items()
    }
