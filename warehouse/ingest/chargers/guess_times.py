"""Which columns give the stay. Headers say what a column is about, and its values say whether it can be a time."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from warehouse.ingest.chargers.units import time_unit
from warehouse.ingest.chargers.values import Kind, Sample
from warehouse.ingest.chargers.words import Word, is_foreign, meaning, says
from warehouse.ingest.formats.stamps import parse_durations

Roles = dict[str, str]

_WHEN = Word.DATE | Word.TIME | Word.MINUTE | Word.UTC | Word.TIME_UNIT
_OF_WHAT = Word.SESSION | Word.CHARGING | Word.CAR | Word.CONNECTOR | Word.PLUG_IN | Word.CHARGER
_HOW_LONG = Word.DURATION | Word.TIME | Word.MINUTE | Word.TIME_UNIT | Word.TOTAL
# Stays that differ by less are the same stay, rounded or timed by another clock.
_SAME_STAY_SECONDS = 300


class About(IntEnum):
    """What a time is the time of, the best witness of the stay first."""

    PLUG = 0
    SESSION = 1
    CHARGING = 2
    RECORD = 3


def about(header: str) -> About:
    meant = meaning(header)
    if meant & (Word.PLUG_IN | Word.PLUG_OUT | Word.CONNECTOR):
        return About.PLUG
    if meant & Word.CHARGING and not meant & Word.SESSION:
        return About.CHARGING
    return About.RECORD if meant & Word.CREATED else About.SESSION


def arrivals(headers: Sequence[str]) -> list[str]:
    return [name for name in headers if says(name, Word.START | Word.PLUG_IN | Word.CREATED, may=_WHEN | _OF_WHAT)]


def departures(headers: Sequence[str]) -> list[str]:
    return [name for name in headers if says(name, Word.END | Word.PLUG_OUT, may=_WHEN | _OF_WHAT)]


def durations(headers: Sequence[str]) -> list[str]:
    """The time plugged in comes first, and the time spent charging last."""
    found = [
        name
        for name in headers
        if says(name, Word.DURATION, may=_HOW_LONG | _OF_WHAT)
        or says(name, Word.TIME, _OF_WHAT | Word.TOTAL, may=_HOW_LONG)
    ]
    return sorted(found, key=lambda name: (about(name), not meaning(name) & (Word.TOTAL | Word.SESSION)))


def time_roles(headers: Sequence[str], sample: Sample, given: Roles) -> tuple[Roles, list[str]]:
    """The roles of the stay that are not `given`, and the columns between which only the user can choose."""
    free = [name for name in headers if name not in given.values()]
    starts, ends = _starts(free, sample, given), departures(free)
    undirected = [name for name in free if says(name, Word.DATE | Word.TIME, may=_WHEN | Word.SESSION | Word.CHARGING)]
    days = [name for name in (*undirected, *starts) if _is_date(sample, name)]
    roles = _moment("plug_in", starts, sample, given, days[:1]) | given
    if "duration" not in given or "plug_out" in given:
        roles = _moment("plug_out", ends, sample, given, []) | roles
        if not _departs(roles) and (unended := [name for name in ends if _has_no_end(sample, name)]):
            roles["plug_out"] = unended[0]
    free = [name for name in free if name not in roles.values()]
    lengths = [name for name in durations(free) if sample.kind(name) not in (Kind.STAMP, Kind.EMPTY)]
    if lengths and (about(lengths[0]) != About.CHARGING or not _departs(roles)):
        roles.setdefault("duration", lengths[0])
    clocks = [name for name in undirected if sample.kind(name) == Kind.CLOCK and name not in lengths]
    if "plug_in" not in roles and days and len(clocks) == 1:
        roles |= {"plug_in": days[0], "plug_in_time": clocks[0]}
    unplaced = [name for name in free if (is_foreign(name) or name in undirected) and sample.kind(name) == Kind.STAMP]
    roles, doubts = _with_unplaced(sample, roles, unplaced, given)
    if not given.keys() & {"plug_out", "plug_out_time"} and _duration_is_the_stay(sample, roles):
        roles = {role: name for role, name in roles.items() if not role.startswith("plug_out")}
    # Where no values fit, the headers decide, so that each row is rejected for what it holds.
    for role, names in (("plug_in", starts), ("plug_out", [] if _departs(roles) or "duration" in roles else ends)):
        if role not in roles and not doubts and (left := [name for name in names if name not in roles.values()]):
            roles[role] = left[0]
    return {role: name for role, name in roles.items() if role not in given}, doubts


def _starts(headers: Sequence[str], sample: Sample, given: Roles) -> list[str]:
    """`Connected time` is a time of day only beside its counterpart, or where nothing else is the arrival."""
    starts = arrivals(headers)
    lengths = [name for name in durations(starts) if sample.kind(name) != Kind.STAMP]
    counterparts = [*departures(headers), *(name for name in starts if meaning(name) & Word.DATE)]
    if any(about(name) == About.PLUG for name in counterparts) or ("plug_in" not in given and lengths == starts):
        return starts
    return [name for name in starts if name not in lengths]


def _has_no_end(sample: Sample, header: str) -> bool:
    """Whether a column of departures has only sessions that are open, or end at midnight."""
    return sample.kind(header) == Kind.EMPTY or (
        sample.kind(header) == Kind.DATE and bool(sample.stamps(header).has_clock.any())
    )


def _with_unplaced(sample: Sample, roles: Roles, stamps: list[str], given: Roles) -> tuple[Roles, list[str]]:
    """Stamps under headers that say nothing take the roles that are left, by their order in time."""
    if "plug_in" not in roles:
        if len(stamps) == 1 and (_departs(roles) or "duration" in roles):
            return roles | {"plug_in": stamps[0]}, []
        return roles | ({} if _departs(roles) else _in_order(sample, stamps)), []
    stamps = list(filter(is_foreign, stamps))
    if _departs(roles):
        return (roles, []) if given.keys() & {"plug_in", "plug_out"} else _widened(sample, roles, stamps)
    later = [name for name in stamps if _follows(sample, roles["plug_in"], name)]
    if "duration" not in roles:
        return roles | ({"plug_out": later[0]} if len(later) == 1 else {}), []
    # The duration may be the time spent charging, and the stamp the departure.
    rivals = [name for name in later if _excess(sample, roles, name) < -_SAME_STAY_SECONDS]
    if not rivals or "duration" in given or "plug_in_time" in roles:
        return roles, []
    return {role: name for role, name in roles.items() if role != "duration"}, [*rivals, roles["duration"]]


def _widened(sample: Sample, roles: Roles, stamps: list[str]) -> tuple[Roles, list[str]]:
    """Two stamps that enclose the charging are the plug times. Around a session's times, they only may be."""
    wider = _in_order(sample, stamps)
    if not wider or roles.keys() & {"plug_in_time", "plug_out_time"} or about(roles["plug_in"]) == About.PLUG:
        return roles, []
    before = _seconds_between(sample, wider["plug_in"], roles["plug_in"])
    after = _seconds_between(sample, roles["plug_out"], wider["plug_out"])
    if (np.fmin(before, after) < -_SAME_STAY_SECONDS).any() or not (before + after > _SAME_STAY_SECONDS).any():
        return roles, []
    if only_charging(roles):
        return roles | wider, []
    return {role: name for role, name in roles.items() if role not in wider}, [roles["plug_in"], wider["plug_in"]]


