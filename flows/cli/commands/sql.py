"""`fleetbid sql`."""

import json
import math
from collections.abc import Iterator
from datetime import date, time
from decimal import Decimal
from enum import StrEnum
from typing import Annotated, Any

import typer

from domain.errors import printable
from flows.cli.commands.common import Overrides, project
from flows.report.terminal import show_data

Rows = list[tuple[Any, ...]]


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


def sql(
    query: Annotated[str, typer.Argument(help="One SELECT, DESCRIBE or SHOW. Times are in UTC.", show_default=False)],
    form: Annotated[
        Format, typer.Option("--format", case_sensitive=False, help="How to print the rows.")
    ] = Format.TABLE,
    overrides: Overrides = None,
) -> None:
    """Run a read-only query on the warehouse."""
    from warehouse.read.query import run_query

    names, rows = run_query(*project(overrides), query)
    printer = {Format.TABLE: _table, Format.CSV: _csv, Format.JSON: _json}[form]
    show_data(printer(names, [tuple(map(_plain, row)) for row in rows]))


def _plain(value: Any) -> Any:
    """A value in the types that JSON has."""
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float | Decimal):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {str(name): _plain(item) for name, item in value.items()}
    return value.hex() if isinstance(value, bytes) else str(value)


def _json(names: list[str], rows: Rows) -> Iterator[str]:
    # An object cannot hold one name twice.
    keys = [f"{name}_{names[:at].count(name)}" if name in names[:at] else name for at, name in enumerate(names)]
    yield "[" + ",\n ".join(json.dumps(dict(zip(keys, row, strict=True))) for row in rows) + "]\n"


def _text(value: Any) -> str:
    if isinstance(value, bool | list | dict):
        return json.dumps(value, ensure_ascii=False)
    return "" if value is None else _without_exponent(str(value)) if isinstance(value, float) else str(value)


def _without_exponent(number: str) -> str:
    """0.00005 for 5e-05."""
    return f"{Decimal(number):f}" if "e-" in number else number


def _csv(names: list[str], rows: Rows) -> Iterator[str]:
    import pandas as pd

    from warehouse.send.csv_out import csv_text

    yield csv_text(pd.DataFrame([list(map(_text, row)) for row in rows], columns=names, dtype="str"))


def _table(names: list[str], rows: Rows) -> Iterator[str]:
    """Plain aligned text, which stays quick for a million rows."""

    def shown(value: Any) -> str:
        text = _without_exponent(f"{value:.10g}") if isinstance(value, float) else _text(value)
        return printable(text).replace("\n", r"\n").replace("\t", r"\t")

    cells = [list(map(shown, row)) for row in (names, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    pads = [str.rjust if any(type(row[at]) in (int, float) for row in rows) else str.ljust for at in range(len(names))]
    for line in (cells[0], ["-" * width for width in widths], *cells[1:]):
        yield "  ".join(pad(cell, width) for pad, cell, width in zip(pads, line, widths, strict=True)).rstrip() + "\n"
