"""Charts as Plotly's plain JSON, in one style."""

from collections.abc import Iterable, Sequence
from datetime import date
from html import escape
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from domain.market import series
from domain.timegrid import DAY, Floats, TimeGrid, hours_since
from flows.report.parts import Chart, Key
from flows.report.wording import local_interval, short_day

INK, MUTED, EDGE, GRID = "#1c2733", "#5f6b78", "#c5ccd3", "#e8ebee"
BLUE, TEAL, VIOLET, AMBER, RED, GREY = "#2563a8", "#12857a", "#7a55b3", "#c27a0e", "#bf4136", "#8793a0"
SERIES_COLOURS = {
    series.ENERGY: BLUE,
    series.IMBALANCE: AMBER,
    series.RESERVE_UP: TEAL,
    series.RESERVE_DOWN: VIOLET,
    series.RESERVE_SYMMETRIC: TEAL,
}
RIVAL_COLOURS = (AMBER, TEAL, VIOLET, RED, "#c2549d", "#7d8a1e", "#3aa5d0", "#8a5a3c", INK)
MOST_TICKS = 5  # dates on an axis, as many as fit a phone's width
FONT = "Inter, system-ui, -apple-system, 'Segoe UI', Roboto, sans-serif"


def tint(colour: str, opacity: float) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"


def plain(text: str) -> str:
    """Plotly reads tags in its labels, links among them."""
    return escape(text, quote=False).replace("\n", "<br>")


def listed(values: ArrayLike) -> list[Any]:
    """Values for JSON, which has no NaN."""
    array = np.asarray(values)
    return (np.where(np.isnan(array), np.array(None), array.round(6)) if array.dtype.kind == "f" else array).tolist()


def axis(title: str, **options: Any) -> dict[str, Any]:
    style = {"gridcolor": GRID, "zerolinecolor": EDGE, "automargin": True, "fixedrange": True}
    return style | {"title": {"text": plain(title), "standoff": 8}, "exponentformat": "none"} | options


class Drawing:
    """A chart in the making. A mark with a label gets an entry in the legend."""

    def __init__(self, x_axis: dict[str, Any], y_axis: dict[str, Any]) -> None:
        self.traces: list[dict[str, Any]] = []
        self.keys: list[Key] = []
        self.layout: dict[str, Any] = {
            "xaxis": {"showgrid": False, "zeroline": False, "ticks": "outside", "tickcolor": EDGE} | x_axis,
            "yaxis": {"separatethousands": True, "ticklabelstandoff": 4} | y_axis,
            "font": {"family": FONT, "size": 11, "color": MUTED},
            "margin": {"l": 58, "r": 22, "t": 18, "b": 40},
            "hoverlabel": {"bgcolor": "white", "bordercolor": GREY, "font": {"color": INK}, "align": "left"},
            "showlegend": False,
            "dragmode": False,
            "barmode": "relative",
            "shapes": [],
            "annotations": [],
        }

    def add(self, kind: str, x: ArrayLike, y: ArrayLike, label: str = "", **options: Any) -> None:
        trace = {"type": kind, "x": listed(x), "y": listed(y), "name": plain(label), "hoverinfo": "skip"}
        self.traces.append(trace | options)

    def key(self, label: str, colour: str, shape: str) -> None:
        if label:
            self.keys.append(Key(label, colour, shape))

    def line(self, x: ArrayLike, y: ArrayLike, colour: str, label: str, dash: str = "solid", width: float = 2) -> None:
        self.add("scatter", x, y, label, mode="lines", line={"color": colour, "width": width, "dash": dash})
        self.key(label, colour, dash)

    def band(self, x: ArrayLike, low: ArrayLike, high: ArrayLike, colour: str, label: str) -> None:
        self.add("scatter", x, low, mode="lines", line={"width": 0})
        self.add("scatter", x, high, label, mode="lines", line={"width": 0}, fill="tonexty", fillcolor=colour)
        self.key(label, colour, "area")

    def bars(self, x: ArrayLike, y: ArrayLike, width: ArrayLike, colour: str, label: str = "") -> None:
        self.add("bar", x, y, label, width=listed(width), marker={"color": colour, "line": {"width": 0}})
        self.key(label, colour, "area")

    def rule(self, x: float, colour: str) -> None:
        place = {"type": "line", "x0": x, "x1": x, "y0": 0, "y1": 1, "yref": "paper"}
        self.layout["shapes"].append(place | {"line": {"color": colour, "width": 1.2, "dash": "dot"}})

    def milestone(self, x: float, text: str) -> None:
        """An upright line with a label above the chart."""
        self.rule(x, MUTED)
        place = {"x": x, "y": 1, "yref": "paper", "xanchor": "center", "yanchor": "bottom", "showarrow": False}
        self.layout["annotations"].append(place | {"text": plain(text)})

    def tips(self, x: ArrayLike, width: ArrayLike, texts: Iterable[str]) -> None:
        """Tooltips on unseen columns of the chart's full height, which a finger can hit."""
        hover: dict[str, Any] = {
            "hovertext": [plain(text) for text in texts],
            "hoverinfo": "text",
            "marker": {"opacity": 0},
        }
        self.add("bar", x, np.ones(np.shape(x)), width=listed(width), yaxis="y2", **hover)
        self.layout["yaxis2"] = {"overlaying": "y", "range": [0, 1], "visible": False, "fixedrange": True}

    def chart(self, title: str, caption: str = "") -> Chart:
        return Chart(title, {"data": self.traces, "layout": self.layout}, self.keys, caption)


