"""The time zone of a session's times, where a column or a header names it, or the settings overrule all labels."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from zoneinfo import available_timezones

import numpy as np
import pyarrow as pa

from warehouse.ingest.chargers.words import Word, says
from warehouse.ingest.formats.cells import Bools, distinct, has_no_value
from warehouse.ingest.formats.headers import Name, key
from warehouse.ingest.formats.local_time import passes
from warehouse.ingest.formats.stamps import Stamps, Times, parse_clocks
from warehouse.ingest.formats.table import Table

# Each zone's abbreviations for winter and summer, then the names that people and Windows give it.
_NAMES = {
    "America/New_York": "est edt et eastern",
    "America/Chicago": "cst cdt ct central",
    "America/Denver": "mst mdt mt mountain",
    "America/Los_Angeles": "pst pdt pt pacific",
    "Europe/Berlin": "cet cest cetcest mezmesz weurope romance centraleurope centraleuropean",
    "Europe/Helsinki": "eet eest fle eeurope easterneuropean",
}
_BY_NAME = {name: zone for zone, names in _NAMES.items() for name in names.split()[2:]}
_SEASONS = {name: (zone, names.split()[:2]) for zone, names in _NAMES.items() for name in names.split()[:2]}


def zone_columns(headers: Sequence[str]) -> dict[str, str]:
    """`plug_in_zone` and `plug_out_zone`, where a header names them."""
    may = Word.TIME | Word.DATE | Word.UTC | Word.SESSION | Word.CHARGING | Word.NAME | Word.ID
    holder = Word.SITE | Word.PLACE | Word.STATION | Word.CHARGER | Word.POINT | Word.DEVICE
    starts, ends = (
        [name for name in headers if says(name, Word.ZONE, side, may=may)]
        for side in (Word.START | Word.PLUG_IN, Word.END | Word.PLUG_OUT)
    )
    # A bare "Zone" is a part of a car park, and a bare "Offset" could be anything.
    shared = [
        name
        for name in headers
        if says(name, Word.ZONE, may=may | holder)
        and not re.fullmatch("(?!.*(?:time|zeit|ti[dj]|utc|gmt)).*(?:zone|offset).*", key(name))
    ]
    found = {"plug_in_zone": starts or shared, "plug_out_zone": ends}
    return {role: names[0] for role, names in found.items() if names}


def header_zone(table: Table, column: Name) -> str | None:
    """The zone in a header such as `Start (Pacific Time)`."""
    remark = table.has(column) and not table.settings.timezone and re.search(r"[(\[](.*)[)\]]", table.header(column))
    if not remark:
        return None
    return _named(remark[1]) or (_SEASONS[key(remark[1])][0] if key(remark[1]) in _SEASONS else None)


def zoned_passes(table: Table, stamps: Stamps, zone: str, column: Name) -> tuple[Times, Times]:
    """Like `passes`. `ingest.timezone` comes first, then a stamp's own offset, the row's zone, and last `zone`."""
    if true_zone := table.settings.timezone:
        if table.has(column) or not np.isnan(stamps.offset_seconds).all():
            table.warn(f"Times were read on the clock of {true_zone}, whatever their label says (ingest.timezone).")
        return passes(replace(stamps, offset_seconds=np.full(len(table), np.nan)), true_zone)
    early, late = passes(stamps, zone)
    if not table.has(column):
        return early, late
    labels, codes = distinct(table.arrow_text(column))
    bare = np.isnan(stamps.offset_seconds) & ~np.isnat(stamps.wall) & ~has_no_value(labels)[codes]
    offsets = parse_clocks(pa.array([f"0:00 {label.strip('()')}" for label in labels.to_pylist()], pa.string()))[1]
    shown = {key(label) for label in labels.to_pylist()}
    known = np.zeros(len(labels), bool)
    for code in np.unique(codes[bare]):
        label = labels[code].as_py()
        if np.isnan(offsets[code]) and not _named(label):
            continue
        known[code], rows = True, bare & (codes == code)
        clock = _named(label) or _clock_despite(table, label, shown, stamps[rows], offsets[code], rows)
        part = stamps[rows] if clock else replace(stamps[rows], offset_seconds=np.full(rows.sum(), offsets[code]))
        early[rows], late[rows] = passes(part, clock or zone)
    table.reject_cells(bare & ~known[codes], column, "is no known time zone. Set ingest.timezone")
    return early, late


def _clock_despite(table: Table, label: str, shown: set[str], stamps: Stamps, offset: float, rows: Bools) -> str | None:
    """The zone that an abbreviation stands for, in a file that keeps it all year: MDT in January, CET in July."""
    zone, seasons = _SEASONS.get(key(label), ("", []))
    if not zone or set(seasons) <= shown:
        return None
    literal = replace(stamps, offset_seconds=np.full(len(stamps.wall), offset)).stated_utc
    early, late = passes(stamps, zone)
    out_of_season = (literal != early) & (literal != late)
    if not out_of_season.any():
        return None
    if key(label) == seasons[0] and zone.startswith("America"):  # Arizona and Panama do keep it all year
        cause = f"{label} in summer may mean the local clock or standard time. Set ingest.timezone, perhaps to {zone}."
        raise table.refusal(cause, int(np.flatnonzero(rows)[out_of_season.argmax()]))
    table.warn(f"{label} stands beside times of the other season, so it was read as the clock of {zone}.")
    return zone


def _named(label: str) -> str | None:
    if "/" in label and (zone := _zones_by_key().get(key(label))):
        return zone
    if key(label) == "gmtstandardtime":
        return "Europe/London"
    words = re.sub(r"(?:standard|daylight|prevailing)?time.*", "", key(re.sub(r"^\(.*?\)", "", label)))
    return "UTC" if words in ("utc", "coordinateduniversal") and not re.search(r"\d", label) else _BY_NAME.get(words)


@cache
def _zones_by_key() -> dict[str, str]:
    """Without Etc/GMT+1 and its like, whose sign a key loses."""
    return {key(zone): zone for zone in available_timezones() if not re.search(r"\d", zone)}
