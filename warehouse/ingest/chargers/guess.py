"""The columns of an export that no layout knows, from the settings and from names in common use."""

import re
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from domain.settings import Settings
from domain.settings.ingest import SessionColumns
from warehouse.ingest.chargers.export import Export
from warehouse.ingest.chargers.rows import read_export
from warehouse.ingest.chargers.units import names_offset, names_utc
from warehouse.ingest.formats.headers import key, position
from warehouse.ingest.formats.table import Table

# Patterns are matched against headers without case, accents, spaces or punctuation; earlier ones are preferred.
# No pattern matches a card, a driver or a vehicle's plate.
_ID = "(?:id|uid|identifier|identity|name|no|nr|number|nummer|code|ref|serial|serialnumber)"
_POINT = (
    "(?:charger|charge?(?:ing)?(?:point|box|station)|cp|evse|ladepunkt|ladestation|ladesaule|wallbox|laadpunt|laadpaal"
    "|lader|laddare|laddpunkt|ladestander|borne|pointdecharge|pdc|cargador|puntoderecarga|colonnina)"
)
_OF = "(?:session|transaction|charge|charging|connection|event|lade|laad|local|utc)?"
_ZONE = "(?:utc|gmt|local|localtime)?"
_DATE = "(?:date|day|datum|dato|fecha|data)"
_TIME = "(?:time|zeit|uhrzeit|tijd|tid|heure|hora|ora)"
_STAMP = "(?:datetime|dateandtime|timestamp|at|ts|dt|zeitpunkt|tidspunkt|dateheure|datumtijd)?"
_PLUG_IN = "(?:plugin|pluggedin|connect|connected|connection|arrival|arrive|arrived|ankunft|ankomst|arrivee)"
_START = "(?:start|started|begin|beginn|anfang|debut|inicio|inizio|from|von|fra)"
_PLUG_OUT = "(?:plugout|pluggedout|unplug|unplugged|disconnect|disconnected|disconnection|departure|depart|abfahrt)"
_END = "(?:end|ended|stop|stopped|finish|finished|ende|eind|einde|slut|slutt|fin|fine|to|bis|til)"
_ENERGY = "(?:energy|energie|energi|energia|consum|consumption|verbrauch|verbruik|forbruk|forbrug|lademenge|consumo)"
_ENERGY_UNIT = "(?:in)?(?:kwh|wh|mwh)"
_DONE = "(?:delivered|charged|consumed|provided|used|geladene?|geladen|delivree|consommee)?"
_TIME_UNIT = "(?:in)?(?:hhmmss|hhmm|h|hours|hrs|min|mins|minutes|minuten|s|sec|secs|seconds)?"
_DECLARED = "(?:declared|requested|planned|expected|desired|target)"
_PATTERNS = {
    "charger": (f"{_POINT}{_ID}?|id{_POINT}", f"(?:station|device|estacion){_ID}?"),
    "connector": (f"(?:connector|socket|port|outlet|plug|anschluss|connecteur){_ID}?",),
    "energy_kwh": (
        f"(?:total)?{_OF}{_DONE}{_ENERGY}{_DONE}(?:{_ENERGY_UNIT})?",
        f"(?:total|el|volume)?{_DONE}{_ENERGY_UNIT}{_DONE}(?:total)?",
    ),
    "power_kw": ("(?:max|maximum|rated|peak|charger)(?:charging)?(?:power|leistung|effekt)(?:kw|w)?|power(?:kw|w)",),
    "battery_kwh": ("battery(?:size|capacity)(?:kwh|wh)?|batterykwh",),
    "duration": (
        f"(?:plugin|connection|connected|session|total)(?:duration|time){_TIME_UNIT}",
        f"(?:duration|dauer|duur|duree|varighet|varighed|duracion){_TIME_UNIT}",
    ),
    "declared_plug_out": (f"{_DECLARED}(?:{_PLUG_OUT}|{_END})(?:time|{_STAMP})|readyby",),
    "declared_kwh": (f"{_DECLARED}(?:{_ENERGY}|{_ENERGY_UNIT})+|(?:{_ENERGY}|kwh|wh){_DECLARED}(?:{_ENERGY_UNIT})?",),
    "site": (f"(?:site|depot|standort){_ID}?", "location(?:id|name)"),
    "still_drawing": ("stilldrawing",),
    "record": ("(?:session|transaction|cdr|sdr)(?:id|no|number)",),
}
_NEEDED = {"charger": "the charger", "plug_in": "arrival", "plug_out": "departure", "energy_kwh": "energy"}


