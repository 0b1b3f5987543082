"""Forecasts and their scores as tables, for the terminal and the page alike."""

import pandas as pd

from flows.forecast.result import ForecastResult
from flows.report import wording as w
from flows.report.parts import Table

_ERRORS = {
    "mae": "Mean absolute\nerror",
    "last_week_mae": "Error of\nlast week",
    "crps": "CRPS",
    "energy_score": "Energy\nscore",
}


def day_table(result: ForecastResult, currency: str) -> Table:
    """What each series is expected to be over the day."""
    series = dict(list(result.forecasts.groupby("series")))
    names = w.in_order(series)
    figures = [w.amounts(series[name]["mean"].agg(["mean", "min", "max"])) for name in names]
    return {
        "Series": names,
        "Unit": [w.unit_of(name, currency) for name in names],
        "Model": [series[name]["model"].iloc[0] for name in names],
    } | dict(zip(("Mean", "Lowest", "Highest"), map(list, zip(*figures, strict=True)), strict=True))


def scores_table(result: ForecastResult, currency: str) -> Table:
    """Empty if no outcome is known."""
    if result.scores.empty:
        return {}
    means = result.mean_scores
    means = pd.concat(means[means["series"] == name] for name in w.in_order(means["series"]))
    errors = [w.amounts(row) for row in means[list(_ERRORS)].to_numpy(float)]
    return {
        "Series": list(means["series"]),
        **({"Variant": list(means["variant"])} if means["variant"].any() else {}),
        "Unit": [w.unit_of(name, currency) for name in means["series"]],
        "Days": [f"{days:,}" for days in means["days"]],
        "Ratio to\nlast week": [w.fixed(ratio, 2) for ratio in means["relative_mae"]],
        **dict(zip(_ERRORS.values(), map(list, zip(*errors, strict=True)), strict=True)),
        "Inside the\n80% range": [w.percent(share) for share in means["coverage"]],
    }


def reduction_table(result: ForecastResult) -> Table:
    """What the reduced scenarios keep of the draws, as a mean over the days."""
    means = result.reductions.drop(columns="day").groupby("variant", sort=False).mean()
    figures = {w.name_of(name): [w.fixed(value, 3) for value in means[name]] for name in means}
    return {"Scenarios": [variant or "Against the draws" for variant in means.index]} | figures


def label_count(table: Table) -> int:
    """How many columns at the left hold names."""
    return sum(heading in ("Series", "Variant", "Unit", "Model", "Scenarios") for heading in table)
