"""What settled days rest on, and what each service earned: for the terminal and the page alike."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import pandas as pd

from flows.report import wording as w
from flows.report.parts import Table
from warehouse.db.result_tables import BASELINE, METERED, REPORTED
from warehouse.results.rows import case_label

_SUMMED = ["awarded_mwh", "shortfall_mwh", "revenue", "penalty_cost", "reserve_intervals", "reserve_intervals_met"]
Settled: TypeAlias = Mapping[str, Any] | pd.Series
"""A row of `all_settlements`, with its `services`."""


def basis(settled: Settled) -> str:
    awards = "reported awards" if settled["awards_source"] == REPORTED else "simulated awards"
    return f"{awards} and {'meter readings' if settled['meter_source'] == METERED else 'the simulated load'}"


def holes(settled: Settled) -> str:
    """A sentence on what the settlement lacks, if anything."""
    if not len(names := settled["missing"]):
        return ""
    lacking = f"{', '.join(names)} {'has' if len(names) == 1 and names[0] != 'sessions' else 'have'} gaps"
    return (
        f"Provisional: {lacking}." if settled["provisional"] else f"Final, although {lacking} that were never filled."
    )


def service_totals(settlements: pd.DataFrame) -> pd.DataFrame:
    """A row for each case and service. `without_activation` is whether any day lacked that data."""
    asked = settlements[settlements["mode"] != BASELINE]
    rows = [
        {
            **service,
            "case": case_label(day.strategy, day.variant),
            "without_activation": service["activation_known"] is False,
        }
        for day in asked.itertuples()
        for service in day.services
    ]
    groups = pd.DataFrame(rows, columns=["case", "service", "without_activation", *_SUMMED]).groupby(
        ["case", "service"], sort=False
    )
    totals = (
        groups[_SUMMED].sum(min_count=1).astype(float).assign(without_activation=groups["without_activation"].any())
    )
    return totals.reset_index()


def services_table(totals: pd.DataFrame, currency: str) -> Table:
    """Empty if nothing was awarded."""
    if totals.empty:
        return {}
    return {
        "Strategy": list(totals["case"]),
        "Service": [service or "reserve" for service in totals["service"]],
        "Awarded\nMW·h": [w.volume(mwh) for mwh in totals["awarded_mwh"]],
        "Shortfall\nMW·h": [w.volume(mwh) for mwh in totals["shortfall_mwh"].round(6)],
        "Awards\nheld": [w.percent(held, 1) for held in totals["reserve_intervals_met"] / totals["reserve_intervals"]],
        f"Revenue\n{currency}": [w.fixed(money, 2) for money in totals["revenue"]],
        f"Penalties\n{currency}": [w.fixed(money, 2) for money in totals["penalty_cost"]],
    }


def activation_remarks(totals: pd.DataFrame) -> list[str]:
    names = sorted(
        {service or "reserve" for service in totals.loc[totals["without_activation"].astype(bool), "service"]}
    )
    return [f"Settled without activation data, as if never called: {', '.join(names)}."] if names else []
