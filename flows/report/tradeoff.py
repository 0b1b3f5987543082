"""The saving against what it costs drivers, by which an operator chooses `fleet.unmet_share`."""

import re
from dataclasses import dataclass
from itertools import cycle

import pandas as pd

from flows.planning.comparison import comparison
from flows.report import drawing as d
from flows.report import wording as w
from flows.report.drawing import Drawing, axis
from flows.report.parts import Chart, Table
from optimize.registry import ARRIVAL, FORESIGHT
from warehouse.db.result_tables import BACKFILL
from warehouse.results.rows import case_label

_ALLOWANCE = re.compile(r"fleet\.unmet_share=([^,; ]+)[,; ]*")


@dataclass(frozen=True)
class Tradeoff:
    charts: list[Chart]
    table: Table
    remarks: list[str]


def tradeoff(settlements: pd.DataFrame) -> Tradeoff | None:
    """Over the backfill and any sweep of the allowance. None if no settlement has counted sessions."""
    swept = settlements["variant"].str.contains("fleet.unmet_share=", regex=False)
    rows = settlements[(settlements["mode"] == BACKFILL) & (swept | (settlements["variant"] == ""))]
    if not rows["sessions"].notna().any():
        return None
    compared = comparison(rows)
    compared = compared[(compared["strategy"] != ARRIVAL) | ~compared["strategy"].duplicated() | _lacks(compared)]
    compared = compared.sort_values(["strategy", "unmet_share"], kind="stable")
    drawn = compared.dropna(subset=["saving", "unmet_share"])
    remarks = []
    if _lacks(compared).any() and not swept.any():
        remarks.append("To choose the allowance, backfill with --sweep fleet.unmet_share=0.005,0.01,0.02 too.")
    if rows.groupby(["variant", "strategy"])["day"].agg(frozenset).nunique() > 1:
        remarks.append("These rows do not all cover the same days. Each saving is against arrival on its own days.")
    return Tradeoff([_chart(drawn)] if _lacks(drawn).any() else [], _table(compared), remarks)


def driver_columns(compared: pd.DataFrame) -> Table:
    return {
        "Unmet\nof energy": [w.percent(share, 2) for share in compared["unmet_share"]],
        "Sessions\nover 1 kWh short": [w.percent(share, 1) for share in compared["sessions_short"]],
        "Broken\npromises": [w.fixed(count, 0) for count in compared["promises_broken"]],
        "Starts\nper session": [w.fixed(starts, 2) for starts in compared["starts_per_session"]],
    }


def _lacks(compared: pd.DataFrame) -> pd.Series:
    return compared["unmet_kwh"].round(2) > 0


def _table(compared: pd.DataFrame) -> Table:
    return {
        "Strategy": list(map(case_label, compared["strategy"], compared["variant"])),
        "Saving\nvs arrival": [w.percent(saving, 1) for saving in compared["saving"]],
        **driver_columns(compared),
    }


def _chart(compared: pd.DataFrame) -> Chart:
    """A point for each case. A line joins those that differ only in their allowance."""
    widest = 100 * compared["unmet_share"].max()
    x_axis = axis("Unmet energy (% of what drivers needed)", range=[-0.06 * widest, 1.12 * widest], showgrid=True)
    drawing = Drawing(x_axis | {"tickangle": 0, "nticks": 6}, axis("Saving vs arrival (%)", rangemode="tozero"))
    others = compared["variant"].str.replace(_ALLOWANCE, "", regex=True).str.strip(",; ")
    colours = cycle((d.BLUE, *d.RIVAL_COLOURS))
    for name, cases in compared.groupby(pd.Series(map(case_label, compared["strategy"], others), compared.index)):
        strategy = cases["strategy"].iloc[0]
        colour = {ARRIVAL: d.GREY, FORESIGHT: d.INK}.get(strategy) or next(colours)
        allowances = cases["variant"].str.extract(_ALLOWANCE)[0].fillna("")
        drawing.add(
            "scatter",
            100 * cases["unmet_share"],
            100 * cases["saving"],
            str(name),
            mode="lines+markers+text",
            line={"color": colour, "width": 1.5},
            marker={"color": colour, "size": 9},
            text=[d.plain(text) if strategy not in (ARRIVAL, FORESIGHT) else "" for text in allowances],
            textposition="top center",
            cliponaxis=False,
            hoverinfo="text",
            hovertext=[d.plain(_tip(case)) for _, case in cases.iterrows()],
        )
        drawing.key(str(name), colour, "solid")
    caption = "A point's label is its fleet.unmet_share." if (others != compared["variant"]).any() else ""
    return drawing.chart("Saving against unmet energy", caption)


def _tip(case: pd.Series) -> str:
    return (
        f"{case_label(case['strategy'], case['variant'])}\nSaving: {w.percent(case['saving'], 1)}\n"
        f"Unmet: {w.percent(case['unmet_share'], 2)}\nOver 1 kWh short: {w.percent(case['sessions_short'], 1)}"
    )
