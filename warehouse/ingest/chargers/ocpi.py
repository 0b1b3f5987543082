"""OCPI's two records of a charge: the Session, which changes while it runs, and the CDR, which bills it afterwards."""

from dataclasses import replace

import pandas as pd

from domain.settings import Settings
from domain.settings.ingest import SessionColumns
from warehouse.ingest.chargers.export import Export
from warehouse.ingest.chargers.rows import read_export
from warehouse.ingest.formats.table import Table
from warehouse.ingest.layout import Layout

SESSION_PREFIX = "session/"
"""Begins the `record_id` of a Session, which goes on with its country, party and id, between slashes."""

CDR = Export(
    "id",
    "start_date_time",
    "total_energy",
    ("end_date_time", "stop_date_time"),
    site=("cdr_location.id", "location.id"),
    in_utc=True,
)
SESSION = replace(
    CDR,
    plug_in=("start_date_time", "start_datetime"),
    plug_out=("end_date_time", "end_datetime"),
    energy_kwh="kwh",
    site=("location_id", "location.id"),
)
_CDR_EVSE = ("cdr_location.evse_uid", "location.evses.0.uid")
_SESSION_EVSE = ("evse_uid", "location.evses.0.uid")
_CONNECTOR = ("cdr_location.connector_id", "connector_id", "location.evses.0.connectors.0.id")
_NOT_BEGUN = ("PENDING", "RESERVATION")


def _read_cdrs(table: Table, settings: Settings) -> pd.DataFrame:
    party = _optional(table, "country_code").str.upper() + "*" + _optional(table, "party_id").str.upper() + "*"
    record = party + table.text("id").str.upper()
    credit = table.flags("credit") if table.has("credit") else pd.Series(False, table.index)
    named = _optional(table, "credit_reference_id").str.upper()
    cancels = (party + named).where(credit & (named != ""))
    table.reject(credit, "it is a credit, which withdraws an earlier record")
    table.reject(record.isin(cancels.dropna()), "a credit withdraws it")
    table.findings.withdrawn += cancels.dropna().tolist()
    rows = _read(table, settings, CDR, _CDR_EVSE).assign(record_id=record)
    return rows.assign(closes=_session_records(table, "session_id")) if table.has("session_id") else rows


def _read_sessions(table: Table, settings: Settings) -> pd.DataFrame:
    """An open session's energy is what it has taken so far. One that came to nothing is withdrawn."""
    status, record = table.text("status").str.upper(), _session_records(table, "id")
    table.reject(record.isna(), "id is empty")
    table.reject_cells(~status.isin(("ACTIVE", "COMPLETED", "INVALID", *_NOT_BEGUN)), "status", "is not one of OCPI's")
    completed = status == "COMPLETED"
    void = (status == "INVALID") | (completed & (table.numbers("kwh") == 0))
    begun = table.where(((status == "ACTIVE") | completed) & ~void)
    rows = pd.DataFrame({"charger": pd.Series(dtype="str")})
    if len(begun):
        rows = _read(begun, settings, SESSION, _SESSION_EVSE)
        # Some operators give an active session an expected end, or the time of its last reading.
        rows["plug_out"] = rows["plug_out"].where(completed)
        if (unended := completed[rows.index] & rows["plug_out"].isna()).any():
            updated = table.where(table.index.isin(rows.index[unended])).instants("last_updated", "UTC")
            rows["plug_out"] = rows["plug_out"].fillna(updated)
            table.reject(rows["plug_out"] <= rows["plug_in"], "it is completed, but has no end")
        rows["record_id"] = record
    table.findings.withdrawn += record[void].dropna().tolist()
    return rows


def _read(table: Table, settings: Settings, export: Export, evse_column: tuple[str, ...]) -> pd.DataFrame:
    evse, connector = table.text(evse_column), _optional(table, *_CONNECTOR)
    table.reject(evse == "", "it names no EVSE")
    # The protocol fixes the fields and the unit, whatever the settings say about other exports.
    fixed = {"energy_unit": "kWh", "swapped_dates": False, "columns": SessionColumns()}
    table.settings = table.settings.model_copy(update=fixed)
    return read_export(table, settings, export, evse.where(connector == "", evse + "/" + connector))


def _session_records(table: Table, column: str) -> pd.Series:
    country, party = (_optional(table, name).str.upper().str.replace("/", "") for name in ("country_code", "party_id"))
    ids = table.text(column)
    return (SESSION_PREFIX + country + "/" + party + "/" + ids).where(ids != "")


def _optional(table: Table, *names: str) -> pd.Series:
    return table.text(names) if table.has(names) else pd.Series("", table.index, dtype="str")


LAYOUTS = (
    Layout("OCPI CDRs", ("id", _CDR_EVSE, CDR.plug_in, CDR.plug_out, CDR.energy_kwh), _read_cdrs),
    Layout("OCPI sessions", ("id", _SESSION_EVSE, SESSION.plug_in, "status", SESSION.energy_kwh), _read_sessions),
)
