"""What the price models fitted, as tables. A range has its mean weights, median checks and commonest orders."""

from dataclasses import dataclass

import pandas as pd

from domain.market.series import PRODUCTS, plain
from flows.report import wording as w
from flows.report.parts import Table

_FIGURES = {
    "residual_std": "Standard deviation\nscaled",
    "residual_acf_1": "Correlation\nat 1 hour",
    "residual_acf_24": "Correlation\nat 24 hours",
}
_TESTS = {"ljung_box_p": "Ljung–Box", "mcleod_li_p": "McLeod–Li", "jarque_bera_p": "Jarque–Bera"}


@dataclass(frozen=True)
class ModelTable:
    title: str
    lead: str
    table: Table
    labels: int = 1


def model_tables(fits: pd.DataFrame) -> list[ModelTable]:
    """From rows of `model_fits`, with `day` unless they are of one. A table without a row is left out."""
    own = fits[fits["series"].map(plain).isin(PRODUCTS)].reindex(columns=["day", "series", "parameter", "value"])
    days = own.pivot(index=["series", "day"], columns="parameter", values="value")
    tables = [
        ModelTable(
            "The blend's weights",
            "Learned from each model's recent errors. They add up to 1, and may be negative.",
            _means(days, "weight_"),
        ),
        ModelTable(
            "Outside forecasts",
            "How far the regression relies on each, from 0 to 1. One that was not known at the gate has no figure.",
            _means(days, "relevance_"),
        ),
        ModelTable(
            "ARIMA's residuals",
            "A p-value under 0.05 says that the residuals are still correlated (Ljung–Box), come in wild runs "
            "(McLeod–Li), or are not normal (Jarque–Bera). The draws resample them, so they need not be normal.",
            _residuals(days),
            labels=2,
        ),
    ]
    return [each for each in tables if each.table]


def _means(days: pd.DataFrame, prefix: str) -> Table:
    means = days.filter(regex=f"^{prefix}").groupby("series").mean().dropna(how="all")
    names = w.in_order(means.index)
    columns = {
        w.name_of(column.removeprefix(prefix)): [w.fixed(value, 2) for value in means.loc[names, column]]
        for column in means
    }
    return {"Series": [w.name_of(name) for name in names]} | columns if names else {}


def _residuals(days: pd.DataFrame) -> Table:
    checked = days.reindex(columns=[*"pdqPDQ", *_FIGURES, *_TESTS]).dropna()
    if checked.empty:
        return {}
    orders = checked.apply(lambda day: "({p:.0f},{d:.0f},{q:.0f})({P:.0f},{D:.0f},{Q:.0f})₂₄".format(**day), axis=1)
    medians = checked.groupby("series").median()
    names = w.in_order(medians.index)
    headings = _FIGURES | {name: f"{test}\np-value" for name, test in _TESTS.items()}
    return {
        "Series": [w.name_of(name) for name in names],
        "Orders": [orders[name].mode()[0] for name in names],
    } | {heading: [w.fixed(value, 3) for value in medians.loc[names, name]] for name, heading in headings.items()}
