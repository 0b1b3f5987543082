"""A backfill's charts: cumulative cost, where the money came from, and what was delivered."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from flows.report import drawing as d
from flows.report.drawing import Drawing, axis, by_day, day_tips, readings, tint
from flows.report.lineup import Lineup
from flows.report.parts import Chart
from flows.report.wording import amounts, counted, percent
from optimize.registry import ARRIVAL, FORESIGHT

REFERENCE_DASHES = {ARRIVAL: "solid", FORESIGHT: "dot"}


def cumulative_chart(lineup: Lineup) -> Chart:
    days = list(lineup.shared[lineup.focus].index)
    drawing, middle = by_day(days, f"Cumulative cost ({lineup.currency})")
    totals = {name: rows["total_cost"].cumsum().to_numpy() for name, rows in lineup.shared.items()}
    # A day's cost builds up across that day, so a line starts at zero and stays level where days are missing.
    x = np.column_stack([middle - 0.5, middle + 0.5]).ravel()
    lines = {name: np.concatenate([[0], np.repeat(total, 2)[:-1]]) for name, total in totals.items()}
    if lines.keys() >= REFERENCE_DASHES.keys():
        drawing.band(x, lines[FORESIGHT], lines[ARRIVAL], tint(d.GREY, 0.13), "")
    colours = cycle(d.RIVAL_COLOURS)
    for name, line in lines.items():
        if name == lineup.focus:
            drawing.line(x, line, d.BLUE, name, width=3)
        elif name in REFERENCE_DASHES:
            drawing.line(x, line, d.GREY, name, REFERENCE_DASHES[name], 1.5)
        else:
            drawing.line(x, line, next(colours), name)
    day_tips(drawing, days, readings({name: amounts(total) for name, total in totals.items()}, lineup.currency))
    meanings = {ARRIVAL: "charges at once", FORESIGHT: "knows each day in advance"}
    references = "; ".join(f"{name} {meaning}" for name, meaning in meanings.items() if name in lines)
    caption = f"For scale: {references}." if references else ""
    return drawing.chart(f"Cumulative cost over {counted(len(days), 'day')}", caption)


def money_chart(lineup: Lineup) -> Chart | None:
    """A waterfall down to the strategy's cost: from `arrival`'s where there is one, else from the energy's."""
    own = lineup.shared[lineup.focus].sum(numeric_only=True)
    energy = own["energy_cost"] + own["imbalance_cost_at_day_ahead"]
    steps = {"Energy": energy}
    caption = "The imbalance gap is the cost beyond day-ahead prices; a gain there is luck."
    if ARRIVAL in lineup.shared and lineup.focus != ARRIVAL:
        arrival = lineup.shared[ARRIVAL]["total_cost"].sum()
        steps = {ARRIVAL: arrival, "Timing": energy - arrival}
        caption = f"Timing is the change in the energy's day-ahead cost. {caption}"
    further = {
        "Imbalance gap": own["imbalance_cost"] - own["imbalance_cost_at_day_ahead"],
        "Reserve revenue": -own["reserve_revenue"],
        "Penalties": own["penalty_cost"],
        "Battery wear": own["wear_cost"],
    }
    steps |= {name: value for name, value in further.items() if abs(value) > 1e-9}
    if len(steps) == 1:
        return None
    names, values = [*steps, lineup.focus], np.array([*steps.values(), own["total_cost"]])
    base = np.concatenate([[0], values[:-2].cumsum(), [0]])
    colours = [d.GREY, *(d.TEAL if value < 0 else d.RED for value in values[1:-1]), d.BLUE]
    texts = amounts(values)
    texts[1:-1] = [f"{'+' * bool(value > 0)}{text}" for value, text in zip(values[1:-1], texts[1:-1], strict=True)]

    right = np.maximum(base, base + values)
    low, high = min((base + values).min(), 0), right.max()
    x_axis = axis(f"Cost ({lineup.currency})", range=[low, high + 0.26 * (high - low or 1)], separatethousands=True)
    rows = np.arange(len(names))
    labels = {"tickvals": d.listed(rows), "ticktext": [d.plain(name) for name in names], "ticklabelstandoff": 6}
    y_axis = axis("", autorange="reversed", showgrid=False, zeroline=False, **labels)
    drawing = Drawing(x_axis | {"showgrid": True, "zeroline": True, "nticks": 5, "tickangle": 0}, y_axis)
    drawing.add("bar", values, rows, orientation="h", base=d.listed(base), width=0.6, marker={"color": colours})
    captions: dict[str, Any] = {
        "text": [f" {text}" for text in texts],
        "textposition": "middle right",
        "textfont": {"color": d.INK},
    }
    drawing.add("scatter", right, rows, mode="text", cliponaxis=False, **captions)
    return drawing.chart("Where the money came from", caption)


def delivery_charts(lineup: Lineup) -> list[Chart]:
    """Awards held and unmet energy by day. A chart that would be empty is left out."""
    own, days, charts = lineup.own, list(lineup.own.index), []
    width = min(0.7, 0.08 * len(days))  # A few days make no slabs.
    awarded, held = own["reserve_intervals"], own["reserve_intervals_met"]
    if awarded.any():
        drawing, middle = by_day(days, "Awards (intervals)")
        drawing.bars(middle, held, width, tint(d.TEAL, 0.8), "Held")
        drawing.bars(middle, awarded - held, width, tint(d.RED, 0.55), "With a shortfall")
        tips = [
            f"{n} of {of} held: {percent(n / of)}" if of else "No award" for n, of in zip(held, awarded, strict=True)
        ]
        day_tips(drawing, days, tips)
        charts.append(drawing.chart("Reserve awards held"))
    if unmet_kwh(own):
        drawing, middle = by_day(days, "Unmet energy (kWh)")
        drawing.bars(middle, own["unmet_kwh"], width, tint(d.RED, 0.55))
        day_tips(drawing, days, readings({"Unmet": amounts(own["unmet_kwh"])}, "kWh"))
        charts.append(drawing.chart("Unmet energy"))
    return charts


def unmet_kwh(settlements: pd.DataFrame) -> float:
    """To a meter's resolution, without the dust of rounding."""
    return round(float(settlements["unmet_kwh"].sum()), 2)