def guess(headers: Sequence[str], mapping: SessionColumns) -> dict[str, str]:
    """The header for each role that is mapped, or that exactly one header suggests."""
    roles = {role: name for role, name in mapping.model_dump().items() if name and position(headers, name) is not None}
    free = [header for header in headers if key(header) not in map(key, roles.values())]
    for role, events in (("plug_in", (_PLUG_IN, _START)), ("plug_out", (_PLUG_OUT, _END))):
        day, clock = _moment(free, events)
        if role in roles:
            clock = clock if re.search(_DATE, key(roles[role])) and not re.search(_TIME, key(roles[role])) else None
        elif not day and f"{role}_time" not in roles:
            day = _only(free, [_DATE]) if role == "plug_in" and clock else None
            # "Start time" and "End time" are whole stamps, unless they share a column "Date".
            if not day and not (role == "plug_out" and re.fullmatch(_DATE, key(roles.get("plug_in", "")))):
                day, clock = clock, None
        roles = {name: header for name, header in ((role, day), (f"{role}_time", clock)) if header} | roles
    free = [header for header in free if header not in roles.values()]
    return {role: header for role, patterns in _PATTERNS.items() if (header := _only(free, patterns))} | roles


def missing(roles: dict[str, str]) -> list[str]:
    departs = {"plug_out"} if roles.keys() & {"plug_out_time", "duration"} else set()
    return [role for role in _NEEDED if role not in roles.keys() | departs]


def how_to_map(roles: dict[str, str]) -> str:
    lines = "".join(f'\n  {role} = "its header"' for role in missing(roles))
    wanted = ", ".join(_NEEDED[role] for role in missing(roles))
    return f"no column was found for {wanted}. Name them in fleetbid.toml:\n  [ingest.columns]{lines}"


def read_guessed(table: Table, settings: Settings) -> pd.DataFrame:
    roles = guess(table.names, settings.ingest.columns)
    mapped = settings.ingest.columns.model_dump()
    if guessed := [f"{role} = {name.strip()}" for role, name in roles.items() if mapped.get(role, name) != name]:
        table.warn(f"Columns were guessed: {'; '.join(guessed)}. [ingest.columns] overrides them.")
    arrival = f"{roles['plug_in']} {roles.get('plug_in_time', '')}".strip()
    zones = [name.strip() for name in table.names if re.search("timezone|zeitzone|^tz$", key(name))]
    if names_offset(arrival):
        zones.append(f"The offset in {arrival}")
    if zones:
        table.warn(
            f"{zones[0]} is not read. Times without an offset are taken as {settings.fleet_timezone} (fleet.timezone)."
        )
    return read_export(table, settings, replace(Export("", "", "", in_utc=names_utc(arrival)), **roles))  # type: ignore[arg-type]


def _moment(headers: Sequence[str], events: Sequence[str]) -> tuple[str | None, str | None]:
    """The headers of an event's stamp or date, and of its time."""
    for event in events:
        event = f"{_OF}{event}(?:plugin|plugout)?"
        whole = _only(headers, [f"{event}{_STAMP}{zone}|{_STAMP}{event}{zone}" for zone in ("utc", _ZONE)])
        day, clock = (
            _only(headers, [f"{event}{part}{zone}|{part}(?:de|of|di)?{event}{zone}" for zone in ("utc", _ZONE)])
            for part in (_DATE, _TIME)
        )
        if whole or day or clock:
            return (whole, None) if whole else (day, clock)
    return None, None


def _only(headers: Sequence[str], patterns: Sequence[str]) -> str | None:
    """The header that fits the first pattern that any fits. Between two that do, the user must choose."""
    for pattern in patterns:
        if found := [header for header in headers if re.fullmatch(pattern, key(header))]:
            with_id = [header for header in found if key(header).endswith("id")]
            return found[0] if len(found) == 1 else with_id[0] if len(with_id) == 1 else None
    return None
