"""Platforms and open data sets whose headers alone would mislead. What is not named here is guessed."""

from dataclasses import replace
from functools import partial

import pandas as pd

from domain.settings import Settings
from warehouse.ingest.chargers.export import Export
from warehouse.ingest.chargers.guess import read_guessed
from warehouse.ingest.chargers.rows import read_export
from warehouse.ingest.formats.headers import Name, absent
from warehouse.ingest.formats.table import Table
from warehouse.ingest.layout import Layout


def _platform(name: str, export: Export, *marks: Name) -> Layout:
    """`marks` tell the platform from others with the same arrival, departure and energy."""
    needed = (export.plug_in, export.plug_out, export.energy_kwh, *marks)
    return Layout(f"{name} sessions", tuple(filter(None, needed)), partial(read_guessed, known=export))


ZAPTEC = Export(
    "ChargerId", "StartDateTime", "Energy", "EndDateTime", record="Id", aliases=("DeviceId", "DeviceName"), in_utc=True
)
_OF_ZAPTEC = ("ChargerId", "DeviceId", "CommitMetadata", "CommitEndDateTime", "ExternallyEnded", "SignedSession")
EASEE = Export("chargerId", "carConnected", "kiloWattHours", "carDisconnected", record=("sessionId", "id"), in_utc=True)
MONTA = Export(
    "chargePointId",
    "cablePluggedInAt",
    "consumedKwh",
    "stoppedAt",
    charging_start="startedAt",
    record="id",
    in_utc=True,
)
EVCC = Export("loadpoint", "created", "chargedEnergy", "finished", record="id")
STEVE = Export(
    "chargeBoxId",
    ("startTimestamp", "Start Date/Time"),
    (),
    ("stopTimestamp", "Stop Date/Time"),
    meter_start="startValue",
    meter_end="stopValue",
    record=("transaction_pk", "Transaction ID", "id"),
    meter_unit="Wh",
    in_utc=True,
)
CHARGEPOINT = Export(
    (),
    "Start Date",
    "Energy (kWh)",
    "End Date",
    record="Plug In Event Id",
    aliases=("Station Name", "MAC Address"),
    day_first=False,
)
POWERFLEX = Export(
    ("Station Name", "EVSEID (PFID)"),
    "Session start",
    "kWh delivered",
    "Session end",
    inner=("EVSEID (PFID)",),
    day_first=False,
)
ELAAD = Export("ChargePoint", "UTCTransactionStart", "TotalEnergy", "UTCTransactionStop", day_first=True)
KOREA = Export("ChargerID", "StartDatetime", "Demand", "EndDatetime", zone="Asia/Seoul")
EPFL = Export("CCS", "Arrival", "Energy (Wh)", "Departure", record="Session", zone="Europe/Zurich", day_first=True)
GO_E = Export(
    "session_identifier",
    "start",
    "energy",
    "end",
    duration="seconds_total",
    meter_start="eto_start",
    meter_end="eto_end",
    power_kw="max_power",
    record="session_identifier",
    untidy=True,
    day_first=True,
)


def _read_go_e(table: Table, settings: Settings) -> pd.DataFrame:
    """A session's identifier begins with the charger's serial number."""
    return read_export(table, settings, GO_E, table.text(GO_E.record).str.replace("_.*", "", regex=True))


LAYOUTS = (
    replace(
        _platform("Zaptec", ZAPTEC, _OF_ZAPTEC),
        also=lambda headers: len(_OF_ZAPTEC) - len(absent(headers, _OF_ZAPTEC)) > 1,
    ),
    _platform("Easee", EASEE),
    _platform("Monta", MONTA, "chargePointId"),
    _platform("evcc", EVCC, "loadpoint"),
    _platform("SteVe", STEVE, "chargeBoxId", "startValue", "stopValue"),
    _platform("ChargePoint", CHARGEPOINT, "Station Name", "Start Time Zone"),
    _platform("PowerFlex", POWERFLEX, "EVSEID (PFID)"),
    _platform("ElaadNL", ELAAD),
    _platform("Korean", KOREA, "ChargerID", "ChargerCompany"),
    _platform("EPFL", EPFL, "CCS"),
    Layout("go-e sessions", ("session_identifier", "start", "end", "energy", "eto_start"), _read_go_e),
)
