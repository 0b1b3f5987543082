"""Whether what is loaded of a day is all that there will be."""

from datetime import date

import numpy as np
import pandas as pd
from duckdb import DuckDBPyConnection

from domain.market.rules import MarketRules
from domain.market.series import ENERGY
from domain.market.timetable import public_holidays
from domain.timegrid import DAY, HOUR, Floats
from warehouse.db.loaded_tables import SOLD_VERSIONS

SESSIONS = "sessions"
# A hole in a series is given up once the series has moved on for this long.
HOLE_DAYS = 30
# An open session that is older than this was never closed by its export.
OPEN_DAYS = 7
# A stretch without a session is a hole if the same weekday, over these weeks, had so many in it, and this share.
LIKE_WEEKS, HOLE_SESSIONS, HOLE_SHARE = 4, 20, 0.05
# After the last session of all, fewer show a hole: so many, or in a small fleet this share.
END_SESSIONS, END_SHARE = 12, 0.25
# A day is thin if it has under this share of the quietest like day's sessions, and that had so many.
THIN_SHARE, THIN_SESSIONS = 1 / 3, 30


def abandoned_series(con: DuckDBPyConnection, end: pd.Timestamp) -> frozenset[str]:
    """The series whose holes before `end` will not be filled.

    Their values reach `HOLE_DAYS` further, or the energy prices do and have been loaded for as long without them.
    """
    found = con.execute(
        f"""WITH reach AS (
            SELECT series, max(interval_end) >= $end + INTERVAL {HOLE_DAYS} DAY AS moved_on, max(loaded_at) AS loaded_at
            FROM {SOLD_VERSIONS} JOIN loads USING (load_id) GROUP BY series
        )
        SELECT series FROM reach WHERE moved_on OR loaded_at + INTERVAL {HOLE_DAYS} DAY
            <= (SELECT loaded_at FROM reach WHERE series = '{ENERGY}' AND moved_on)""",
        {"end": end},
    ).fetchall()
    return frozenset(name for (name,) in found)


def lacking_sessions(con: DuckDBPyConnection, rules: MarketRules, day: date) -> str:
    """Why the day's sessions look missing or cut off beside those of like days. Empty if they do not."""
    begins, ends = rules.day_begins(day), rules.day_begins(day + DAY)
    [(first, last_in, last_out, still_open)] = con.execute(
        f"""SELECT min(plug_in), max(plug_in), max(plug_out), count(*) FILTER (plug_out IS NULL AND plug_in < $ends
            AND plug_in >= (SELECT max(plug_in) FROM sessions) - INTERVAL {OPEN_DAYS} DAY) FROM sessions""",
        {"ends": ends},
    ).fetchall()
    if still_open:
        return f"{still_open:,} of them {'has' if still_open == 1 else 'have'} no plug-out yet"
    like = [each for each in _like_days(rules, day) if first and first < rules.day_begins(each + DAY)]
    if not like:
        return ""
    (arrivals, _), *earlier = _hours(con, rules, [day, *like])
    usual = np.median([len(each) for each, _ in earlier])
    edges = np.concatenate([[0], arrivals, [(ends - begins) / HOUR]])
    counts = np.array(
        [np.searchsorted(each, edges[1:]) - np.searchsorted(each, edges[:-1], "right") for each, _ in earlier]
    )
    counts[:, 0] = [np.searchsorted(each, edges[1]) for each, _ in earlier]
    least, at_end = max(HOLE_SESSIONS, HOLE_SHARE * usual), min(END_SESSIONS, END_SHARE * usual)
    holes = _usually(counts, least)
    if last_in < ends or not len(arrivals):
        holes[-1] = _usually(counts[:, -1], at_end)
    if holes.any():
        since, until = (_clock(rules, begins + edges[holes.argmax() + side] * HOUR) for side in (0, 1))
        return f"none begins from {since} to {until}" if len(arrivals) else "none begins that day"
    if (quietest := min(len(each) for each, _ in earlier)) >= THIN_SESSIONS and len(arrivals) < THIN_SHARE * quietest:
        return f"only {len(arrivals):,} begin that day, against a usual {usual:,.0f}"
    reach = (pd.Timestamp(last_out or last_in) - begins) / HOUR
    # Exports list a session once it has ended, so an early one lacks the cars that stayed on.
    if _usually(
        np.array([(departures > reach).sum() for _, departures in earlier]), max(END_SESSIONS, END_SHARE * usual)
    ):
        return f"none ends after {_clock(rules, last_out or last_in)}, so cars that stayed longer are lacking"
    return ""


def _like_days(rules: MarketRules, day: date) -> list[date]:
    """The same weekday of earlier weeks. A holiday, or a working day beside one, may be as quiet as a Sunday."""
    days = [day - 7 * weeks * DAY for weeks in range(1, LIKE_WEEKS + 1)]
    if any(day + offset * DAY in public_holidays(rules.holidays) for offset in (-1, 0, 1)):
        days += [each - (each.weekday() + 1) % 7 * DAY for each in days]
    return days


def _hours(con: DuckDBPyConnection, rules: MarketRules, days: list[date]) -> list[tuple[Floats, Floats]]:
    """For each day, the plug-ins in order and their plug-outs, in hours from its start."""
    found = con.execute(
        """SELECT position, (epoch(plug_in) - epoch(begins)) / 3600 AS arrival,
            coalesce((epoch(plug_out) - epoch(begins)) / 3600, 0) AS departure
        FROM (SELECT unnest(range($count)) AS position, unnest($begins) AS begins, unnest($ends) AS ends)
        JOIN (FROM sessions WHERE plug_in >= $since AND plug_in < $until) ON plug_in >= begins AND plug_in < ends
        ORDER BY ALL""",
        {
            "count": len(days),
            "begins": [rules.day_begins(day) for day in days],
            "ends": [rules.day_begins(day + DAY) for day in days],
            "since": rules.day_begins(min(days)),
            "until": rules.day_begins(max(days) + DAY),
        },
    ).fetchnumpy()
    owns = (np.asarray(found["position"]) == position for position in range(len(days)))
    return [(np.asarray(found["arrival"], float)[own], np.asarray(found["departure"], float)[own]) for own in owns]


def _usually(counts: np.ndarray, least: float) -> np.ndarray:
    """Whether most like days, which are the first axis, had at least so many, and at least one."""
    return np.asarray((counts >= max(least, 1)).mean(axis=0) > 0.5)


def _clock(rules: MarketRules, instant: pd.Timestamp) -> str:
    return f"{pd.Timestamp(instant).tz_convert(rules.timezone):%Y-%m-%d %H:%M}"
