"""Sessions from an export's rows, without the dirt."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from domain.fleet.sessions import SHORTEST_STAY_HOURS
from domain.settings import Settings
from domain.timegrid import HOUR
from warehouse.db.loaded_tables import EXTRA_NAMES
from warehouse.ingest.chargers.cells import amount, kilo_scale_of, names
from warehouse.ingest.chargers.export import Export
from warehouse.ingest.chargers.extras import read_extras
from warehouse.ingest.chargers.stays import read_stays
from warehouse.ingest.chargers.units import KILO_PER, kilo_scale
from warehouse.ingest.formats.table import Table
from warehouse.ingest.plain import read_known_at

_ENOUGH_TO_JUDGE_UNIT = 3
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
    """A charger export's sessions. `charger` gives names where no single column does."""
    mapped = _mapped(table)
    export = replace(export, **mapped)
    rows = _sessions(table, settings, export, None if "charger" in mapped else charger)
    closed = rows["plug_out"].notna()
    table.reject(closed & (rows["energy_kwh"] == 0), "no energy was delivered")
    table.reject(closed & rows["energy_kwh"].isna(), f"{table.header(export.energy_kwh)} is empty")
    return rows


def read_own_layout(table: Table, settings: Settings) -> pd.DataFrame:
    """Sessions in fleetbid's own columns, given by metered energy or by the battery's content."""
    mapped = {role: name for role, name in _mapped(table).items() if role in EXTRA_NAMES}
    rows = _sessions(table, settings, replace(_OWN, **mapped), None)
    for name in ("power_kw", "battery_kwh"):
        if table.has(name):
            table.reject(table.numbers(name) == 0, f"{name} is zero. Leave it empty to have it inferred")
    for name in ("arrival_kwh", "required_kwh"):
        rows[name] = amount(table, name, settings.ingest.max_session_kwh, "ingest.max_session_kwh")
        table.reject_cells(rows[name] > rows["battery_kwh"] * (1 + 1e-9), name, "is more than battery_kwh")
    stated = rows["energy_kwh"].notna() | (rows["arrival_kwh"] + rows["required_kwh"]).notna()
    table.reject(rows["plug_out"].notna() & ~stated, "it needs energy_kwh, or both arrival_kwh and required_kwh")
    if (known_at := read_known_at(table, settings.fleet_timezone)) is not None:
        rows["known_at"] = known_at
    return rows


def _mapped(table: Table) -> dict[str, Any]:
    return {role: name for role, name in table.settings.columns.model_dump().items() if name and table.has(name)}


def _sessions(table: Table, settings: Settings, export: Export, charger: pd.Series | None) -> pd.DataFrame:
    limits = settings.ingest
    charger = names(table, export.charger) if charger is None else charger
    table.reject(charger == "", f"{table.header(export.charger)} is empty")
    if table.has(export.connector):
        connector = names(table, export.connector)
        charger = charger.where(connector == "", charger + "/" + connector)
    zone = "UTC" if export.in_utc else settings.fleet.timezone or export.zone or settings.market.timezone
    plug_in, plug_out = read_stays(table, export, zone)
    hours = (plug_out - plug_in) / HOUR
    table.reject(hours < 0, "the session ends before it starts")
    table.reject(hours == 0, "the session ends as it starts")
    table.reject(
        hours > limits.max_stay_days * 24, f"the stay is over {limits.max_stay_days:g} days (ingest.max_stay_days)"
    )
    energy = amount(
        table, export.energy_kwh, limits.max_session_kwh, "ingest.max_session_kwh", _energy_scale(table, export)
    )
    power = amount(
        table, export.power_kw, limits.max_power_kw, "ingest.max_power_kw", kilo_scale_of(table, export.power_kw)
    )
    battery = amount(table, export.battery_kwh, np.inf, "", kilo_scale_of(table, export.battery_kwh))
    table.reject_cells(
        ~(power > 0) & (energy / np.maximum(hours, SHORTEST_STAY_HOURS) > limits.max_power_kw),
        export.energy_kwh,
        f"in so short a stay takes over {limits.max_power_kw:g} kW (ingest.max_power_kw)",
    )
    rows = pd.DataFrame({"charger": charger, "plug_in": plug_in, "plug_out": plug_out, "energy_kwh": energy})
    rows = rows.assign(power_kw=power.where(power > 0), battery_kwh=battery.where(battery > 0))
    if table.has(export.record):
        record = _ungrouped(names(table, export.record))
        rows["record_id"] = record.where(record != "")
    return rows.assign(**read_extras(table, export, zone, rows))


def _ungrouped(numbers: pd.Series) -> pd.Series:
    """Session 1234 saved as 1,234 is the same session, and not one at a second socket."""
    grouped = numbers.str.fullmatch(r"(?:[1-9]\d{0,2}(?:[,. ']\d{3})*)?").all()
    return numbers.str.replace(r"\D", "", regex=True) if grouped else numbers


def _energy_scale(table: Table, export: Export) -> float:
    if not table.has(export.energy_kwh):
        return 1.0
    if table.settings.energy_unit:
        return KILO_PER[table.settings.energy_unit]
    header = table.header(export.energy_kwh)
    scale = kilo_scale(header)
    sample = table.where(np.arange(len(table)) % (len(table) // 10_000 + 1) == 0) if len(table) > 10**5 else table
    values = sample.numbers(export.energy_kwh)
    typical = values[values > 0].median()
    if (values > 0).sum() < _ENOUGH_TO_JUDGE_UNIT or typical * (scale or 1) <= table.settings.max_session_kwh:
        return scale or 1.0
    if scale:
        raise table.refusal(
            f"a typical {header} is {typical:,.0f}, which looks like Wh. If it is, set ingest.energy_unit = Wh; "
            "if not, raise ingest.max_session_kwh."
        )
    table.warn(f"{header} was read as Wh, since a typical value is {typical:,.0f}. ingest.energy_unit overrides this.")
    return KILO_PER["Wh"]
