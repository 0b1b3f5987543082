"""A live bid beside the last one that was sent, and beside what the fleet took on the same weekday."""

from dataclasses import dataclass
from datetime import date

import pandas as pd

from domain.market.series import ENERGY, KW_PER_MW
from domain.timegrid import DAY, Floats
from flows.bid.volumes import offer_mwh, profile_mw
from flows.report import drawing as d
from flows.report import wording as w
from flows.report.parts import Chart, Table
from warehouse.db.result_tables import LIVE
from warehouse.results.report_reads import BidDay

ON_ARRIVAL = "arrival_kw"


@dataclass(frozen=True)
class OtherDays:
    chart: Chart
    table: Table


@dataclass(frozen=True)
class _Load:
    label: str
    day: date
    colour: str
    mw: Floats
    """In each dispatch interval of its own day."""
    offer_mwh: float | None = None


def other_days(day: BidDay) -> OtherDays | None:
    own = _of_bids("These bids", day.run["day"], d.BLUE, day.bids, day)
    others = [load for load in (_last_bid(day), _same_weekday(day)) if load]
    if day.run["mode"] != LIVE or not others:
        return None
    loads, hours = [own, *others], day.grid.step_hours
    drawing = d.DayDrawing(day.grid, day.rules.timezone, "Power (MW)")
    shown = {load.label: _on_the_clock(load, day) for load in loads}
    for load in reversed(loads):
        drawing.step_line(shown[load.label], load.colour, load.label, width=2 if load is own else 1.3)
    drawing.interval_tips(d.readings({label: w.amounts(mw) for label, mw in shown.items()}, "MW"))
    caption = "Bids are drawn as the purchase that is expected to clear."
    if day.weekday_load is None:
        caption += " No meter readings cover the same weekday of late."
    energy = [load.mw.sum() * hours for load in loads]
    table = {
        "": [load.label for load in loads],
        "Day": [w.short_day(load.day) for load in loads],
        "Energy\nMWh": [w.volume(mwh) for mwh in energy],
        "These bids\nagainst it": [w.NO_VALUE, *(_against(energy[0], mwh) for mwh in energy[1:])],
        "Peak\nMW": [w.volume(load.mw.max()) for load in loads],
        "Reserve offered\nMW·h": [w.NO_VALUE if load.offer_mwh is None else w.volume(load.offer_mwh) for load in loads],
    }
    return OtherDays(drawing.chart("The purchase", caption), table)


def _of_bids(label: str, of: date, colour: str, bids: pd.DataFrame, day: BidDay) -> _Load:
    energy = bids[bids["product"] == ENERGY]
    mw = profile_mw(energy, energy["volume_mw"] * energy["acceptance"].fillna(1), day.rules.day_grid(of))
    return _Load(label, of, colour, mw, offer_mwh(bids))


def _last_bid(day: BidDay) -> _Load | None:
    if (last := day.last_bid) is None:
        return None
    return _of_bids("Last sent bid" if last.sent else "Last bid, made too late", last.day, d.AMBER, last.bids, day)


def _same_weekday(day: BidDay) -> _Load | None:
    """From the meters, or else from the sessions of a week before."""
    if day.weekday_load:
        of, kwh = day.weekday_load
        return _Load("Same weekday, metered", of, d.INK, kwh / day.grid.step_hours / KW_PER_MW)
    kw = day.forecasts.loc[day.forecasts["series"] == ON_ARRIVAL, "last_week"].to_numpy(float)
    if not (kw > 0).any():
        return None
    return _Load("Same weekday's sessions, charged on arrival", day.run["day"] - 7 * DAY, d.GREY, kw / KW_PER_MW)


def _on_the_clock(load: _Load, day: BidDay) -> Floats:
    """On the intervals of `day`, by local time where the clocks changed on one of the two."""
    if len(load.mw) == len(day.grid):
        return load.mw
    own, theirs = (grid.starts.tz_convert(day.rules.timezone).time for grid in (day.grid, day.rules.day_grid(load.day)))
    return pd.Series(load.mw).groupby(theirs).mean().reindex(own).to_numpy()


def _against(mwh: float, other_mwh: float) -> str:
    if other_mwh <= 1e-9:
        return w.NO_VALUE
    return f"{w.percent(abs(mwh / other_mwh - 1))} {'more' if mwh >= other_mwh else 'less'}"
