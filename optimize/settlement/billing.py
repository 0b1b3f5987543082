"""The money of a dispatched day."""

import numpy as np
import pandas as pd

from domain.market.clearing import Awards, imbalance_price
from domain.market.rules import MarketRules
from domain.market.series import DOWNWARD, KW_PER_MW, UPWARD
from domain.settings import Settings
from domain.timegrid import Floats, TimeGrid

# An award counts as held when less than this is missing: a thousandth of a kW is below any meter's resolution.
HELD_TOLERANCE_KW = 1e-3


def bill(
    physical: pd.DataFrame,
    settings: Settings,
    grid: TimeGrid,
    awards: Awards,
    published_imbalance: Floats | None,
    at_day_ahead: bool,
) -> dict[str, Floats]:
    """Costs per interval. With `at_day_ahead`, all that was metered counts as bought."""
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
    } | _reserve_bill(physical, settings.market, grid, awards)
    costs = sum(money[name] for name in ("energy_cost", "imbalance_cost", "penalty_cost", "wear_cost"))
    return money | {
        "total_cost": costs - money["reserve_revenue"],
        "bought_kwh": bought_kwh,
        "imbalance_kwh": np.abs(deviation_kwh - activated_kwh),
        "imbalance_cost_at_day_ahead": deviation_kwh * awards.energy_price / KW_PER_MW,
        "energy_price": awards.energy_price,
        "imbalance_price": deviation_price,
    }


def _reserve_bill(physical: pd.DataFrame, rules: MarketRules, grid: TimeGrid, awards: Awards) -> dict[str, Floats]:
    """A shortfall forfeits its payment and is penalised. A symmetric award is as short as its weaker direction."""

    def short_share(side: str) -> Floats:
        shortfall, awarded = physical[f"shortfall_{side}_kw"].to_numpy(), physical[f"awarded_{side}_kw"].to_numpy()
        return np.divide(shortfall, awarded, out=np.zeros(len(grid)), where=shortfall > HELD_TOLERANCE_KW)

    names = ("reserve_revenue", "penalty_cost", "reserve_intervals", "reserve_intervals_met")
    totals = {name: np.zeros(len(grid)) for name in names}
    for product, award in awards.reserves.items():
        short = np.maximum(short_share("up") * (product in UPWARD), short_share("down") * (product in DOWNWARD))
        short_mwh = short * award.volume_kw / KW_PER_MW * grid.step_hours
        totals["reserve_revenue"] += award.payment_per_hour * (1 - short) * grid.step_hours
        totals["penalty_cost"] += short_mwh * rules.penalty_per_mw_hour(award.clearing_price)
        totals["reserve_intervals"] += award.volume_kw > 0
        totals["reserve_intervals_met"] += (award.volume_kw > 0) & (short == 0)
    return totals
