"""Sessions from an export's rows, without the dirt."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from domain.fleet.sessions import SHORTEST_STAY_HOURS
from domain.settings import Settings
from domain.timegrid import HOUR
from warehouse.db.loaded_tables import EXTRA_NAMES
from warehouse.ingest.chargers.cells import all_match, amount, kilo_scale_of, names
from warehouse.ingest.chargers.energy import by_the_meter, energy_header, read_energy
from warehouse.ingest.chargers.export import Export
from warehouse.ingest.chargers.extras import read_extras
from warehouse.ingest.chargers.identity import check_unnamed, read_names
from warehouse.ingest.chargers.repeats import earlier_stops, without, without_midnight_repeats
from warehouse.ingest.chargers.stays import read_stays
from warehouse.ingest.chargers.zones import header_zone, zone_columns, zoned_passes
from warehouse.ingest.formats.table import Table

_OWN_ONLY = ("arrival_kwh", "required_kwh", "known_at")
_OWN = Export(
    "charger",
    "plug_in",
    "energy_kwh",
    "plug_out",
    power_kw="power_kw",
    battery_kwh="battery_kwh",
    declared_plug_out="declared_plug_out",
    declared_kwh="declared_kwh",
    site="site",
    still_drawing="still_drawing",
)


def read_export(table: Table, settings: Settings, export: Export, charger: pd.Series | None = None) -> pd.DataFrame:
    """A charger export's sessions, without repeats. `charger` gives names where no single column does."""
    mapped = _mapped(table)
    export = replace(export, **mapped)
    rows = _sessions(table, settings, export, None if "charger" in mapped else charger)
    closed = rows["plug_out"].notna()
    table.reject(closed & (rows["energy_kwh"] == 0), "no energy was delivered")
    table.reject(closed & rows["energy_kwh"].isna(), f"{energy_header(table, export)} is empty")
    rows = without_midnight_repeats(table, rows, _zone(table, settings, export), export.untidy)
    if charger is None and not table.has(export.charger):
        check_unnamed(table, export, rows)
    return rows


def read_own_layout(table: Table, settings: Settings) -> pd.DataFrame:
    """Sessions in fleetbid's own columns, given by metered energy or by the battery's content."""
    mapped = {role: name for role, name in _mapped(table).items() if role in EXTRA_NAMES}
    zones: dict[str, Any] = zone_columns(table.names)
    rows = _sessions(table, settings, replace(_OWN, **zones | mapped), None)
    table.findings.roles |= {table.header(name): name for name in _OWN_ONLY if table.has(name)}
    for name in ("power_kw", "battery_kwh"):
        if table.has(name):
            table.reject(table.numbers(name) == 0, f"{name} is zero. Leave it empty to have it inferred")
    for name in ("arrival_kwh", "required_kwh"):
        rows[name] = amount(table, name, settings.ingest.max_session_kwh, "ingest.max_session_kwh")
        table.reject_cells(rows[name] > rows["battery_kwh"] * (1 + 1e-9), name, "is more than battery_kwh")
    stated = rows["energy_kwh"].notna() | (rows["arrival_kwh"] + rows["required_kwh"]).notna()
    table.reject(rows["plug_out"].notna() & ~stated, "it needs energy_kwh, or both arrival_kwh and required_kwh")
    if table.has("known_at"):
        # In the repeated hour it is the later pass, which cannot look ahead.
        stamps, zone = table.stamps("known_at", required=False), _zone(table, settings, _OWN)
        passes = zoned_passes(table, stamps, zone, zones.get("plug_in_zone", ()))
        rows["known_at"] = table.choose_pass(stamps.wall, zone, *passes, np.ones(len(table)))
    return rows


def _mapped(table: Table) -> dict[str, Any]:
    return {role: name for role, name in table.settings.columns.model_dump().items() if name and table.has(name)}


def _zone(table: Table, settings: Settings, export: Export) -> str:
    """Of the times that state none, in rows that state none."""
    stated = "UTC" if export.in_utc else header_zone(table, export.plug_in)
    return table.settings.timezone or stated or settings.fleet.timezone or export.zone or settings.market.timezone


def _sessions(table: Table, settings: Settings, export: Export, charger: pd.Series | None) -> pd.DataFrame:
    limits, zone = settings.ingest, _zone(table, settings, export)
    table.findings.roles |= {table.header(name): role for role, name in export.columns().items() if table.has(name)}
    rows = read_names(table, export, charger)
    rows["plug_in"], rows["plug_out"] = read_stays(table, export, zone)
    hours = (rows["plug_out"] - rows["plug_in"]) / HOUR
    table.reject(hours < 0, "the session ends before it starts")
    table.reject(hours == 0, "the session ends as it starts")
    table.reject(
        hours > limits.max_stay_days * 24, f"the stay is over {limits.max_stay_days:g} days (ingest.max_stay_days)"
    )
    record = _ungrouped(names(table, export.record)) if table.has(export.record) else None
    rows = rows.assign(**read_energy(table, export))
    repeats = earlier_stops(table, export, rows, record) if export.untidy else None
    if "meter_start" in rows:
        rows["energy_kwh"] = by_the_meter(table, export, rows if repeats is None else rows[~repeats])
        rows = rows.drop(columns=["meter_start", "meter_end"])
    power = amount(
        table, export.power_kw, limits.max_power_kw, "ingest.max_power_kw", kilo_scale_of(table, export.power_kw)
    )
    battery = amount(table, export.battery_kwh, np.inf, "", kilo_scale_of(table, export.battery_kwh))
    table.reject_cells(
        ~(power > 0) & (rows["energy_kwh"] / np.maximum(hours, SHORTEST_STAY_HOURS) > limits.max_power_kw),
        export.energy_kwh if table.has(export.energy_kwh) else export.meter_end,
        f"in so short a stay takes over {limits.max_power_kw:g} kW (ingest.max_power_kw)",
    )
    rows = rows.assign(power_kw=power.where(power > 0), battery_kwh=battery.where(battery > 0))
    if record is not None:
        rows["record_id"] = record.where(record != "")
    rows = rows.assign(**read_extras(table, export, zone, rows))
    return rows if repeats is None else without(table, rows, repeats)


def _ungrouped(numbers: pd.Series) -> pd.Series:
    """Session 1234 saved as 1,234 is the same session, and not one at a second socket."""
    grouped = all_match(numbers, r"(?:[1-9]\d{0,2}(?:[,. ']\d{3})*)?")
    return numbers.str.replace(r"\D", "", regex=True) if grouped else numbers
