"""The columns of an export that no layout spells out, from the settings, the headers and the values."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from domain.settings import Settings
from domain.settings.ingest import SessionColumns
from warehouse.ingest.chargers import guess_times
from warehouse.ingest.chargers.export import Export
from warehouse.ingest.chargers.guess_times import Roles
from warehouse.ingest.chargers.rows import read_export
from warehouse.ingest.chargers.units import kilo_scale, names_offset, names_utc
from warehouse.ingest.chargers.values import Kind, Sample
from warehouse.ingest.chargers.words import Word, is_foreign, meaning, says
from warehouse.ingest.chargers.zones import zone_columns
from warehouse.ingest.formats.headers import key, position
from warehouse.ingest.formats.table import Table

_LABEL = Word.ID | Word.NAME | Word.SERIAL
_OF_A_SESSION = Word.SESSION | Word.CHARGING | Word.TOTAL
# What a charger's name may be the name of, from the outside in.
_LEVELS = (Word.SITE | Word.PLACE, Word.STATION, Word.DEVICE, Word.CHARGER, Word.POINT)
_ANY_LEVEL = Word.SITE | Word.PLACE | Word.STATION | Word.DEVICE | Word.CHARGER | Word.POINT
_NEEDED = {"charger": "the charger", "plug_in": "arrival", "plug_out": "departure", "energy_kwh": "energy"}
_NOTHING_KNOWN = Export((), (), ())


def missing(headers: Sequence[str], mapping: SessionColumns) -> list[str]:
    """The needed roles that no header suggests and the settings do not name."""
    given = _given(headers, mapping)
    suggested = {
        "charger": _chargers(headers),
        "plug_in": guess_times.arrivals(headers),
        "plug_out": given.keys() & {"plug_out_time", "duration"}
        or guess_times.departures(headers)
        or guess_times.durations(headers),
        "energy_kwh": _energies(headers) or given.keys() >= {"meter_start", "meter_end"} or _meters(headers),
    }
    return [role for role in _NEEDED if role not in given and not suggested[role]]


def may_hold_sessions(headers: Sequence[str], mapping: SessionColumns) -> bool:
    """Whether the values are worth a look, although the headers do not tell."""
    return "energy_kwh" not in missing(headers, mapping) or bool(_foreign_energies(headers) or _evcc(headers))


def holds_sessions(table: Table) -> bool:
    return bool(len(table)) and not _lacking(_guess(table, _given(table.names, table.settings.columns))[0])


def how_to_map(roles: Sequence[str]) -> str:
    lines = "".join(f'\n  {role} = "its header"' for role in roles)
    wanted = ", ".join(_NEEDED[role] for role in roles)
    return f"no column was found for {wanted}. Name them in fleetbid.toml:\n  [ingest.columns]{lines}"


def read_guessed(table: Table, settings: Settings, known: Export = _NOTHING_KNOWN) -> pd.DataFrame:
    """`known` is what a platform is known to write. The other columns are guessed."""
    given = _given(table.names, settings.ingest.columns)
    fixed = {
        role: table.names[at]
        for role, name in known.columns().items()
        if (at := position(table.names, name)) is not None
    }
    roles, rivals = _guess(table, fixed | given)
    if lacking := _lacking(roles):
        either = f"{' and '.join(name.strip() for name in rivals)} disagree, so " * bool(rivals)
        raise table.refusal(f"{either}{how_to_map(lacking)}")
    if known is _NOTHING_KNOWN and (guessed := [f"{r} = {n.strip()}" for r, n in roles.items() if r not in given]):
        table.warn(f"Columns were guessed: {'; '.join(guessed)}. [ingest.columns] overrides them.")
    if charging := guess_times.only_charging(roles):
        table.warn(
            f"The stay rests on {' and '.join(name.strip() for name in charging)}, which times the charging. Cars stay "
            "longer than they charge, so flexibility will be understated. Export the plug times if you can."
        )
    arrival = f"{roles['plug_in']} {roles.get('plug_in_time', '')}".strip()
    if names_offset(arrival) and not settings.ingest.timezone:
        table.warn(
            f"The offset in {arrival} is not read. Times without an offset are taken as {settings.fleet_timezone} "
            "(fleet.timezone)."
        )
    if "charger" not in roles and not settings.ingest.charger and known is _NOTHING_KNOWN:
        _refuse_unread_names(table, roles)
    fields: dict[str, Any] = dict.fromkeys(known.columns(), ()) | _name_parts(table.names, roles, known) | roles
    return read_export(
        table, settings, replace(known, in_utc=known.in_utc or names_utc(arrival), untidy=True, **fields)
    )


def _given(headers: Sequence[str], mapping: SessionColumns) -> Roles:
    places = {role: position(headers, name) for role, name in mapping.model_dump().items() if name}
    return {role: headers[place] for role, place in places.items() if place is not None}


def _lacking(roles: Roles) -> list[str]:
    has = {
        "plug_in": "plug_in" in roles,
        "plug_out": roles.keys() & {"plug_out", "plug_out_time", "duration"},
        "energy_kwh": "energy_kwh" in roles or roles.keys() >= {"meter_start", "meter_end"},
    }
    return [role for role in has if not has[role]]


def _guess(table: Table, given: Roles) -> tuple[Roles, list[str]]:
    """Each role's header, and any headers between which only the user can choose."""
    sample = Sample(table)
    given = _evcc(table.names) | given
    times, rivals = guess_times.time_roles(table.names, sample, given)
    free = [name for name in table.names if name not in (given | times).values()]
    chargers = _chargers(free)
    filled = [name for name in chargers if sample.kind(name) != Kind.EMPTY]
    energies = [] if "energy_kwh" in given else _energies(free) or _foreign_energies(free)
    energies = [name for name in energies if sample.kind(name) != Kind.EMPTY] or energies
    if not all(_agree(sample.numbers(energies[0]), sample.numbers(name)) == 1 for name in energies[1:]):
        rivals, energies = [*rivals, *energies], []
    candidates = {"charger": filled or chargers, "energy_kwh": energies} | _optional(free)
    roles = {role: _first(names) for role, names in candidates.items() if names} | times | given
    return (_meter_roles(free, sample, roles) | zone_columns(free) | roles), rivals


