"""What the page is made of. Every string in these is plain text, which the templates escape."""

from dataclasses import dataclass, field
from typing import Any, Literal

Tone = Literal["good", "check", "stop", "plain"]
Table = dict[str, list[str]]
"""Cells by column. What follows a line break in a heading is the column's unit."""


@dataclass(frozen=True)
class Verdict:
    tone: Tone
    headline: str
    detail: str
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Tile:
    label: str
    value: str
    unit: str = ""
    note: str = ""


@dataclass(frozen=True)
class Key:
    """An entry of a legend. The page draws legends itself, since Plotly's cover the chart on a phone."""

    label: str
    colour: str
    shape: str


@dataclass(frozen=True)
class Chart:
    title: str
    figure: dict[str, Any]
    """Plotly's `data` and `layout`."""
    keys: list[Key]
    caption: str = ""
