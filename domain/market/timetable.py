"""When a market value became known."""

from datetime import date
from functools import cache

import holidays
import pandas as pd

from domain.errors import FleetbidError
from domain.market.rules import MarketRules
from domain.market.series import ACTIVATIONS, IMBALANCE, PROCURED, RESERVES, plain
from domain.market.services import Publication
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


def publication_of(rules: MarketRules, series: str) -> Publication:
    """A service's own time of results, or else the timetable's. What an auction procured comes with its prices."""
    name = {volume: price for price, volume in PROCURED.items()}.get(plain(series), plain(series))
    own = rules.service(rules.service_of(series)).results if name in RESERVES else None
    return own or rules.timetable.get(name, Publication())


def known_at(rules: MarketRules, series: str, starts: pd.Series, ends: pd.Series) -> pd.DatetimeIndex:
    """When each value was published by the market's timetable, for sources that do not say."""
    publication = publication_of(rules, series)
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
    if plain(series) in (IMBALANCE, *ACTIVATIONS):
        earliest = pd.DatetimeIndex(ends).tz_convert("UTC")
    else:
        codes, days = pd.factorize(rules.delivery_days(starts))
        service = rules.service_of(series)
        gate = min(rules.gate, (service and rules.service(service).gate) or rules.gate)
        gates = [local_instant(day - DAY, gate, rules.timezone) + JUST_AFTER for day in days.date]
        earliest = pd.DatetimeIndex(gates, tz="UTC")[codes]
    stated = pd.DatetimeIndex(claimed).tz_convert("UTC").as_unit("us")
    return stated.where(stated >= earliest, earliest.as_unit("us"))
