"""Forecasts that belong to no run: their rows, and reading them back."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import pandas as pd
from duckdb import DuckDBPyConnection

from domain.scenarios import ScenarioSet
from domain.settings import Settings
from warehouse.db import result_tables as tables
from warehouse.db import result_views
from warehouse.db.connection import read_frame
from warehouse.results.rows import Rows, figures_json, market_columns, new_id, outlook_rows, recorded_settings


@dataclass(frozen=True)
class OutlookKey:
    settings: Settings
    variant: str
    day: date
    fingerprint: str


@dataclass(frozen=True)
class ScoredOutlook:
    forecasts: pd.DataFrame
    scores: pd.DataFrame
    reduction: Mapping[str, float]
    warnings: Sequence[str]
    notes: Sequence[str]


def scored_outlook_rows(key: OutlookKey, scored: ScoredOutlook, scenarios: ScenarioSet, fits: pd.DataFrame) -> Rows:
    outlook_id = new_id()
    header = {
        "outlook_id": outlook_id,
        "day": key.day,
        "variant": key.variant,
        "created_at": pd.Timestamp.now("UTC"),
        "warnings": list(scored.warnings),
        "notes": list(scored.notes),
        "figures": figures_json(scored.reduction),
        "settings": recorded_settings(key.settings),
        "fingerprint": key.fingerprint,
    } | market_columns(key.settings)
    return [
        (tables.OUTLOOKS.name, pd.DataFrame([header])),
        (tables.OUTLOOK_SCORES.name, scored.scores.assign(outlook_id=outlook_id)),
        *outlook_rows(outlook_id, scored.forecasts, scenarios, fits),
    ]


def read_unchanged(con: DuckDBPyConnection, key: OutlookKey) -> ScoredOutlook | None:
    """The day's newest outlook, if it has this fingerprint and no run has taken its place since."""
    same = "day = $day AND variant = $variant"
    found = con.execute(
        f"""SELECT outlook_id, figures, warnings, notes
        FROM (FROM {result_views.BOOKED_OUTLOOKS} WHERE {same} ORDER BY created_at DESC LIMIT 1) o
        WHERE fingerprint = $fingerprint
            AND NOT EXISTS (FROM {result_views.BOOKED_RUNS} r WHERE {same} AND r.created_at > o.created_at)""",
        {"day": key.day, "variant": key.variant, "fingerprint": key.fingerprint},
    ).fetchall()
    if not found:
        return None
    outlook_id, figures, warnings, notes = found[0]

    def rows(table: str) -> pd.DataFrame:
        return read_frame(con, f"SELECT * EXCLUDE outlook_id FROM {table} WHERE outlook_id = $id", id=outlook_id)

    return ScoredOutlook(rows("outlook_forecasts"), rows("outlook_scores"), json.loads(figures), warnings, notes)


def days_with_sent_bid(con: DuckDBPyConnection, first: date, last: date) -> list[date]:
    """The days whose views keep a live run's forecasts."""
    query = f"SELECT day FROM {result_views.DAY_OUTLOOK} WHERE sent AND day BETWEEN ? AND ? ORDER BY day"
    return [day for (day,) in con.execute(query, [first, last]).fetchall()]


def has_plug_in_between(con: DuckDBPyConnection, since: pd.Timestamp, until: pd.Timestamp) -> bool:
    return bool(con.execute("SELECT 1 FROM sessions WHERE plug_in BETWEEN ? AND ? LIMIT 1", [since, until]).fetchall())
