"""When a market value became known."""

from datetime import date
from functools import cache

import holidays
import pandas as pd

from domain.errors import FleetbidError
from domain.market.rules import MarketRules, Publication
from domain.market.series import ACTIVATIONS, IMBALANCE
from domain.timegrid import DAY, local_instant

JUST_AFTER = pd.Timedelta(seconds=1)


@cache
def public_holidays(calendar: str) -> holidays.HolidayBase:
    """The holidays of a calendar such as `US-TX`, for `day in ...`. An empty name has none."""
    if not calendar:
        return holidays.HolidayBase()
    country, _, subdivision = calendar.partition("-")
    try:
        return holidays.country_holidays(country.upper(), subdiv=subdivision or None)
    except NotImplementedError:
        raise FleetbidError(f"market.holidays: there is no calendar {calendar!r}. Use a code such as US-TX.") from None


def next_business_day(day: date, calendar: str) -> date:
    day += DAY
    while day.weekday() >= 5 or day in public_holidays(calendar):
        day += DAY
    return day


def known_at(rules: MarketRules, series: str, starts: pd.Series, ends: pd.Series) -> pd.DatetimeIndex:
    """When each value was published by the market's timetable, for sources that do not say."""
    publication = rules.timetable.get(series, Publication())
    if publication.when == "interval_end":
        return pd.DatetimeIndex(ends).tz_convert("UTC")
    codes, days = pd.factorize(rules.delivery_days(starts))
    published = [
        day - DAY if publication.when == "day_before" else next_business_day(day, rules.holidays) for day in days.date
    ]
    instants = pd.DatetimeIndex([local_instant(day, publication.at, rules.timezone) for day in published], tz="UTC")
    return no_sooner_than_possible(rules, series, starts, ends, instants[codes])


def no_sooner_than_possible(
    rules: MarketRules, series: str, starts: pd.Series, ends: pd.Series, claimed: pd.Series | pd.DatetimeIndex
) -> pd.DatetimeIndex:
    """Publication times, moved later where they claim too much.

    An auction's prices follow its gate; imbalance prices and activation follow their interval's end.
    """
    if series in (IMBALANCE, *ACTIVATIONS):
        earliest = pd.DatetimeIndex(ends).tz_convert("UTC")
    else:
        codes, days = pd.factorize(rules.delivery_days(starts))
        earliest = pd.DatetimeIndex([rules.gate_of(day) + JUST_AFTER for day in days.date], tz="UTC")[codes]
    stated = pd.DatetimeIndex(claimed).tz_convert("UTC").as_unit("us")
    return stated.where(stated >= earliest, earliest.as_unit("us"))
