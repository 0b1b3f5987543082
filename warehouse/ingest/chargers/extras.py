"""What a session may also say: its declarations, its site, and whether the car left while drawing.

A fault in one of these costs the cell, with a warning, and never the session.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from domain.errors import FleetbidError
from domain.timegrid import DAY
from warehouse.ingest.chargers.cells import amount, aside, kilo_scale_of, names
from warehouse.ingest.chargers.export import Export
from warehouse.ingest.chargers.stays import BEFORE_ANY_CHARGER
from warehouse.ingest.chargers.zones import zoned_passes
from warehouse.ingest.formats.headers import Name
from warehouse.ingest.formats.table import Table

LONGEST_SITE_NAME = 200
# Chargers report the current every few minutes, so a last draw this close to plug-out lasted until then.
_LAST_DRAW_MARGIN = pd.Timedelta(minutes=5)


def read_extras(table: Table, export: Export, zone: str, rows: pd.DataFrame) -> dict[str, pd.Series]:
    """The optional columns that have a value in any row."""

    def left_drawing(cells: Table) -> pd.Series:
        idle = rows["plug_out"] - _instants(cells, export, export.last_draw, zone)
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


def optional_instants(table: Table, column: Name, zone: str) -> pd.Series:
    """In the repeated hour, the first pass unless the settings say otherwise: being ready early does no harm."""
    stamps = table.stamps(column, required=False)
    instants = table.in_utc(stamps, zone, second=pd.Series(table.settings.repeated_hour == "second", table.index))
    return instants.where(stamps.wall >= BEFORE_ANY_CHARGER)


def site_names(table: Table, column: Name) -> pd.Series:
    site = names(table, column)
    table.reject_cells(site.str.len() > LONGEST_SITE_NAME, column, f"has over {LONGEST_SITE_NAME} characters")
    return site.where(site != "")


def _instants(table: Table, export: Export, column: Name, zone: str) -> pd.Series:
    """Like `optional_instants`, in the zone of the session's departure."""
    stamps = table.stamps(column, export.day_first, required=False)
    early, late = zoned_passes(table, stamps, zone, export.plug_out_zone or export.plug_in_zone)
    second = np.full(len(table), float(table.settings.repeated_hour == "second"))
    return table.choose_pass(stamps.wall, zone, early, late, second).where(stamps.wall >= BEFORE_ANY_CHARGER)


def _forgiving(table: Table, column: Name, read: Callable[[Table], pd.Series]) -> pd.Series | None:
    cells = aside(table)
    try:
        values = read(cells)
    except FleetbidError as error:
        table.warn(f"{table.header(column)} was left out: {error}")
        return None
    faults = cells.rejections().drop(table.rejections().index, errors="ignore").sort_index()
    if len(faults):
        table.warn(
            f"{table.header(column)} was dropped from {len(faults):,} of the sessions, which are kept. "
            f"Line {table.lines[faults.index[0]]}: {faults.iloc[0]}."
        )
    return values.where(~values.index.isin(cells.rejections().index))


def _departure(table: Table, export: Export, zone: str, plug_in: pd.Series) -> pd.Series:
    column, days = export.declared_plug_out, table.settings.max_stay_days
    declared = _instants(table, export, column, zone)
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
