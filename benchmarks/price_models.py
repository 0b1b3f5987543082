"""Out-of-sample errors and calibration of the price forecasts and their draws, and what they cost once settled.

python -m benchmarks.price_models CASES [--case NAME]... [--model NAME]... [--outside KIND]... [--settle STRATEGY]
    [--set KEY=VALUE]... [--earlier DAYS] [--days DAYS] [--every DAYS]

Each day is forecast as of its gate, in this process. Errors are of hourly prices, as a share of last week's.
"""

import argparse
import tempfile
import time
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.projects import CASES_HELP, FIRST_DAYS, case_files, case_settings
from benchmarks.reference import figures
from benchmarks.replay import replay, show
from domain.fleet.boundaries import fleet_boundaries
from domain.forecasts import FleetForecast
from domain.history import ENERGY_FORECAST
from domain.market.series import ENERGY
from domain.settings import Settings
from domain.timegrid import DAY, HOUR, Floats, TimeGrid, days_between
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
OUTSIDE_KINDS = {
    "real": "the case's load, wind and solar forecasts, if it has any",
    "none": "nothing",
    "noise": "those forecasts shuffled",
    "bought": "an energy_forecast made of the outcome and a normal error",
    "bought-noise": "an energy_forecast made of shuffled outcomes",
    "lasso": "the lasso ensemble that is published with epf-nordpool, as energy_forecast",
}
# The standard deviation of the error of `bought`, per MWh.
BOUGHT_ERROR = 1.0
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


def measures(grid: TimeGrid, draws: Floats, actual: Floats, yesterday: Floats, last_week: Floats) -> dict[str, float]:
    """Of one day of one series."""
    hours, known = grid.at(60), ~np.isnan(actual)
    hourly, real = grid.convert(draws, hours), grid.convert(actual, hours)
    yesterday = np.where(np.isnan(yesterday), last_week, yesterday)
    guesses = np.array([np.median(draws, axis=0), draws.mean(axis=0), yesterday, last_week])
    errors = np.abs(grid.convert(guesses, hours) - real)
    median, mean, day_before, naive = errors[:, ~np.isnan(errors).any(axis=0)].sum(axis=1)
    dearest = hourly.mean(axis=0).argmax()
    return {
        "median": median,
        "mean": mean,
        "yesterday": day_before,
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
            prices = forecast_prices(today, day, history.prices, history.as_of, history.outside)
            seconds = time.process_time() - began
            nobody = fleet_boundaries(history.sessions[:0], horizon_of(today.market, day, today.bid.lookahead_hours))
            rng = np.random.default_rng([today.seed, day.toordinal()])
            draws = draw_scenarios(prices.series, FleetForecast(nobody, {}, 1.0), rng).on(grid)
            grids = [TimeGrid(grid.start - ago * DAY, grid.end - ago * DAY, grid.minutes) for ago in (0, 1, 7)]
            for name, values in draws.series.items():
                actual, *earlier = (span.convert(actuals[name], each) for each in grids)
                if not np.isnan(actual).all():
                    yield {"series": name, **measures(grid, values, actual, *earlier), "CPU s": seconds}


def outside_rows(folder: Path, kind: str, settings: Settings) -> pd.DataFrame | None:
    rng, file = np.random.default_rng(0), folder / "outside.parquet"
    if kind in ("real", "noise") and file.exists():
        rows = pd.read_parquet(file)
    elif kind in ("bought", "bought-noise"):
        rows = pd.read_parquet(folder / "prices.parquet").query(f"series == '{ENERGY}'")
        rows["value"] += rng.normal(0, BOUGHT_ERROR, len(rows))
    elif kind == "lasso":
        rows = pd.read_parquet(folder / "published.parquet").set_index("interval_start")["lear"]
        rows = rows.rename("value").reset_index().assign(interval_end=rows.index + HOUR)
    else:
        return None
    if "known_at" not in rows:
        gates = rows["interval_start"].map(settings.market.delivery_day).map(settings.market.gate_of)
        rows = rows.assign(series=ENERGY_FORECAST, known_at=gates - HOUR)
    return rows.assign(value=rows.groupby("series")["value"].transform(rng.permutation)) if "noise" in kind else rows


def summary(days: pd.DataFrame) -> pd.DataFrame:
    table, errors = days.groupby("series", sort=False).mean(), ["median", "mean", "yesterday"]
    naive = table.pop("last week")
    table[errors] = table[errors].div(naive.where(naive > 0), axis=0)
    return table


def settled(folder: Path, settings: Settings, days: Sequence[date]) -> pd.DataFrame:
    """Per MWh delivered."""
    sums = [
        {"strategy": each.label, **each.settlement.intervals.sum(numeric_only=True).to_dict()}
        for each in replay(folder, {settings.bid.strategy: settings}, days)
    ]
    return figures(pd.DataFrame(sums), settings.fleet)[["cost", "at day-ahead"]]


def measure(case: str, model: str, kind: str, options: argparse.Namespace) -> None:
    overrides = [f"forecast.price_model={model}", f"bid.strategy={options.settle or 'fleet'}", *options.overrides]
    settings = case_settings(case.replace("epf", "dk2"), overrides)
    days = days_between(*(day - options.earlier * DAY for day in WINDOWS[case]))[: options.days]
    with tempfile.TemporaryDirectory() as name, threadpool_limits(1):
        folder, files = Path(name), case_files(options.cases, case)[: 2 if options.settle else 1]
        if (rows := outside_rows(options.cases / case, kind, settings)) is not None:
            files.append(folder / "outside.parquet")
            rows.to_parquet(files[-1])
        ingest(folder, settings, files)
        measured = pd.DataFrame(daily_measures(folder, settings, days[:: options.every]))
        show(f"{case}, {days[0]} to {days[-1]}, {model}, outside: {kind}", summary(measured), 3)
        if options.settle:
            show("Settled", settled(folder, settings, days), 2)


def main() -> None:
    kinds = "; ".join(f"{name}: {meaning}" for name, meaning in OUTSIDE_KINDS.items())
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=Path, help=CASES_HELP)
    parser.add_argument("--case", action="append", choices=WINDOWS)
    parser.add_argument("--model", action="append", help="a value of forecast.price_model")
    parser.add_argument("--outside", action="append", choices=OUTSIDE_KINDS, help=kinds)
    parser.add_argument("--settle", metavar="STRATEGY", help="also bid and settle every day")
    parser.add_argument("--set", action="append", default=[], dest="overrides", metavar="KEY=VALUE")
    parser.add_argument("--earlier", type=int, default=0, metavar="DAYS", help="begin this long before the window")
    parser.add_argument("--days", type=int, help="end after so many")
    parser.add_argument("--every", type=int, default=1, metavar="DAYS", help="score one day in so many")
    options = parser.parse_args()
    cases = options.case or list(WINDOWS)[:4]
    for case, model, kind in product(cases, options.model or ["blend"], options.outside or ["real"]):
        measure(case, model, kind, options)


if __name__ == "__main__":
    main()
