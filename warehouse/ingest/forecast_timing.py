"""When the forecasts in a file count as known, and what its user should hear about that."""

import re
from collections.abc import Iterator

import pandas as pd

from domain.history import ENERGY_FORECAST, OUTSIDE
from domain.market.rules import MarketRules
from domain.market.series import ENERGY
from warehouse.ingest.formats.headers import Name
from warehouse.ingest.formats.table import Table


def unstated_known_at(rows: pd.DataFrame, received_at: pd.Timestamp) -> pd.Series:
    """A value is known at its interval's end. A forecast that is loaded sooner is known from then."""
    ends = rows["interval_end"]
    return ends.mask(rows["series"].isin(OUTSIDE) & (ends > received_at), received_at.as_unit("us"))


def issued_on_the_clock(table: Table, column: Name, zone: str, day_first: bool) -> pd.Series:
    """When each row was issued. In the repeated hour it is the later pass, which cannot look ahead."""
    return table.instants(column, zone, day_first, second=pd.Series(True, table.index))


def issued_by_name(table: Table, pattern: str, form: str, zone: str) -> pd.Timestamp:
    """The time of issue in a download's name, which its rows lack. Without one, the time of loading."""
    written = re.findall(pattern, table.name)
    issued = pd.to_datetime(written[-1], format=form, errors="coerce") if written else pd.NaT
    if pd.isna(issued):
        return table.received_at
    return min(issued.tz_localize(zone, ambiguous=False, nonexistent="shift_forward"), table.received_at)


def misnamed_forecasts(rows: pd.DataFrame, rules: MarketRules, received_at: pd.Timestamp) -> Iterator[str]:
    """A warning of energy prices that were known before their auction."""
    energy = rows[(rows["series"] == ENERGY) & (rows["known_at"].fillna(received_at) < rows["interval_start"])]
    if early := int(_by_the_gate(energy, rules, received_at).sum()):
        yield (
            f"{early:,} {ENERGY} prices date from before their auction's gate, so they look like a forecast. "
            f"No bid uses them as one: they count as the auction's results. Load a forecast as {ENERGY_FORECAST}."
        )


def late_forecasts(rows: pd.DataFrame, rules: MarketRules, received_at: pd.Timestamp) -> Iterator[str]:
    """Warnings of forecasts that came too late for every bid."""
    for series, own in rows[rows["series"].isin(OUTSIDE)].groupby("series"):
        in_time = _by_the_gate(own, rules, received_at)
        if undated := int((own["known_at"].isna() & ~in_time).sum()):
            yield (
                f"{undated:,} values of {series} have no known_at and were loaded after their gate, so no bid uses "
                "them. Give the time at which each was published."
            )
        elif not in_time.any():
            yield f"No value of {series} here was known by the gate of its day, so no bid uses them."


def _by_the_gate(rows: pd.DataFrame, rules: MarketRules, received_at: pd.Timestamp) -> pd.Series:
    codes, days = pd.factorize(rules.delivery_days(rows["interval_start"]))
    gates = pd.DatetimeIndex([rules.gate_of(day) for day in days.date], tz="UTC")
    return rows["known_at"].fillna(received_at) <= gates[codes]