def only_charging(roles: Roles) -> list[str]:
    """The columns that give the stay by the flow of power."""
    end = roles.get("plug_out") or roles.get("plug_out_time") or roles["duration"]
    return [name for name in (roles.get("plug_in_time", roles["plug_in"]), end) if about(name) == About.CHARGING]


def _departs(roles: Roles) -> bool:
    return "plug_out" in roles or "plug_out_time" in roles


def _is_date(sample: Sample, header: str) -> bool:
    return sample.kind(header) == Kind.DATE and not says(header, Word.TIME, may=_HOW_LONG | _OF_WHAT)


def _moment(role: str, headers: Sequence[str], sample: Sample, given: Roles, shared_day: list[str]) -> Roles:
    """A whole stamp, or else a date with its time of day. A departure's time of day may stand alone."""
    if role in given and sample.kind(given[role]) != Kind.DATE:
        return {}
    for subject in About:
        mine = sorted((name for name in headers if about(name) == subject), key=lambda n: not meaning(n) & Word.UTC)
        whole = [name for name in mine if sample.kind(name) == Kind.STAMP and role not in given]
        if whole:
            spare = [name for name in headers if subject < about(name) < About.RECORD]
            spare = [name for name in spare if role == "plug_in" and sample.kind(name) == Kind.STAMP]
            return {role: whole[0]} | ({"charging_start": min(spare, key=about)} if spare else {})
        days = [given[role]] if role in given else [name for name in mine if _is_date(sample, name)] or shared_day
        times = [name for name in mine if sample.kind(name) in (Kind.CLOCK, Kind.NUMBER)]
        minutes = [name for name in times if meaning(name) & Word.MINUTE]
        clocks = [name for name in times if name not in minutes and _is_clock(sample, name)]
        if f"{role}_time" in given:
            clocks = [given[f"{role}_time"]]
        if clocks and (days or role == "plug_out"):
            clock = min(clocks, key=lambda name: sample.kind(name) != Kind.CLOCK)
            found = {role: days[:1], f"{role}_time": [clock], f"{role}_minute": minutes}
            if sample.kind(clock) != Kind.NUMBER:
                del found[f"{role}_minute"]
            return {name: columns[0] for name, columns in found.items() if columns}
    return {}


