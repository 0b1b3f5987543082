"""Forecasts as rows for the warehouse, and their scores once the day has passed."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from domain.fleet.boundaries import Boundaries, fleet_boundaries
from domain.fleet.plug_ins import PlugIns
from domain.fleet.sessions import Sessions
from domain.forecasts import FLEXIBLE, FORECAST_COLUMNS, QUANTILES, SCORE_COLUMNS
from domain.history import History
from domain.scenarios import ScenarioSet
from domain.settings import Settings
from domain.settlement import Actuals
from domain.timegrid import DAY, Floats, TimeGrid
from forecast.days import published
from forecast.fleet.stays.quantiles import need_hours_at, stay_hours_at
from forecast.statistics import known_quantiles

FLEET_SERIES = ("connected_kw", "arrival_kw", FLEXIBLE)
STAY_HOURS, NEED_KWH = "stay_hours", "need_kwh"
LEVELS = np.array(list(QUANTILES.values()))
# The CRPS is averaged over the midpoints of a hundred equal slices of probability.
CRPS_LEVELS = np.linspace(0.005, 0.995, 100)
# The draws that are stored for the energy score. They give a day's score to about 8%, and without bias.
KEPT_PATHS = 40


def fleet_series(boundaries: Boundaries) -> dict[str, Floats]:
    """Connected power, the load if every vehicle charges on arrival, and the energy that can wait, per interval."""
    arrival_kw = np.diff(boundaries.upper_kwh) / boundaries.grid.step_hours
    flexible_kwh = (boundaries.upper_kwh - boundaries.lower_kwh)[..., 1:]
    return dict(zip(FLEET_SERIES, (boundaries.power_kw, arrival_kw, flexible_kwh), strict=True))


def forecast_rows(
    settings: Settings, draws: ScenarioSet, models: Mapping[str, str], history: History, as_of: pd.Timestamp
) -> pd.DataFrame:
    """`FORECAST_COLUMNS` for the draws of one day."""
    grid = draws.grid
    week_ago = TimeGrid(grid.start - 7 * DAY, grid.end - 7 * DAY, grid.minutes)
    prices = published(history.prices, draws.series, week_ago, as_of)
    last_week = {name: week_ago.average(rows) for name, rows in prices.items()}
    last_week |= fleet_series(fleet_boundaries(history.sessions, week_ago, taper=settings.fleet.taper))
    series = {**draws.series, **(fleet_series(draws.boundaries) if draws.boundaries else {})}
    values, intervals = np.hstack(list(series.values())), np.tile(np.arange(len(grid)), len(series))
    mean, values = draws.probability @ values, values[draws.equally_likely()]
    kept = np.linspace(0, len(values), min(KEPT_PATHS, len(values)), endpoint=False).astype(int)
    columns = (
        np.repeat(list(series), len(grid)),
        grid.starts[intervals],
        grid.ends[intervals],
        mean,
        *known_quantiles(values.T, LEVELS),
        np.concatenate([last_week[name] for name in series]),
        np.repeat([models[name] for name in series], len(grid)),
        list(np.ascontiguousarray(values[kept].T, np.float32)),
    )
    return pd.DataFrame(dict(zip(FORECAST_COLUMNS, columns, strict=True)))


def with_actuals(forecasts: pd.DataFrame, actuals: Actuals, settings: Settings) -> pd.DataFrame:
    """One day's forecasts with the column `actual`, which is NaN where the outcome is not known."""
    outcomes = dict(actuals.series)
    if len(actuals.sessions):
        outcomes |= fleet_series(fleet_boundaries(actuals.sessions, actuals.grid, taper=settings.fleet.taper))
    interval = actuals.grid.starts.get_indexer(pd.DatetimeIndex(forecasts["interval_start"], tz="UTC"))
    actual = np.full(len(forecasts), np.nan)
    for name, values in outcomes.items():
        own = (forecasts["series"] == name).to_numpy() & (interval >= 0)
        actual[own] = values[interval[own]]
    return forecasts.assign(actual=actual)


def score_forecasts(
    forecasts: pd.DataFrame, actuals: Actuals, settings: Settings, earlier: Sessions | None = None
) -> pd.DataFrame:
    """`SCORE_COLUMNS` for each series of one day's forecasts, over the intervals that have an actual value.

    Sessions that carry their `stays` are scored too, against each charger's last session among them and `earlier`.
    """
    known = with_actuals(forecasts, actuals, settings).dropna(subset="actual")
    scores: list[tuple[Any, ...]] = [
        (name, len(rows), *_scores(rows, rows["actual"].to_numpy()))
        for name, rows in known.groupby("series", sort=False)
    ]
    if actuals.sessions.stays is not None:
        day = settings.market.day_grid(settings.market.delivery_day(actuals.grid.start))
        scores += stay_scores(actuals.sessions, day, earlier)
    kinds = {"series": str, "intervals": int} | dict.fromkeys(SCORE_COLUMNS[2:], float)
    return pd.DataFrame(scores, columns=list(SCORE_COLUMNS)).astype(kinds)