class DayDrawing(Drawing):
    """A chart over elapsed hours, labelled in local time: a repeated hour shows twice, a skipped one leaves no gap."""

    def __init__(self, grid: TimeGrid, timezone: str, y_title: str) -> None:
        self.grid, self.timezone = grid, timezone
        local, hours = grid.edges.tz_convert(timezone), grid.edge_hours
        zones = local.strftime("%Z")
        ticks = (local.minute == 0) & (local.hour % (6 if hours[-1] <= 37 else 12) == 0)
        labels = {"tickvals": listed(hours[ticks]), "ticktext": list(local[ticks].strftime("%H:%M")), "tickangle": 0}
        title = f"Local time ({', then '.join(zones.unique())})"
        hourly = {"tickvals": listed(hours[local.minute == 0]), "ticks": "outside", "ticklen": 2, "tickcolor": EDGE}
        x_axis = axis(title, range=[0, hours[-1]], minor=hourly, **labels)
        super().__init__(x_axis, axis(y_title))
        for edge in np.flatnonzero(zones[1:] != zones[:-1]) + 1:
            way = "back" if local[edge].utcoffset() < local[edge - 1].utcoffset() else "forward"
            self.milestone(hours[edge], f"Clocks go {way}")

    def hours(self, instants: pd.Series) -> Floats:
        return hours_since(self.grid.start, instants)

    @property
    def _step_ends(self) -> Floats:
        """Both ends of every interval, so that a value is drawn flat across it."""
        return np.repeat(self.grid.edge_hours, 2)[1:-1]

    def step_line(self, values: ArrayLike, colour: str, label: str, width: float = 2) -> None:
        self.line(self._step_ends, np.repeat(values, 2), colour, label, width=width)

    def step_path(self, values: Floats, colour: str, width: float) -> None:
        """One of many step lines, in few bytes and without an entry in the legend."""
        y = [float(f"{value:.4g}") for value in (*values, values[-1])]
        style = {"mode": "lines", "line": {"color": colour, "width": width, "shape": "hv"}, "hoverinfo": "skip"}
        self.traces.append({"type": "scatter", "x0": 0, "dx": self.grid.step_hours, "y": y} | style)

    def step_band(self, low: ArrayLike, high: ArrayLike, colour: str, label: str) -> None:
        self.band(self._step_ends, np.repeat(low, 2), np.repeat(high, 2), colour, label)

    def interval_tips(self, texts: Sequence[str]) -> None:
        """A tooltip per interval of the grid, headed by its local times."""
        grid = self.grid
        spans = (local_interval(start, end, self.timezone) for start, end in zip(grid.starts, grid.ends, strict=True))
        headed = (f"{span}\n{text}" for span, text in zip(spans, texts, strict=True))
        self.tips(grid.edge_hours[:-1] + grid.step_hours / 2, grid.step_hours, headed)


def readings(columns: dict[str, list[str]], unit: str) -> list[str]:
    """For each position, a tooltip's lines of name, figure and unit."""
    rows = zip(*columns.values(), strict=True)
    return ["\n".join(f"{name}: {cell} {unit}" for name, cell in zip(columns, row, strict=True)) for row in rows]


def by_day(days: Sequence[date], y_title: str) -> tuple[Drawing, Floats]:
    """A drawing over the calendar, and each day's place on it."""
    count = (days[-1] - days[0]).days + 1
    ticks = range(0, count, ceil(count / MOST_TICKS))
    named = (days[0] + tick * DAY for tick in ticks)
    texts = [f"{day:%b %Y}" if count > 365 else f"{day.day} {day:%b}" for day in named]
    labels: dict[str, Any] = {"tickvals": list(ticks), "ticktext": texts, "tickangle": 0}
    return Drawing(axis("Delivery day", range=[-0.5, count - 0.5], **labels), axis(y_title)), day_places(days)


def day_places(days: Sequence[date]) -> Floats:
    return np.array([(day - days[0]).days for day in days], dtype=float)


def day_tips(drawing: Drawing, days: Sequence[date], texts: Sequence[str]) -> None:
    drawing.tips(day_places(days), 1, (f"{short_day(day)}\n{text}" for day, text in zip(days, texts, strict=True)))
