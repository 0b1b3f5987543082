"""A charger's name: the shortest that tells it from the others.

Its own name and connector are enough, until the same name turns up at another site or station.
"""

from functools import reduce

import pandas as pd

from warehouse.ingest.chargers.cells import accepted, first_line, names
from warehouse.ingest.chargers.export import Export
from warehouse.ingest.formats.headers import Name
from warehouse.ingest.formats.table import Table

UNNAMED = "charger"
NAME_COLUMNS = ["short_name", "full_name"]
"""Beside `charger`, where another file may yet show that its short name is shared."""

# A name with five digits is a serial number: at another site it is the same charger, moved or its site renamed.
_SERIAL = r"(?:\D*\d){5}"
_CLOCK_SLACK = pd.Timedelta(minutes=5)
_ENOUGH_TO_SEE_A_GRID = 3


def read_names(table: Table, export: Export, charger: pd.Series | None) -> pd.DataFrame:
    """`charger`, and perhaps `NAME_COLUMNS`."""
    outer, inner = (
        [_part(table, name) for name in columns if table.has(name)] for columns in (export.outer, export.inner)
    )
    if charger is None:
        charger = _own_names(table, export, bool(outer))
    connector = [names(table, export.connector)] if table.has(export.connector) else []
    if not outer and not inner:
        if table.has(export.charger):
            table.reject(charger == "", f"{table.header(export.charger)} is empty")
        return pd.DataFrame({"charger": _joined([charger, *connector])})
    whole = _joined([*outer, charger, *inner])
    table.reject(whole == "", f"{table.header(export.charger or export.outer[-1])} is empty")
    short, full = _joined([charger, *connector]), _joined([whole, *connector])
    is_serial = charger.str.match(_SERIAL)
    shared = charger == ""
    for part in (*(part.where(~is_serial, "") for part in outer), *inner):
        shared |= part.where(part != "").groupby(short).transform("nunique") > 1
    may_be_shared = (charger != "") & ~is_serial & (full != short)
    return pd.DataFrame(
        {
            "charger": full.where(shared, short),
            "short_name": short.where(may_be_shared),
            "full_name": full.where(may_be_shared),
        }
    )


def check_unnamed(table: Table, export: Export, rows: pd.DataFrame) -> None:
    """A file that names no charger must look like the sessions of one."""
    kept = rows[pd.Series(accepted(table), table.index)[rows.index]]
    kept = kept.drop_duplicates(["charger", "plug_in", "plug_out", "energy_kwh"]).sort_values("plug_in")
    gap = kept["plug_in"] - kept.groupby("charger")["plug_out"].shift()
    if len(kept) >= _ENOUGH_TO_SEE_A_GRID and (gap == pd.Timedelta(0)).mean() > 0.5:
        raise table.refusal("each row begins as the last one ends, so it holds a meter's intervals and no sessions.")
    if table.settings.charger:
        return
    if any(map(table.has, export.outer)):
        table.warn("No column names the charger, so each site counts as one. ingest.columns.charger overrides this.")
    elif (overlaps := gap < -_CLOCK_SLACK).any():
        raise table.refusal(
            f"no column was found for the charger, and line {first_line(table, overlaps)} overlaps another session. "
            "Name the column in ingest.columns.charger, or if the file is about one charger, that in ingest.charger."
        )
    else:
        table.warn(
            f"No column names the charger, so all sessions go to one, called {UNNAMED}. ingest.charger names it."
        )


def _own_names(table: Table, export: Export, has_outer: bool) -> pd.Series:
    if not table.has(export.charger):
        return pd.Series(table.settings.charger or ("" if has_outer else UNNAMED), table.index, "str")
    if not export.untidy:
        return names(table, export.charger)
    charger = _part(table, export.charger)
    for column in filter(table.has, export.aliases):
        if (charger == "").any():
            # Where other rows pair the alias with one name, it is that charger.
            alias = _part(table, column)
            pairs = pd.DataFrame({"alias": alias, "name": charger})[(charger != "") & (alias != "")].drop_duplicates()
            known = pairs.drop_duplicates("alias", keep=False).set_index("alias")["name"]
            charger = charger.where(charger != "", alias.map(known).astype("str").fillna(alias))
    return charger


def _part(table: Table, column: Name) -> pd.Series:
    table.findings.roles.setdefault(table.header(column), "part of charger, where needed")
    return names(table, column).where(~table.is_empty(column), "")


def _joined(parts: list[pd.Series]) -> pd.Series:
    return reduce(lambda left, right: (left + "/" + right).where((left != "") & (right != ""), left + right), parts)