def stay_scores(sessions: Sessions, span: TimeGrid, earlier: Sessions | None) -> list[tuple[Any, ...]]:
    """Rows of `SCORE_COLUMNS` for the sessions that began within `span`. One that was cut short has no known need."""
    begun = sessions[(sessions.plug_in >= span.start) & (sessions.plug_in < span.end)]
    if not begun.stays:
        return []
    last = _last_sessions(begun, [sessions] if earlier is None else [earlier, sessions])
    power_kw, everyone = PlugIns.of(begun).power_kw, np.ones(len(begun), bool)
    stays = {name: stay_hours_at(begun.stays, level) for name, level in QUANTILES.items()}
    needs = {name: need_hours_at(begun.stays, level) * power_kw for name, level in QUANTILES.items()}
    series = (
        (STAY_HOURS, stays, begun.stay_hours, everyone),
        (NEED_KWH, needs, np.maximum(begun.need_kwh, 0), everyone if begun.cut_short is None else ~begun.cut_short),
    )
    return [
        (name, known.sum(), *_scores(pd.DataFrame(quantiles | {"last_week": last[name]})[known], actual[known]))
        for name, quantiles, actual, known in series
        if known.any()
    ]


def _last_sessions(sessions: Sessions, records: list[Sessions]) -> pd.DataFrame:
    """For each session, the stay and the need of the last one that had ended on its charger. NaN if none had."""

    def rows(each: Sessions, at: pd.DatetimeIndex) -> pd.DataFrame:
        return pd.DataFrame({"charger": each.charger.astype("str"), "at": at.as_unit("us")})

    ended = pd.concat(
        rows(each, each.plug_out).assign(**{STAY_HOURS: each.stay_hours, NEED_KWH: np.maximum(each.need_kwh, 0)})
        for each in records
    )
    begun = rows(sessions, sessions.plug_in).sort_values("at", kind="stable")
    last = pd.merge_asof(begun, ended.sort_values("at", kind="stable"), on="at", by="charger")
    return last.set_axis(begun.index).sort_index()


def _scores(rows: pd.DataFrame, actual: Floats) -> tuple[float, ...]:
    """The median's MAE, last week's, their ratio, the CRPS, the share inside the 80% interval, the energy score."""
    error, naive = (rows["p50"] - actual).abs(), (rows["last_week"].astype(float) - actual).abs()
    relative = error[naive.notna()].mean() / naive.mean() if naive.mean() > 1e-9 else np.nan
    inside = (rows["p10"] - 1e-6 <= actual) & (actual <= rows["p90"] + 1e-6)
    ranked = crps(rows[list(QUANTILES)].to_numpy(float), actual)
    # Cars have no paths, nor have the forecasts in a warehouse of format 1.
    has_paths = "paths" in rows and rows["paths"].notna().all()
    whole = energy_score(np.stack(list(rows["paths"]), axis=1, dtype=float), actual) if has_paths else np.nan
    return error.mean(), naive.mean(), relative, ranked, inside.mean(), whole


def crps(quantiles: Floats, actual: Floats) -> float:
    """Twice the pinball loss, averaged over all levels; the quantile function is linear between the stored ones."""
    between = np.array([np.interp(CRPS_LEVELS, LEVELS, unit) for unit in np.eye(len(LEVELS))])
    miss = actual[:, None] - quantiles @ between
    return float(2 * np.maximum(CRPS_LEVELS * miss, (CRPS_LEVELS - 1) * miss).mean())


def energy_score(paths: Floats, actual: Floats) -> float:
    """E|X − y| − ½ E|X − X′| for equally likely paths by intervals, where |·| is the root mean square.

    No path is paired with itself, so a few paths score as many would, on average.
    """
    misses = paths - actual
    products = misses @ misses.T / len(actual)
    squares = products.diagonal()
    apart = np.sqrt((squares[:, None] + squares - 2 * products).clip(min=0))
    return float(np.sqrt(squares).mean() - apart.sum() / (2 * max(len(paths) * (len(paths) - 1), 1)))
