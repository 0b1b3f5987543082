"""Which strategies of a backfill can be drawn together, and over which days."""

from dataclasses import dataclass

import pandas as pd

from optimize.registry import ARRIVAL, FORESIGHT

# A strategy that would cost the charts more of their days than this is left to the table.
LEAST_SHARED = 0.75


@dataclass(frozen=True)
class Lineup:
    focus: str
    """The strategy that the report is about."""
    own: pd.DataFrame
    """All of its settlements, by day."""
    shared: dict[str, pd.DataFrame]
    """The drawn strategies' settlements by day, on the days that all of them settled, costliest strategy first."""
    left_out: list[str]
    currency: str


def line_up(settlements: pd.DataFrame, preferred: list[str]) -> Lineup:
    """The focus is the first of `preferred` that was run, or else the strategy with most days, references last."""
    by_day = {name: rows.set_index("day") for name, rows in settlements.groupby("strategy")}
    names = sorted(by_day, key=lambda name: -len(by_day[name]))
    fallback = min(names, key=lambda name: (name == ARRIVAL, name == FORESIGHT))
    focus = next((name for name in preferred if name in by_day), fallback)
    days, drawn = by_day[focus].index, []
    for name in names:
        if len(both := days.intersection(by_day[name].index)) >= LEAST_SHARED * len(by_day[focus]):
            days = both
            drawn.append(name)
    drawn.sort(key=lambda name: -by_day[name].loc[days, "total_cost"].sum())
    shared = {name: by_day[name].loc[days] for name in drawn}
    left_out = [name for name in names if name not in shared]
    return Lineup(focus, by_day[focus], shared, left_out, settlements["currency"].iloc[0])
