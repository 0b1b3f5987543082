"""The prices that a day's forecasts learn from, and what is wrong with them. Nothing is fitted here, so it is quick."""

from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pandas as pd

from domain.errors import NotEnoughHistoryError
from domain.history import ENERGY_FORECAST, OUTSIDE
from domain.market.rules import MarketRules
from domain.market.series import ENERGY, IMBALANCE, PRODUCTS, RESERVES, plain
from domain.market.timetable import known_at
from domain.settings import Settings
from domain.timegrid import DAY, HOUR, Floats, TimeGrid, days_between
from forecast.days import AMPLE_DAYS, LEAST_DAYS, clock_slots, days_known, in_words, published
from forecast.prices.absurd import screened

# Publishers post real-time values with some delay; only a longer one is worth a warning.
TOLERATED_DELAY = 6 * HOUR
# An outside forecast is used if it covers this share of the delivery day.
LEAST_COVER = 0.75


@dataclass(frozen=True)
class PriceRecord:
    days: list[date]
    """Those of `values`, then the delivery day and the next."""
    first: int
    """The first of them that lies within `forecast.history_days`."""
    values: dict[str, Floats] = field(default_factory=dict)
    """Days by intervals, for each series that can be forecast. `imbalance` is its spread over the energy price."""
    outside: dict[str, Floats] = field(default_factory=dict)
    """All of `days` by intervals, for each outside series that covers the delivery day."""
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def price_record(
    settings: Settings, day: date, prices: pd.DataFrame, as_of: pd.Timestamp, outside: pd.DataFrame | None = None
) -> PriceRecord:
    """The prices before `day` that were published by `as_of`. Raises `NotEnoughHistoryError` if no bid can be made."""
    rules = settings.market
    days = days_between(day - settings.forecast.all_price_days * DAY, day + DAY)
    past = TimeGrid(rules.day_begins(days[0]), rules.day_begins(day), rules.dispatch_minutes)
    rows = published(prices, rules.series, past, as_of)
    sound = screened(rules, rows, rows[ENERGY], past.end)
    values = _by_wall_clock(rules, days[:-2], past, sound.rows)
    values[IMBALANCE] = values[IMBALANCE] - values[ENERGY]
    first = settings.forecast.all_price_days - settings.forecast.history_days
    record = PriceRecord(days, first, warnings=sound.warnings, notes=sound.notes)
    _require_energy(values[ENERGY][record.first :], day)
    known = {name: days_known(table[record.first :]) for name, table in values.items()}
    for name in (name for name in rules.series if known[name] >= LEAST_DAYS):
        record.values[name] = values[name]
        record.warnings.extend(_staleness(rules, name, rows[name], past, as_of))
        record.warnings.extend(_missing_hours(rules, name, values[name][record.first :]))
    _remark_on_history(record, known, is_chosen=bool(rules.services))
    if outside is not None and len(outside):
        span = TimeGrid(past.start, rules.day_begins(day + 2 * DAY), past.minutes)
        forecasts = published(outside, OUTSIDE, span, as_of)
        given = screened(rules, {ENERGY_FORECAST: forecasts[ENERGY_FORECAST]}, rows[ENERGY], past.end)
        record.warnings.extend(given.warnings)
        record.notes.extend(given.notes)
        tables = _by_wall_clock(rules, days, span, forecasts | given.rows)
        _take_outside(record, tables, settings.forecast.price_model)
    if settings.forecast.price_model == "given" and ENERGY_FORECAST not in record.outside:
        record.warnings.append(
            f"forecast.price_model is given, but no {ENERGY_FORECAST} for {day} was known at the gate. "
            "The blend stands in for it."
        )
    return record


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


def _take_outside(record: PriceRecord, tables: dict[str, Floats], model: str) -> None:
    """Keep the series that the model can use. Note the others, unless the project has none of them."""
    day = record.days[-2]
    for name, table in tables.items():
        cover = np.isfinite(table[record.first : -1]).mean(axis=1)
        if not cover.any():
            continue
        if name == ENERGY_FORECAST and model not in ("blend", "given"):
            record.notes.append(f"{name} is not used, since forecast.price_model is {model}.")
        elif cover[-1] >= LEAST_COVER:
            record.outside[name] = table
        elif (name, model) != (ENERGY_FORECAST, "given"):
            last = record.days[record.first + np.flatnonzero(cover)[-1]]
            found = f"only {cover[-1]:.0%} of {day} was known" if cover[-1] else f"it ended with {last}"
            record.notes.append(f"Prices are forecast without {name}, which is late or absent: {found} at the gate.")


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


def _missing_hours(rules: MarketRules, name: str, values: Floats) -> list[str]:
    """A warning if a product has no price at some time of any day, as when a file's hours were misread."""
    never = np.flatnonzero(np.isnan(values.reshape(len(values), 24, -1)).all(axis=(0, 2)))
    if plain(name) not in PRODUCTS or not len(never):
        return []
    hours = ", ".join(f"{(hour + rules.day_start.hour) % 24:02}:00" for hour in never)
    return [f"The {name} series has no price at {hours} on any day. Its forecast there follows the hours beside it."]


def _remark_on_history(record: PriceRecord, days: dict[str, int], is_chosen: bool) -> None:
    """A default service without any price is no alarm: the project may trade energy alone."""
    is_expected = is_chosen or any(count for name, count in days.items() if name in RESERVES)
    for name, count in days.items():
        if count < LEAST_DAYS and plain(name) in RESERVES:
            (record.warnings if is_expected else record.notes).append(
                f"No {name} is offered: its prices cover {count} days, and a forecast needs {LEAST_DAYS}."
            )
        elif LEAST_DAYS <= count < AMPLE_DAYS:
            (record.warnings if plain(name) in PRODUCTS else record.notes).append(
                f"Short history: {name} covers {count} days, so its forecast is less sure. "
                f"The models need {AMPLE_DAYS} to settle."
            )
    absent = [name for name, count in days.items() if count < LEAST_DAYS and plain(name) not in PRODUCTS]
    if absent:
        record.notes.append(f"Planned without {', '.join(absent)}: a forecast needs {LEAST_DAYS} days of history.")
