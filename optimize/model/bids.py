"""Turning planned power into bids."""

import numpy as np

from domain.market.bids import Bid
from domain.market.rules import MarketRules
from domain.market.series import ENERGY, KW_PER_MW
from domain.timegrid import Floats, TimeGrid


def energy_bids(rules: MarketRules, grid: TimeGrid, power_kw: Floats, *, may_sell: bool = False) -> list[Bid]:
    """One bid at any price for each energy interval of `grid`; power beyond the grid is ignored.

    What the market's minimum and step round away moves on to the next interval, so the total stays right. Where
    the market has no minimum, an idle interval gets a bid of zero: the file then covers the whole day.
    """
    intervals = grid.at(rules.energy_minutes)
    wanted_mw = grid.convert(power_kw[: len(grid)], intervals) / KW_PER_MW
    bids, owed_mw = [], 0.0
    for start, end, wanted in zip(intervals.starts, intervals.ends, wanted_mw, strict=True):
        volume = _nearest_tradable(rules, wanted + owed_mw if abs(wanted) > 1e-9 else 0.0)
        volume = volume if may_sell else max(volume, 0.0)
        owed_mw += wanted - volume
        if volume or not rules.energy_min_mw:
            bids.append(Bid(start, end, ENERGY, volume))
    return bids


def reserve_bid(grid: TimeGrid, block: slice, product: str, volume_mw: float, price: float | None) -> Bid:
    return Bid(grid.edges[block.start], grid.edges[block.stop], product, round(float(volume_mw), 9), price)


def _nearest_tradable(rules: MarketRules, volume_mw: float) -> float:
    step = rules.energy_step_mw or 1e-9
    smallest = np.ceil(rules.energy_min_mw / step - 1e-6) * step
    size = max(round(abs(volume_mw) / step) * step, smallest) if abs(volume_mw) >= smallest / 2 else 0.0
    return round(float(np.copysign(size, volume_mw)), 9) + 0.0
