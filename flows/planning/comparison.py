"""Strategies side by side over their settled days."""

import json
from typing import Any

import numpy as np
import pandas as pd

from domain.market.series import KW_PER_MW
from domain.settlement import DRIVER_COLUMNS
from optimize.registry import ARRIVAL
from warehouse.db.result_tables import BASELINE


def comparison(settlements: pd.DataFrame) -> pd.DataFrame:
    """A row per variant and strategy, from rows of `all_settlements`. A metric that does not apply is NaN.

    The saving is the share by which the cost per MWh is below that of `arrival`, over the days that both settled.
    It counts `left_kwh` as charged, so that putting energy off beyond the last day saves nothing.
    """
    rows = []
    for variant, of_variant in settlements.groupby("variant", sort=False):
        arrival = of_variant[of_variant["strategy"] == ARRIVAL]
        for strategy, days in of_variant[of_variant["mode"] != BASELINE].groupby("strategy", sort=False):
            rows.append({"variant": variant, "strategy": strategy} | _metrics(days, arrival))
    return pd.DataFrame(rows)


def reported(settlements: pd.DataFrame, name: str) -> pd.Series:
    """A dispatcher's further metric for each day, NaN where it gave none."""
    return settlements["figures"].map(lambda metrics: json.loads(metrics).get(name)).astype(float)


def within_range(days: pd.DataFrame) -> pd.Series:
    """For each day whose plan has a `cost_p10` and a `cost_p90`: whether it was settled between them."""
    costs = days.reindex(columns=["cost_p10", "total_cost", "cost_p90"]).astype(float).dropna()
    return costs["total_cost"].between(costs["cost_p10"], costs["cost_p90"])


def _metrics(days: pd.DataFrame, arrival: pd.DataFrame) -> dict[str, Any]:
    reference = _cost_per_mwh(arrival[arrival["day"].isin(days["day"])])
    both = days[days["day"].isin(arrival["day"])]
    left_kwh, left_cost = _left_in_cars(both, arrival[arrival["day"].isin(days["day"])])
    compared = _ratio(both["total_cost"].sum() + left_cost, (both["delivered_kwh"].sum() + left_kwh) / KW_PER_MW)
    worst = days.loc[days["total_cost"].idxmax()]
    drivers = days.reindex(columns=DRIVER_COLUMNS).astype(float).sum(min_count=1)
    return {
        "days": len(days),
        "cost_per_mwh": _cost_per_mwh(days),
        "aggregate_cost_per_mwh": _cost_per_mwh(days.assign(total_cost=reported(days, "aggregate_total_cost"))),
        "saving": _ratio(reference - compared, abs(reference)),
        "reserve_revenue": days["reserve_revenue"].sum(),
        "awards_held": _ratio(days["reserve_intervals_met"].sum(), days["reserve_intervals"].sum()),
        "unmet_kwh": days["unmet_kwh"].sum(),
        "unmet_share": _ratio(days["unmet_kwh"].sum(), days["unmet_kwh"].sum() + days["delivered_kwh"].sum()),
        "sessions_short": _ratio(drivers["sessions_short"], drivers["sessions"]),
        "promises_broken": drivers["promises_broken"],
        "starts_per_session": _ratio(drivers["starts"], drivers["sessions"]),
        "within_range": within_range(days).mean(),
        "worst_day": worst["day"],
        "worst_day_cost": worst["total_cost"],
        "left_kwh": left_kwh,
    }


def _left_in_cars(days: pd.DataFrame, arrival: pd.DataFrame) -> tuple[float, float]:
    """The kWh by which the cars end further behind `arrival`'s than they began, and its cost at the last day's rate.

    The sessions are the same, so what a strategy neither delivered nor left unmet is still to be charged.
    """
    if days.empty:
        return 0.0, 0.0
    own, theirs = ((each["delivered_kwh"] + each["unmet_kwh"]).sum() for each in (days, arrival))
    left_kwh = max(theirs - own, 0.0)  # What was caught up on is in the cost per MWh, at the strategy's own rate.
    last = arrival[arrival["day"] == arrival.loc[arrival["delivered_kwh"] > 0, "day"].max()]
    return left_kwh, left_kwh / KW_PER_MW * float(np.nan_to_num(_cost_per_mwh(last)))


def _cost_per_mwh(days: pd.DataFrame) -> float:
    return _ratio(days["total_cost"].sum(skipna=False), days["delivered_kwh"].sum() / KW_PER_MW)


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole > 0 else np.nan
