"""Names and amounts in a charger export's columns."""

from dataclasses import replace

import numpy as np
import pandas as pd

from warehouse.ingest.chargers.units import kilo_scale
from warehouse.ingest.formats.cells import Bools
from warehouse.ingest.formats.headers import Name
from warehouse.ingest.formats.raw_table import Findings
from warehouse.ingest.formats.table import Table

_FIRST_CELLS = 2000


def names(table: Table, column: Name) -> pd.Series:
    """A charger numbered 12 stays the same charger in a copy that was saved with 12.0 or 1.2E+01."""
    text = table.text(column)
    if all_match(text, r"(?:\d(?:\.\d+)?E\+0\d)?"):
        return text.map({cell: cell and f"{float(cell):.10g}" for cell in text.unique()}).astype("str")
    return text.str.removesuffix(".0") if all_match(text, r"(?:\d+\.0)?") else text


def all_match(text: pd.Series, pattern: str) -> bool:
    """The first cells nearly always settle it, which spares a large file the search."""
    return bool(text.head(_FIRST_CELLS).str.fullmatch(pattern).all() and text.str.fullmatch(pattern).all())


def amount(table: Table, column: Name, most: float, setting: str, scale: float = 1.0) -> pd.Series:
    if not table.has(column):
        return pd.Series(np.nan, table.index)
    values = table.numbers(column)
    values = values if scale == 1 else (values * scale).round(9)
    table.reject_cells(values < 0, column, "is negative")
    table.reject_cells(values > most, column, f"is over the limit of {most:g} ({setting})")
    return values


def kilo_scale_of(table: Table, column: Name) -> float:
    return (table.has(column) and kilo_scale(table.header(column))) or 1.0


def aside(table: Table) -> Table:
    """The same cells, whose faults reject no row of `table`."""
    return replace(table, findings=Findings(warnings=table.findings.warnings, columns_read=table.findings.columns_read))


def accepted(table: Table) -> Bools:
    """The rows that nothing has rejected so far."""
    return ~table.index.isin(table.rejections().index)


def first_line(table: Table, rows: pd.Series) -> int:
    return int(table.lines[rows.index[rows.to_numpy(bool)].min()])
