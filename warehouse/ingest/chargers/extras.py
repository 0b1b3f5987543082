"""What a session may also say: its declarations, its site, and whether the car left while drawing.

A fault in one of these costs the cell, with a warning, and never the session.
"""

from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from domain.errors import FleetbidError
from domain.timegrid import DAY
from warehouse.ingest.chargers.cells import amount, kilo_scale_of, names
from warehouse.ingest.chargers.export import Export
from warehouse.ingest.chargers.stays import BEFORE_ANY_CHARGER
from warehouse.ingest.formats.headers import Name
from warehouse.ingest.formats.raw_table import Findings
from warehouse.ingest.formats.table import Table

LONGEST_SITE_NAME = 200
# Chargers report the current every few minutes, so a last draw this close to plug-out lasted until then.
_LAST_DRAW_MARGIN = pd.Timedelta(minutes=5)


def read_extras(table: Table, export: Export, zone: str, rows: pd.DataFrame) -> dict[str, pd.Series]:
    """The optional columns that have a value in any row."""

    def left_drawing(cells: Table) -> pd.Series:
        idle = rows["plug_out"] - optional_instants(cells, export.last_draw, zone, export.day_first)
        return (idle < _LAST_DRAW_MARGIN).astype("boolean").where(idle.notna())

    readers: list[tuple[str, Name, Callable[[Table], pd.Series]]] = [
        ("declared_plug_out", export.declared_plug_out, lambda cells: _departure(cells, export, zone, rows["plug_in"])),
        ("declared_kwh", export.declared_kwh, lambda cells: _energy(cells, export.declared_kwh)),
        ("site", export.site, lambda cells: site_names(cells, export.site)),
        ("still_drawing", export.last_draw, left_drawing),
        ("still_drawing", export.still_drawing, lambda cells: _answers(cells, export.still_drawing)),
    ]
    found = {name: _forgiving(table, column, read) for name, column, read in readers if table.has(column)}
    return {name: values for name, values in found.items() if values is not None and values.notna().any()}


def optional_instants(table: Table, column: Name, zone: str, day_first: bool | None = None) -> pd.Series:
    """In the repeated hour, the first pass unless the settings say otherwise: being ready early does no harm."""
    stamps = table.stamps(column, day_first, required=False)
    instants = table.in_utc(stamps, zone, second=pd.Series(table.settings.repeated_hour == "second", table.index))
    return instants.where(stamps.wall >= BEFORE_ANY_CHARGER)


def site_names(table: Table, column: Name) -> pd.Series:
    site = names(table, column)
    table.reject_cells(site.str.len() > LONGEST_SITE_NAME, column, f"has over {LONGEST_SITE_NAME} characters")
    return site.where(site != "")


def _forgiving(table: Table, column: Name, read: Callable[[Table], pd.Series]) -> pd.Series | None:
    aside = replace(
        table, findings=Findings(warnings=table.findings.warnings, columns_read=table.findings.columns_read)
    )
    try:
        values = read(aside)
    except FleetbidError as error:
        table.warn(f"{table.header(column)} was left out: {error}")
        return None
    faults = aside.rejections().drop(table.rejections().index, errors="ignore").sort_index()
    if len(faults):
        table.warn(
            f"{table.header(column)} was dropped from {len(faults):,} of the sessions, which are kept. "
            f"Line {table.lines[faults.index[0]]}: {faults.iloc[0]}."
        )
    return values.where(~values.index.isin(aside.rejections().index))


def _departure(table: Table, export: Export, zone: str, plug_in: pd.Series) -> pd.Series:
    column, days = export.declared_plug_out, table.settings.max_stay_days
    declared = optional_instants(table, column, zone, export.day_first)
    table.reject_cells(declared <= plug_in, column, "is not after the plug-in")
    table.reject_cells((declared - plug_in) / DAY > days, column, f"is over {days:g} days away (ingest.max_stay_days)")
    return declared


def _energy(table: Table, column: Name) -> pd.Series:
    most, scale = table.settings.max_session_kwh, kilo_scale_of(table, column)
    declared = amount(table, column, most, "ingest.max_session_kwh", scale)
    table.reject_cells(declared == 0, column, "is zero")
    return declared


def _answers(table: Table, column: Name) -> pd.Series:
    return table.flags(column).astype("boolean").where(~table.is_empty(column))
