"""Small line charts as SVG, for the studies' pages. Plotly would need a browser to write one."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path

import numpy as np
import pandas as pd

from domain.timegrid import Floats

# Okabe and Ito's colours, which most colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
INK, GRID = "#333333", "#e2e2e2"
# In pixels: a panel, the margins of its plot, and a line of its legend.
WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM, LINE = 420, 290, 52, 28, 34, 46, 18


@dataclass(frozen=True)
class Panel:
    title: str
    """Says what the vertical axis shows."""
    lines: pd.DataFrame
    """A column for each line. The rows are spaced evenly, and the index's name labels them."""
    dashed: Sequence[str] = ()


def write_chart(file: Path, *panels: Panel) -> None:
    """The panels side by side. A line has the same colour in all of them."""
    names = dict.fromkeys(name for panel in panels for name in panel.lines if name not in panel.dashed)
    colours = dict(zip(names, COLOURS, strict=False))
    width, height = WIDTH * len(panels), HEIGHT + LINE * max(panel.lines.shape[1] for panel in panels) + 6
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" '
        f'font-family="sans-serif" font-size="12" fill="{INK}">',
        f'<rect width="{width}" height="{height}" fill="white"/>',
    ]
    for number, panel in enumerate(panels):
        parts += [f'<g transform="translate({number * WIDTH})">', *_drawn(panel, colours), "</g>"]
    file.write_text("\n".join([*parts, "</svg>\n"]), encoding="utf-8")
    print(f"\nThe plot is {file}.")


def _drawn(panel: Panel, colours: dict[str, str]) -> list[str]:
    values, floor = panel.lines.to_numpy(float), HEIGHT - BOTTOM
    ticks, across = _ticks(np.nanmin(values), np.nanmax(values)), np.linspace(LEFT + 12, WIDTH - RIGHT, len(values))

    def down(value: float) -> float:
        return float(np.interp(value, ticks[[0, -1]], [floor, TOP]))

    parts = [_text(12, 18, panel.title, 'font-weight="bold"')]
    for tick in ticks:
        parts.append(f'<path d="M{LEFT} {down(tick):.1f}H{WIDTH - RIGHT + 12}" stroke="{GRID}"/>')
        parts.append(_text(LEFT - 6, down(tick) + 4, f"{tick:,g}".replace("-", "−"), 'text-anchor="end"'))
    centred = 'text-anchor="middle"'
    parts += [_text(x, floor + 16, label, centred) for x, label in zip(across, panel.lines.index, strict=True)]
    parts.append(_text(across.mean(), floor + 33, panel.lines.index.name, centred))
    for row, (name, line) in enumerate(zip(panel.lines.columns, values.T, strict=True)):
        points = [(x, down(value)) for x, value in zip(across, line, strict=True) if not np.isnan(value)]
        colour, dashes = colours.get(name, INK), ' stroke-dasharray="5 3"' * (name in panel.dashed)
        stroke, y = f'fill="none" stroke="{colour}" stroke-width="2"{dashes}', HEIGHT + LINE * row + 8
        parts.append(f'<polyline points="{" ".join(f"{x:.1f},{y:.1f}" for x, y in points)}" {stroke}/>')
        parts += [f'<circle cx="{x:.1f}" cy="{y:.1f}" r="3" fill="{colour}"/>' for x, y in points]
        parts += [f'<path d="M{LEFT} {y - 4}h22" {stroke}/>', _text(LEFT + 28, y, name)]
    return parts


def _ticks(least: float, most: float) -> Floats:
    """About five round values that enclose the range."""
    rough = (most - least or 1.0) / 5
    power = 10 ** np.floor(np.log10(rough))
    step = power * next(factor for factor in (1, 2, 5, 10) if factor * power >= rough)
    first = np.floor(least / step)
    return np.asarray(step * np.arange(first, max(np.ceil(most / step), first + 1) + 1) + 0.0)


def _text(x: float, y: float, content: object, attributes: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" {attributes}>{escape(str(content))}</text>'
