"""Telling a price that no market set, such as 99999, from a real spike, which may be a thousand times the usual."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from domain.history import ENERGY_FORECAST
from domain.market.rules import MarketRules
from domain.market.series import ACTIVATIONS, ENERGY, IMBALANCE, plain
from domain.timegrid import DAY
from forecast.days import AMPLE_DAYS

# Limits bind bids, not results, and they change. So a price may pass one by this factor.
LIMIT_MARGIN = 1.5
# Imbalance prices are believed to this multiple of the day-ahead cap, on either side of zero.
IMBALANCE_CAPS = 2.5
# In a crisis, prices climb past the limits. One is believed up to this multiple of the highest within them.
CLIMB = 3.0
# Multiples of a usual day's largest price. A user may set tight limits, so these are always believed, above and below.
ALWAYS_ABOVE, ALWAYS_BELOW = 50, 4
# Where the rules give no limit, this many stand in for it.
WITHOUT_LIMIT = 150
# A believable energy price is still worth a warning at this multiple of the largest before it, if it is this new.
UNHEARD_OF, NEW_DAYS = 10, 2


@dataclass
class Screened:
    rows: dict[str, pd.DataFrame]
    """Without the absurd prices."""
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def screened(rules: MarketRules, rows: dict[str, pd.DataFrame], energy: pd.DataFrame, until: pd.Timestamp) -> Screened:
    """The `published` rows of each series. An absurd price gets a warning for four weeks, and a note from then on."""
    result, usual_energy = Screened(dict(rows)), _usual_peak(energy)
    for name, own in rows.items():
        usual = max(usual_energy, 0 if name == ENERGY_FORECAST else _usual_peak(own))
        if own.empty or not usual or plain(name) in ACTIVATIONS:
            continue
        low, high = _believable(rules, name, own["value"], usual)
        is_absurd = ~own["value"].between(low, high)
        if is_absurd.any():
            absurd, result.rows[name] = own[is_absurd], own[~is_absurd]
            is_recent = absurd["interval_end"].max() > until - AMPLE_DAYS * DAY
            (result.warnings if is_recent else result.notes).append(
                f"Implausible price: {_described(rules, name, absurd)}, far outside the market's limits and the "
                "series' history. The forecast leaves such values out. Load the right ones to correct them."
            )
        if name == ENERGY:
            result.warnings += _unheard_of(rules, result.rows[name], until)
    return result


def _usual_peak(rows: pd.DataFrame) -> float:
    """The median, over the days, of the price that is furthest from zero."""
    return float(rows["value"].abs().groupby(rows["interval_start"].dt.floor("D")).max().median()) if len(rows) else 0.0


def _believable(rules: MarketRules, name: str, values: pd.Series, usual: float) -> tuple[float, float]:
    cap = WITHOUT_LIMIT * usual if rules.energy_price_cap is None else abs(rules.energy_price_cap)
    floor = -cap if rules.energy_price_floor is None else rules.energy_price_floor
    if name == IMBALANCE:
        floor, cap = -IMBALANCE_CAPS * cap, IMBALANCE_CAPS * cap
    elif service := rules.products.get(name):
        floor, cap = service.reserve_price_floor, max(service.reserve_price_cap or 0, cap)
    low, high = min(LIMIT_MARGIN * floor, -ALWAYS_BELOW * usual), max(LIMIT_MARGIN * cap, ALWAYS_ABOVE * usual)
    seen = CLIMB * values[values.between(low, high)].to_numpy()
    return float(np.min(seen, initial=low)), float(np.max(seen, initial=high))


def _unheard_of(rules: MarketRules, rows: pd.DataFrame, until: pd.Timestamp) -> list[str]:
    is_new = rows["interval_start"] >= until - NEW_DAYS * DAY
    earlier = rows[~is_new]
    if earlier.empty or earlier["interval_start"].min() > until - AMPLE_DAYS * DAY:
        return []
    unheard = rows[is_new & (rows["value"].abs() > UNHEARD_OF * earlier["value"].abs().max())]
    if unheard.empty:
        return []
    return [
        f"Unusual price: {_described(rules, ENERGY, unheard)}, over {UNHEARD_OF} times any price before. The market's "
        "limits allow it, so the forecast takes it for a real spike. Check its unit and currency."
    ]


def _described(rules: MarketRules, name: str, rows: pd.DataFrame) -> str:
    last = rows.loc[rows["interval_start"].idxmax()]
    others = f" (the last of {len(rows):,} such values)" * (len(rows) > 1)
    value = f"{last['value']:.2f}".removesuffix(".00")
    return f"{name} is {value} at {last['interval_start'].tz_convert(rules.timezone):%Y-%m-%d %H:%M %Z}{others}"
