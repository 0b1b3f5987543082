"""The volumes of bids, added up and written for people. Frames are as `with_volumes` gives them."""

import numpy as np
import pandas as pd

from domain.market.series import ENERGY, plain, split
from domain.timegrid import Floats, TimeGrid


def figure(volume: float, decimals: int = 2) -> str:
    """With more decimals where two digits need them, and never an exponent."""
    decimals = max(decimals, 1 - int(np.floor(np.log10(abs(volume))))) if abs(volume) > 1e-10 else decimals
    return f"{round(volume, decimals) + 0.0:,.{decimals}f}"


def product_label(name: str) -> str:
    product, service = split(name)
    return f"{product} ({service})" if service else product


def unit_of_volume(name: str) -> str:
    return "MWh" if plain(name) == ENERGY else "MW·h"


def profile_mw(bids: pd.DataFrame, volume_mw: pd.Series, grid: TimeGrid) -> Floats:
    """A volume for each row of `bids`, added up in each interval."""
    total = np.zeros(len(grid))
    for start, end, mw in zip(bids["interval_start"], bids["interval_end"], volume_mw, strict=True):
        total[grid.span(start, end)] += mw
    return total


def purchase_mwh(bids: pd.DataFrame) -> float:
    return float(bids.loc[bids["product"] == ENERGY, "expected"].sum())


def offer_mwh(bids: pd.DataFrame) -> float:
    return float(bids.loc[bids["product"] != ENERGY, "offered"].sum())
