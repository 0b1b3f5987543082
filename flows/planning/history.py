"""What a day's bid may know."""

from datetime import date
from typing import TYPE_CHECKING

import pandas as pd

from domain.history import History
from domain.settings import Settings
from domain.timegrid import DAY
from forecast.days import horizon_of
from warehouse.read.history import read_fleet_history, read_history

if TYPE_CHECKING:
    from warehouse.db.connection import DuckDBPyConnection


def history_span(settings: Settings, day: date) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The span of history that a bid for `day` needs. It ends with the horizon, for bookings and weather forecasts."""
    rules = settings.market
    since = rules.day_begins(day - settings.forecast.history_days * DAY)
    return since, horizon_of(rules, day, settings.bid.lookahead_hours).end


def history_at_gate(con: "DuckDBPyConnection", settings: Settings, day: date) -> History:
    energy_since = settings.market.day_begins(day - settings.forecast.all_price_days * DAY)
    return read_history(con, settings, settings.market.gate_of(day), *history_span(settings, day), energy_since)


def fleet_at_gate(con: "DuckDBPyConnection", settings: Settings, day: date) -> History:
    """The sessions of `history_at_gate`, from which the day's model of stays is fitted."""
    return read_fleet_history(con, settings, settings.market.gate_of(day), *history_span(settings, day))


def known_until(settings: Settings, day: date, history: History) -> pd.Timestamp:
    return min(history.as_of, settings.market.on(day).gate_of(day))
