"""The charts of `forecast.html`: one day's draws and scenarios, and a range's errors and calibration."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
import pandas as pd

from domain.forecasts import QUANTILES
from domain.market.rules import MarketRules
from domain.market.series import plain
from domain.scenarios import ScenarioSet
from domain.timegrid import Floats, TimeGrid
from flows.planning.forecasting import Outlook
from flows.report import drawing as d
from flows.report.drawing import DayDrawing, Drawing, axis, by_day, day_tips, readings, tint
from flows.report.parts import Chart
from flows.report.wording import amounts, counted, in_order, name_of, percent, unit_of
from forecast.scores import fleet_series

SHOWN_DRAWS = 60  # more lines than this make a solid patch, and a slow page
# The axis leaves out this share of the values at each end, so that one spike does not flatten the chart.
CUT_OFF = 0.001
LAST_WEEK = "Last week's value"
# An outcome this near to a quantile equals it.
TIE = 1e-6


def draw_charts(outlook: Outlook, forecasts: pd.DataFrame, day: TimeGrid, rules: MarketRules) -> dict[str, Chart]:
    """For each series over the horizon: the draws, the scenarios over them, and the day's outcome."""
    draws, scenarios, horizon = _paths(outlook.draws), _paths(outlook.scenarios), outlook.draws.grid
    charts = {}
    for name in in_order(draws):
        unit = unit_of(name, rules.currency)
        drawing = DayDrawing(horizon, rules.timezone, f"Value ({unit})")
        if horizon.end > day.end:
            drawing.milestone(day.edge_hours[-1], "Day ends")
        actual = np.full(len(horizon), np.nan)
        actual[: len(day)] = forecasts.loc[forecasts["series"] == name, "actual"]
        colour = d.SERIES_COLOURS.get(plain(name), d.TEAL)
        _draw_paths(drawing, draws[name], scenarios[name], outlook.scenarios.probability, colour)
        low, median, high = np.quantile(draws[name], [0.1, 0.5, 0.9], axis=0)
        shown = {"90%": high, "Median": median, "10%": low}
        if not np.isnan(actual).all():
            drawing.step_line(actual, d.INK, "Outcome")
            shown["Outcome"] = actual
        seen = np.concatenate([np.quantile(draws[name], [CUT_OFF, 1 - CUT_OFF]), scenarios[name].ravel(), actual])
        least, most = np.nanmin(seen), np.nanmax(seen)
        margin = 0.04 * ((most - least) or abs(most) or 1)
        drawing.layout["yaxis"]["range"] = [least - margin, most + margin]
        drawing.interval_tips(readings({label: amounts(values) for label, values in shown.items()}, unit))
        charts[name] = drawing.chart(name_of(name, rules))
    return charts


def error_charts(forecasts: pd.DataFrame, name: str, rules: MarketRules) -> list[Chart]:
    """From one series' rows that have an outcome: its errors by hour and by day, and its calibration."""
    unit = unit_of(name, rules.currency)
    variants = {str(variant) or "Forecast": rows for variant, rows in forecasts.groupby("variant", sort=False)}
    colours = dict(zip(variants, cycle((d.BLUE, *d.RIVAL_COLOURS)))) | {LAST_WEEK: d.GREY}
    compared = [(label, rows, "p50") for label, rows in variants.items()]
    compared.append((LAST_WEEK, compared[0][1], "last_week"))

    def errors(by: pd.Series) -> pd.DataFrame:
        misses = {label: (rows[guess] - rows["actual"]).abs() for label, rows, guess in compared}
        return pd.DataFrame({label: miss.groupby(by).mean() for label, miss in misses.items()}).sort_index()

    def lines(drawing: Drawing, x: Floats, table: pd.DataFrame) -> list[str]:
        drawing.layout["yaxis"]["rangemode"] = "tozero"
        for label in reversed(list(table)):
            drawing.line(x, table[label], colours[label], label, width=1.2 if label == LAST_WEEK else 2)
            if len(table) == 1:
                drawing.traces[-1] |= {"mode": "markers", "marker": {"color": colours[label]}}
        return readings({label: amounts(table[label]) for label in table}, unit)

    y_title = f"Absolute error ({unit})"
    hourly = errors(forecasts["interval_start"].dt.tz_convert(rules.timezone).dt.hour)
    ticks = {"tickvals": list(range(0, 25, 6)), "ticktext": [f"{hour:02}:00" for hour in range(0, 25, 6)]}
    by_hour, middles = Drawing(axis("Local time", range=[0, 24], **ticks), axis(y_title)), hourly.index.to_numpy() + 0.5
    texts = lines(by_hour, middles, hourly)
    by_hour.tips(middles, 1, (f"From {hour:02}:00\n{text}" for hour, text in zip(hourly.index, texts, strict=True)))

    daily = errors(forecasts["day"])
    daily = daily.reindex(pd.date_range(daily.index[0], daily.index[-1]).date)  # A day without an outcome is a gap.
    over_time, places = by_day(list(daily.index), y_title)
    day_tips(over_time, list(daily.index), lines(over_time, places, daily))
    return [by_hour.chart("Error by hour"), over_time.chart("Error by day"), _calibration_chart(variants, colours)]


def calibration(forecasts: pd.DataFrame) -> Floats:
    """The share of outcomes below each of the `QUANTILES`. Those equal to it, as at zero, may count either way."""
    excess = forecasts[["actual"]].to_numpy(float) - forecasts[list(QUANTILES)].to_numpy(float)
    return np.clip(list(QUANTILES.values()), (excess < -TIE).mean(axis=0), (excess <= TIE).mean(axis=0))


def _calibration_chart(variants: Mapping[str, pd.DataFrame], colours: Mapping[str, str]) -> Chart:
    drawing = Drawing(axis("Forecast quantile (%)", range=[0, 100]), axis("Outcomes below it (%)", range=[0, 100]))
    drawing.line([0, 100], [0, 100], d.GREY, "Ideal", "dot", 1.2)
    levels = np.array(list(QUANTILES.values()))
    for label, rows in variants.items():
        shares = calibration(rows)
        tips = [
            d.plain(f"{label}\n{percent(share)} were below the {percent(level)} quantile")
            for level, share in zip(levels, shares, strict=True)
        ]
        drawing.line(100 * levels, 100 * shares, colours[label], label)
        drawing.traces[-1] |= {"mode": "lines+markers", "hovertext": tips, "hoverinfo": "text"}
    return drawing.chart("Calibration")


def _paths(scenarios: ScenarioSet) -> dict[str, Floats]:
    return {**scenarios.series, **(fleet_series(scenarios.boundaries) if scenarios.boundaries else {})}


def _draw_paths(drawing: DayDrawing, draws: Floats, scenarios: Floats, probability: Floats, colour: str) -> None:
    shown = draws[np.linspace(0, len(draws), min(SHOWN_DRAWS, len(draws)), endpoint=False).astype(int)]
    low, high = np.quantile(draws, [0.05, 0.95], axis=0)
    drawing.step_band(low, high, tint(d.GREY, 0.2), f"90% of {counted(len(draws), 'draw')}")
    for path in shown:
        drawing.step_path(path, tint(d.GREY, 0.3), 0.6)
    drawing.key(counted(len(shown), "draw"), d.GREY, "solid")
    for path, chance in zip(scenarios, probability, strict=True):
        drawing.step_path(path, tint(colour, 0.7), 0.5 + 1.3 * chance / probability.max())
    drawing.key(counted(len(scenarios), "scenario"), colour, "solid")
