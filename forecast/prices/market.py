"""Forecasts of every market series that a bid can use."""

from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pandas as pd

from domain.errors import NotEnoughHistoryError
from domain.forecasts import Forecast
from domain.market.rules import MarketRules
from domain.market.series import ACTIVATIONS, ENERGY, IMBALANCE, PRODUCTS, RESERVES
from domain.market.timetable import known_at
from domain.scenarios import ScenarioSet
from domain.settings import Settings
from domain.timegrid import DAY, HOUR, Floats, Ints, TimeGrid, days_between
from forecast.days import (
    AMPLE_DAYS,
    LEAST_DAYS,
    calendar_of,
    clock_slots,
    days_known,
    horizon_of,
    in_words,
    published,
)
from forecast.prices.blend import BLEND, RECENT_MEAN
from forecast.prices.series import forecast_series

# Publishers post real-time values with some delay; only a longer one is worth a warning.
TOLERATED_DELAY = 6 * HOUR


@dataclass
class PriceForecasts:
    series: dict[str, Forecast] = field(default_factory=dict)
    """That of `imbalance` is of its spread over the energy price."""
    previous: dict[str, Floats] = field(default_factory=dict)
    """Over the day before and the delivery day: the product prices expected at the previous gate."""
    models: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def previous_scenario(self, rules: MarketRules, day: date) -> ScenarioSet:
        series = {name: values[None] for name, values in self.previous.items()}
        return ScenarioSet(_both_days(rules, day), np.ones(1), series)


def forecast_prices(settings: Settings, day: date, prices: pd.DataFrame, as_of: pd.Timestamp) -> PriceForecasts:
    """Forecasts over the horizon of `day`. Prices of that day or later, and any published after `as_of`, go unread."""
    rules = settings.market
    days = days_between(day - settings.forecast.all_price_days * DAY, day + DAY)
    past = TimeGrid(rules.day_begins(days[0]), rules.day_begins(day), rules.dispatch_minutes)
    prices = published(prices, past, as_of)
    rows = {name: prices[prices["series"] == name] for name in rules.series}
    longer = _by_wall_clock(rules, days[:-2], past, rows)
    longer[IMBALANCE] = longer[IMBALANCE] - longer[ENERGY]
    first = settings.forecast.all_price_days - settings.forecast.history_days
    values = {name: table[first:] for name, table in longer.items()}
    _require_energy(values[ENERGY], day)
    calendar = calendar_of(rules, days)
    today = _forecast_slots(rules, day, horizon_of(rules, day, settings.bid.lookahead_hours))
    yesterday = _forecast_slots(rules, day - DAY, _both_days(rules, day))

    result = PriceForecasts()
    usable = [name for name in rules.series if days_known(values[name]) >= LEAST_DAYS]
    for name in usable:
        # Reserve prices were no better with the autoregression.
        model, draws = BLEND if name in PRODUCTS else RECENT_MEAN, settings.scenarios.draws
        forecast = forecast_series(longer[name], calendar, model, draws, first, autoregressive=name == ENERGY)
        outcomes = _possible(name, forecast.outcomes, values[name])
        result.series[name] = Forecast(outcomes[:, today], forecast.errors[:, today])
        result.models[name] = forecast.model
        if name in PRODUCTS:
            result.previous[name] = _possible(name, forecast.previous, values[name]).mean(axis=0)[yesterday]
        result.warnings += _staleness(rules, name, rows[name], past, as_of)
    _remark_on_history(result, {name: days_known(values[name]) for name in rules.series})
    return result


def _both_days(rules: MarketRules, day: date) -> TimeGrid:
    return TimeGrid(rules.day_begins(day - DAY), rules.day_begins(day + DAY), rules.dispatch_minutes)


def _by_wall_clock(
    rules: MarketRules, days: list[date], past: TimeGrid, rows: dict[str, pd.DataFrame]
) -> dict[str, Floats]:
    """Each series as days by intervals. A repeated hour keeps its second value; a skipped one is a gap."""
    slots = clock_slots(rules, days[0], past.starts)
    tables = {}
    for name, own in rows.items():
        tables[name] = np.full((len(days), 1440 // past.minutes), np.nan)
        tables[name].put(slots, past.average(own), mode="clip")
    return tables


def _forecast_slots(rules: MarketRules, day: date, grid: TimeGrid) -> Ints:
    """Where each interval lies in a two-day forecast. After a 23-hour day, the look-ahead can reach into a third."""
    slots, per_day = clock_slots(rules, day, grid.starts), 1440 // grid.minutes
    return np.where(slots < 2 * per_day, slots, slots - per_day)


def _possible(name: str, outcomes: Floats, past: Floats) -> Floats:
    """Outcomes within the series' range. A reserve price is negative only where one has been."""
    if name in ACTIVATIONS:
        # Activation is often zero and never less, so cutting off alone would overstate the activated energy.
        shares = outcomes.clip(0, 1)
        return np.minimum(shares * max(np.nanmean(past), 0) / (shares.mean() or 1.0), 1.0)
    return np.maximum(outcomes, min(np.nanmin(past), 0.0)) if name in RESERVES else outcomes


def _require_energy(values: Floats, day: date) -> None:
    if days_known(values) < LEAST_DAYS:
        raise NotEnoughHistoryError(
            f"A bid for {day} needs energy prices on at least {LEAST_DAYS} of the {len(values)} days before it, "
            f"and {days_known(values)} had any at its gate. Load more with `fleetbid fetch` or `fleetbid ingest`."
        )


def _staleness(rules: MarketRules, name: str, rows: pd.DataFrame, past: TimeGrid, as_of: pd.Timestamp) -> list[str]:
    """A warning if the series ends well before the last value that the timetable says is published."""
    last = rows["interval_end"].max()
    later = slice(past.position(last), None)
    starts, ends = past.starts[later], past.ends[later]
    due = ends[known_at(rules, name, pd.Series(starts), pd.Series(ends)) <= as_of] if len(ends) else ends
    if due.empty or due[-1] - last <= TOLERATED_DELAY:
        return []
    return [
        f"The {name} series is stale: it ends at {last.tz_convert(rules.timezone):%Y-%m-%d %H:%M %Z}, "
        f"{in_words(due[-1] - last)} short of what the market's timetable says is published. Its forecast is less sure."
    ]


def _remark_on_history(result: PriceForecasts, days: dict[str, int]) -> None:
    for name, count in days.items():
        if count < LEAST_DAYS and name in RESERVES:
            result.warnings.append(
                f"No {name} is offered: its prices cover {count} days, and a forecast needs {LEAST_DAYS}."
            )
        elif LEAST_DAYS <= count < AMPLE_DAYS:
            (result.warnings if name in PRODUCTS else result.notes).append(
                f"Short history: {name} covers {count} days, so its forecast is less sure. "
                f"The models need {AMPLE_DAYS} to settle."
            )
    absent = [name for name, count in days.items() if count < LEAST_DAYS and name not in PRODUCTS]
    if absent:
        result.notes.append(f"Planned without {', '.join(absent)}: a forecast needs {LEAST_DAYS} days of history.")
