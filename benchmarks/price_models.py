"""Out-of-sample errors and calibration of the price forecasts and their draws.

python -m benchmarks.price_models [--case NAME]... [--set KEY=VALUE]... [--earlier DAYS] [--every DAYS]

Each day is forecast as of its gate, in this process. Errors are of hourly prices, as a share of last week's.
"""

import argparse
import tempfile
import time
from collections.abc import Iterator, Sequence
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.projects import FIRST_DAYS, case_settings
from benchmarks.replay import SHARED_DATA, show
from domain.fleet.boundaries import fleet_boundaries
from domain.forecasts import FleetForecast
from domain.settings import Settings
from domain.timegrid import DAY, Floats, TimeGrid, days_between
from flows.planning.history import history_at_gate
from forecast.days import horizon_of
from forecast.prices.market import forecast_prices
from forecast.scores import energy_score
from scenarios.sampling import draw_scenarios
from warehouse.db.connection import connect
from warehouse.ingest.load import ingest
from warehouse.read.history import read_actuals

WINDOWS = {case: (first, first + 55 * DAY) for case, first in FIRST_DAYS.items() if case != "caltech-2024"}
WINDOWS["epf-nordpool"] = (date(2018, 1, 1), date(2018, 6, 30))
SPREAD_HOURS = 4


def inside(draws: Floats, actual: Floats) -> float:
    """The share of the known outcomes that lie in the draws' 80% interval."""
    low, high = np.quantile(draws, [0.1, 0.9], axis=0)
    known = ~np.isnan(actual)
    return float(np.mean(((low - 1e-6 <= actual) & (actual <= high + 1e-6))[known])) if known.any() else np.nan


def daily_spread(hourly: Floats) -> Floats:
    """The mean price of each path's own dearest hours, less that of its cheapest."""
    ordered = np.sort(hourly)
    return ordered[..., -SPREAD_HOURS:].mean(axis=-1) - ordered[..., :SPREAD_HOURS].mean(axis=-1)


def measures(grid: TimeGrid, draws: Floats, actual: Floats, last_week: Floats) -> dict[str, float]:
    """Of one day of one series."""
    hours, known = grid.at(60), ~np.isnan(actual)
    hourly, real = grid.convert(draws, hours), grid.convert(actual, hours)
    errors = np.abs(grid.convert(np.array([np.median(draws, axis=0), draws.mean(axis=0), last_week]), hours) - real)
    median, mean, naive = errors[:, ~np.isnan(errors).any(axis=0)].sum(axis=1)
    dearest = hourly.mean(axis=0).argmax()
    return {
        "median": median,
        "mean": mean,
        "last week": naive,
        "energy score": energy_score(draws[:, known], actual[known]),
        "coverage": inside(draws, actual),
        "dearest hour": inside(hourly[:, dearest], real[dearest]),
        "4-hour spread": inside(daily_spread(hourly), daily_spread(real)),
    }


def daily_measures(folder: Path, settings: Settings, days: Sequence[date]) -> Iterator[dict[str, object]]:
    with connect(folder, settings) as con:
        rules = settings.market
        span = TimeGrid(rules.day_begins(days[0] - 8 * DAY), rules.day_begins(days[-1] + DAY), rules.dispatch_minutes)
        actuals = read_actuals(con, settings, span).series
        for day in days:
            today = settings.on(day)
            grid, history = today.market.day_grid(day), history_at_gate(con, today, day)
            began = time.process_time()
            prices = forecast_prices(today, day, history.prices, history.as_of)
            seconds = time.process_time() - began
            nobody = fleet_boundaries(history.sessions, horizon_of(today.market, day, today.bid.lookahead_hours))
            rng = np.random.default_rng([today.seed, day.toordinal()])
            draws = draw_scenarios(prices.series, FleetForecast(nobody, {}, 1.0), rng).on(grid)
            week_ago = TimeGrid(grid.start - 7 * DAY, grid.end - 7 * DAY, grid.minutes)
            for name, values in draws.series.items():
                actual, earlier = (span.convert(actuals[name], each) for each in (grid, week_ago))
                if not np.isnan(actual).all():
                    yield {"series": name, **measures(grid, values, actual, earlier), "CPU s": seconds}


def summary(days: pd.DataFrame) -> pd.DataFrame:
    table = days.groupby("series", sort=False).mean()
    naive = table.pop("last week")
    table[["median", "mean"]] = table[["median", "mean"]].div(naive.where(naive > 0), axis=0)
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", action="append", choices=WINDOWS)
    parser.add_argument("--set", action="append", default=[], dest="overrides", metavar="KEY=VALUE")
    parser.add_argument("--earlier", type=int, default=0, metavar="DAYS", help="begin this long before the window")
    parser.add_argument("--every", type=int, default=1, metavar="DAYS", help="forecast one day in so many")
    options = parser.parse_args()
    for case in options.case or list(WINDOWS)[:4]:
        settings = case_settings(case.replace("epf", "dk2"), options.overrides)
        first, last = (day - options.earlier * DAY for day in WINDOWS[case])
        with tempfile.TemporaryDirectory() as name, threadpool_limits(1):
            ingest(Path(name), settings, [SHARED_DATA / "cases" / case / "prices.parquet"])
            days = pd.DataFrame(daily_measures(Path(name), settings, days_between(first, last)[:: options.every]))
        show(f"{case}, {first} to {last}", summary(days), 3)


if __name__ == "__main__":
    main()