def _first(headers: Sequence[str]) -> str:
    """Of headers that say the same, an id is steadier than a name."""
    alike = [name for name in headers if meaning(name) & ~_LABEL == meaning(headers[0]) & ~_LABEL]
    return min(alike, key=lambda name: not key(name).endswith("id"))


def _level(header: str) -> int | None:
    if not says(header, _ANY_LEVEL, may=Word.CHARGING | Word.CAR | _LABEL):
        return None
    meant = meaning(header) if meaning(header) & Word.CHARGING else meaning(header) & ~Word.POINT
    levels = [level for level, words in enumerate(_LEVELS) if meant & words]
    return None if not levels else 0 if levels[0] == 0 else levels[-1]


def _chargers(headers: Sequence[str]) -> list[str]:
    """The best first: a charger before a station or a device, an id before a name, then the innermost."""

    def rank(name: str) -> tuple[bool, bool, int]:
        return not meaning(name) & (Word.CHARGING | Word.CHARGER), not key(name).endswith("id"), -(_level(name) or 0)

    serials = [name for name in headers if says(name, Word.SERIAL, may=Word.ID)]
    return sorted((name for name in headers if _level(name)), key=rank) + serials


def _name_parts(headers: Sequence[str], roles: Roles, known: Export) -> dict[str, tuple[str, ...]]:
    """The other columns that name a charger, or what holds it, or what it holds."""
    if known.aliases or known.inner:
        return {"outer": (roles["site"],) if "site" in roles else ()}
    main = roles.get("charger", "")
    own = _level(main) or len(_LEVELS)
    levels = {name: _level(name) for name in headers if name not in (main, roles.get("connector"))}
    at = [[name for name in levels if levels[name] == level] for level in range(len(_LEVELS))]
    at[0] = [roles["site"]] if "site" in roles else at[0]
    serials = [name for name in _chargers(list(levels)) if not _level(name)]
    return {
        "outer": tuple(_first(names) for names in at[:own] if names),
        "aliases": (*(name for name in levels if levels[name] == own), *serials),
        "inner": tuple(_first(names) for names in at[own + 1 :] if names),
    }


def _energies(headers: Sequence[str]) -> list[str]:
    """The headers that say energy; else those that say only kWh; else, beside a charger, a volume."""
    may = _OF_A_SESSION | Word.KWH | Word.VOLUME
    return (
        [name for name in headers if says(name, Word.ENERGY, may=may)]
        or [name for name in headers if says(name, Word.KWH, may=may | Word.POWER) or key(name) == "elkwh"]
        or [name for name in headers if says(name, Word.VOLUME, may=may) and _chargers(headers)]
    )