def _is_clock(sample: Sample, header: str) -> bool:
    """A number is a time of day as an hour, as hhmm, or as a spreadsheet's fraction of a day."""
    return sample.kind(header) == Kind.CLOCK or not (sample.numbers(header) > 2400).any()


def _seconds_between(sample: Sample, start: str, end: str) -> np.ndarray:
    return (sample.stamps(end).wall - sample.stamps(start).wall) / np.timedelta64(1, "s")


def _follows(sample: Sample, start: str, end: str) -> bool:
    seconds = _seconds_between(sample, start, end)
    return start != end and bool((seconds > 0).sum() > (seconds <= 0).sum())


def _in_order(sample: Sample, stamps: list[str]) -> Roles:
    if len(stamps) != 2:
        return {}
    pairs = ((start, end) for start, end in (stamps, stamps[::-1]) if _follows(sample, start, end))
    return next(({"plug_in": start, "plug_out": end} for start, end in pairs), {})


def _excess(sample: Sample, roles: Roles, end: str) -> float:
    """By how many seconds the duration typically outlasts the time from the arrival to `end`. NaN if unknown."""
    header = roles["duration"]
    stated = parse_durations(sample.text(header))
    stated = np.where(np.isnan(stated), sample.numbers(header) * (time_unit(header)[0] or np.nan), stated)
    excess = stated - _seconds_between(sample, roles["plug_in"], end)
    return float(np.nanmedian(excess)) if np.isfinite(excess).any() else np.nan


def _duration_is_the_stay(sample: Sample, roles: Roles) -> bool:
    """Whether the end is only that of charging, while a duration tells how long the car stayed."""
    if not {"plug_in", "duration"} <= roles.keys() or not _departs(roles):
        return False
    end, length = roles.get("plug_out") or roles["plug_out_time"], roles["duration"]
    if about(end) == About.PLUG or (about(length) != About.PLUG and about(end) != About.CHARGING):
        return False
    if "plug_out_time" in roles:
        return about(end) == About.CHARGING and about(length) == About.PLUG
    return _excess(sample, roles, end) > _SAME_STAY_SECONDS
