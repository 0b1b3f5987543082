"""The charger exports that fleetbid knows by their headers."""

import hashlib
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from domain.settings import Settings
from warehouse.ingest.chargers import ocpi, platforms
from warehouse.ingest.chargers.export import Export
from warehouse.ingest.chargers.repeats import without_midnight_repeats
from warehouse.ingest.chargers.rows import read_export, read_own_layout
from warehouse.ingest.formats.table import Table
from warehouse.ingest.layout import Layout

LONDON = "Europe/London"


def _layout(name: str, export: Export) -> Layout:
    needed = (export.charger, export.plug_in, export.plug_in_time, export.plug_out, export.energy_kwh)
    return Layout(name, tuple(column for column in needed if column), partial(read_export, export=export))


DFT = Export(
    charger="CPID",
    connector=("Connector", "ConnectorID"),
    plug_in="StartDate",
    plug_in_time="StartTime",
    plug_out="EndDate",
    plug_out_time="EndTime",
    duration="PluginDuration",
    energy_kwh=("Energy", "EnergySupplied"),
    record="ChargingEvent",
    zone=LONDON,
    day_first=True,
)
DUNDEE_2017 = Export(
    charger="CP ID",
    connector="Connector",
    plug_in="Start Date",
    plug_in_time="Start Time",
    plug_out="End Date",
    plug_out_time="End Time",
    energy_kwh="Total kWh",
    site="Site",
    record="Charging event",
    zone=LONDON,
    day_first=True,
    swaps_dates=True,
)
DUNDEE_2021 = Export(
    charger="CP ID",
    connector=("Connector", "Connector ID"),
    plug_in="Start",
    plug_out="End",
    duration="Duration",
    energy_kwh=("Consum(kWh)", "Consumed(kWh)"),
    site="Site",
    record="SDR ID",
    zone=LONDON,
    day_first=True,
)
BOULDER = Export(
    charger="Station_Name",
    plug_in="Start_Date___Time",
    plug_out="End_Date___Time",
    duration="Total_Duration__hh_mm_ss_",
    energy_kwh="Energy__kWh_",
    zone="America/Denver",
    day_first=False,
)
ACN = Export(
    charger="stationID",
    plug_in="connectionTime",
    plug_out="disconnectTime",
    energy_kwh="kWhDelivered",
    # A driver may change these during the stay. Only the first entry was known at plug-in.
    declared_plug_out=("userInputs.0.requestedDeparture", "requestedDeparture"),
    declared_kwh=("userInputs.0.kWhRequested", "kWhRequested"),
    site="siteID",
    last_draw="doneChargingTime",
    record="sessionID",
    in_utc=True,
)
NORWAY = Export(
    charger="User_ID",
    plug_in="Start_plugin",
    plug_out="End_plugout",
    duration="Duration_hours",
    energy_kwh="El_kWh",
    site="Garage_ID",
    record="session_ID",
    zone="Europe/Oslo",
    day_first=True,
)
NORWAY_2024 = replace(
    NORWAY,
    plug_in="plugin_time",
    plug_out="plugout_time",
    duration="connection_time",
    energy_kwh="energy_session",
    site="location",
)


def _read_boulder(table: Table, settings: Settings) -> pd.DataFrame:
    """Stamps that end in +00 are UTC, whatever the zone column beside them says. Without it, either may hold.

    The later edition, which has `ObjectId2`, is on Boulder's clock.
    """
    stamps = table.stamps(BOULDER.plug_in, BOULDER.day_first)
    zoneless = np.isnan(stamps.offset_seconds) & ~np.isnat(stamps.wall)
    if zoneless.any() and not (settings.fleet.timezone or settings.ingest.timezone or table.has("ObjectId2")):
        cause = "the time has no offset, and may be UTC or local. Set fleet.timezone to UTC or America/Denver."
        raise table.refusal(cause, int(zoneless.argmax()))
    return read_export(table, settings, BOULDER)


def _read_norway(table: Table, settings: Settings, export: Export = NORWAY) -> pd.DataFrame:
    """A private charger is named after its user, so only a digest of that name is kept."""
    users = table.text("User_ID")
    digests = {user: hashlib.sha256(user.encode()).hexdigest()[:8] for user in users.unique()}
    charger = users.map(digests).astype("str")
    if table.has("Shared_ID"):
        charger = charger.where(table.is_empty("Shared_ID"), table.text("Shared_ID"))
    return read_export(table, settings, export, (table.text(export.site) + "/" + charger).where(users != "", ""))


def _read_own(table: Table, settings: Settings) -> pd.DataFrame:
    zone = settings.ingest.timezone or settings.fleet_timezone
    return without_midnight_repeats(table, read_own_layout(table, settings), zone, untidy=False)


OWN_SESSIONS = Layout("sessions", ("charger", "plug_in", "plug_out", ("energy_kwh", "arrival_kwh")), _read_own)
LAYOUTS = (
    _layout("UK DfT sessions", DFT),
    _layout("Dundee sessions (2017 layout)", DUNDEE_2017),
    _layout("Dundee sessions", DUNDEE_2021),
    replace(_layout("Boulder sessions", BOULDER), read=_read_boulder),
    _layout("ACN-Data sessions", ACN),
    Layout("Norwegian sessions", ("Garage_ID", "User_ID", "Shared_ID", "Start_plugin", "El_kWh"), _read_norway),
    Layout(
        "Norwegian sessions (2024 layout)",
        ("location", "user_id", "plugin_time", "plugout_time", "energy_session"),
        partial(_read_norway, export=NORWAY_2024),
    ),
    *platforms.LAYOUTS,
    *ocpi.LAYOUTS,
)