def _foreign_energies(headers: Sequence[str]) -> list[str]:
    """Unknown words with the unit kWh or Wh, which is no price per kWh."""
    unit = r"(?i)(?!.*(?:/|\bper\b|[€$£%])).*[\s_(\[]k?wh[)\]]?\s*"
    return [name for name in headers if is_foreign(name) and re.fullmatch(unit, name)]


def _meters(headers: Sequence[str]) -> Roles:
    amount = Word.VALUE | Word.KWH | Word.ENERGY
    for needed in (Word.METER, amount):
        starts, ends = (
            [name for name in headers if says(name, needed, side, may=amount | _OF_A_SESSION)]
            for side in (Word.START, Word.END)
        )
        if starts and ends:
            return {"meter_start": starts[0], "meter_end": ends[0]}
    return {}


def _meter_roles(headers: Sequence[str], sample: Sample, roles: Roles) -> Roles:
    """Columns that do not say meter could be a battery's content, so beside an energy they must mostly match it."""
    meters = _meters(headers)
    if not meters or "energy_kwh" not in roles or meaning(meters["meter_start"]) & Word.METER:
        return meters
    measured = sample.numbers(meters["meter_end"]) - sample.numbers(meters["meter_start"])
    return meters if _agree(measured, sample.numbers(roles["energy_kwh"])) >= 0.5 else {}


def _agree(one: np.ndarray, other: np.ndarray) -> float:
    """The share of rows in which two amounts are the same to a percent, in kWh or Wh."""
    both = ~np.isnan(one + other)
    same = (np.isclose(one[both], other[both] * scale, rtol=0.01, atol=0.01) for scale in (1, 1e3, 1e-3))
    return max(float(rows.mean()) for rows in same) if both.any() else 0.0


def _optional(headers: Sequence[str]) -> dict[str, list[str]]:
    def saying(*needed: Word, may: Word) -> list[str]:
        return [name for name in headers if says(name, *needed, may=may)]

    power = Word.POWER | Word.KW
    return {
        "connector": saying(Word.CONNECTOR, may=_LABEL),
        "power_kw": saying(power, Word.MOST | Word.CHARGER, may=Word.CHARGING | Word.SESSION)
        or [name for name in headers if key(name) in ("powerkw", "powerw")],
        "battery_kwh": [name for name in saying(Word.BATTERY, may=Word.KWH | Word.CAR) if key(name) != "battery"],
        "declared_plug_out": saying(Word.DECLARED, Word.PLUG_OUT | Word.END, may=Word.DATE | Word.TIME)
        or [name for name in headers if key(name) == "readyby"],
        "declared_kwh": saying(Word.DECLARED, Word.ENERGY | Word.KWH, may=Word.DECLARED),
        "site": saying(Word.SITE, may=_LABEL)
        or [name for name in headers if re.fullmatch("location(id|name)", key(name))],
        "still_drawing": [name for name in headers if key(name) == "stilldrawing"],
        "record": saying(Word.SESSION, Word.ID, may=Word.CHARGING),
    }


def _evcc(headers: Sequence[str]) -> Roles:
    """evcc translates its headers into some thirty languages, and keeps their order and units."""
    units = [re.sub(r".*\(|\)\s*", "", name).casefold() for name in headers[5:9]]
    if len(units) < 4 or units[0] not in ("km", "км") or len(set(units[1:])) > 1 or "(" not in headers[8]:
        return {}
    if kilo_scale(headers[8]) not in (None, 1) or _level(headers[0]) or guess_times.arrivals(headers[1:]):
        return {}
    places = {"plug_in": 0, "plug_out": 1, "charger": 2, "meter_start": 6, "meter_end": 7, "energy_kwh": 8}
    return {role: headers[place] for role, place in places.items()}


def _refuse_unread_names(table: Table, roles: Roles) -> None:
    """Before a file counts as one charger's, no column of unknown meaning may tell chargers apart."""
    sample = Sample(table)
    for name in table.names:
        is_text = name not in roles.values() and is_foreign(name) and sample.kind(name) == Kind.TEXT
        if is_text and len(set(sample.text(name).to_pylist()) - {""}) > 1:
            raise table.refusal(
                f"no column was found for the charger. If it is {name.strip()}, set ingest.columns.charger to that. "
                "If the file is about one charger, name it in ingest.charger."
            )
