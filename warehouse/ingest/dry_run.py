"""How files would be read, without opening the warehouse."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from domain.settings import Settings
from warehouse.ingest.chargers.identity import NAME_COLUMNS
from warehouse.ingest.chargers.values import Kind, Sample
from warehouse.ingest.formats.table import Table
from warehouse.ingest.load import Summary, each_file, summarise
from warehouse.ingest.merge_values import Merged
from warehouse.ingest.parsing import INTERVAL, Parsed, parse
from warehouse.ingest.plausibility import plausibility

_ROWS_SHOWN = 5
_LONGEST_CELL = 40
_ROWS_COMPARED = 200


@dataclass(frozen=True)
class Reading:
    """One table of a file, as text to show."""

    name: str
    columns: pd.DataFrame
    """Each column, what it is read as, and its first cell. One that is not read may be personal, and shows none."""
    first_rows: pd.DataFrame


def dry_run(
    settings: Settings,
    paths: Iterable[Path],
    on_reading: Callable[[Reading], None],
    on_summary: Callable[[Summary], None] | None = None,
) -> list[Summary]:
    """Like `ingest`. A summary's `stored` is what a warehouse without any of the rows would take."""

    def show(table: Table, rows: pd.DataFrame) -> None:
        zone = settings.ingest.timezone or settings.fleet_timezone if "charger" in rows else settings.market.timezone
        name = f"{table.name}, {table.part}" if table.part and table.part not in table.name else table.name
        on_reading(Reading(name, _columns(table, rows), _first_rows(rows, zone)))

    def try_out(name: str, content: bytes) -> tuple[Parsed, Summary]:
        parsed = parse(settings, name, content, on_table=show)
        glance = plausibility(parsed.sessions, settings)
        values = len(parsed.values.drop_duplicates([*INTERVAL, "value"])) + len(parsed.awards) + len(parsed.meters)
        return parsed, summarise(parsed, Merged(values + (glance.sessions if glance else 0)), glance=glance)

    return each_file(settings, paths, try_out, on_summary)


def _columns(table: Table, rows: pd.DataFrame) -> pd.DataFrame:
    sample, described = Sample(table), []
    for place, header in enumerate(table.names):
        if place not in table.findings.columns_read:
            described.append((header, "not read", ""))
            continue
        role = table.findings.roles.get(header.strip()) or _series_in(table, header, rows) or sample.kind(header)
        cell = next(filter(None, sample.text(header).to_pylist()), "")
        described.append((header, role, cell))
    return pd.DataFrame(described, columns=["Column", "Read as", "Example"]).map(_brief)


def _series_in(table: Table, header: str, rows: pd.DataFrame) -> str:
    """The series whose values are this column's numbers, as they stand or in another unit."""
    if "series" not in rows or Sample(table).kind(header) != Kind.NUMBER:
        return ""
    found = []
    for series, values in rows.groupby("series")["value"]:
        values = values[values != 0].head(_ROWS_COMPARED)
        ratios = Sample(table, values.index.to_numpy()).numbers(header) / values.to_numpy()
        if len(ratios) and any(np.allclose(ratios, scale) for scale in (1, 1e-3, 1e3, 0.1)):
            found.append(str(series))
    return f"value of {', '.join(found)}" if found else ""


def _first_rows(rows: pd.DataFrame, zone: str) -> pd.DataFrame:
    shown = rows.sort_index(kind="stable").head(_ROWS_SHOWN)
    shown = shown.drop(columns=[*NAME_COLUMNS, "stated", "market_wide", "revised_at", "closes"], errors="ignore")

    def text(value: object) -> str:
        if isinstance(value, pd.Timestamp):
            return value.tz_convert(zone).isoformat(" ", "minutes")
        return "" if pd.isna(value) else _brief(f"{value:.6g}" if isinstance(value, float) else value)

    return shown.loc[:, shown.notna().any() | (shown.columns == "plug_out")].astype(object).map(text)


def _brief(cell: object) -> str:
    text = " ".join(str(cell).split())
    return text if len(text) <= _LONGEST_CELL else f"{text[: _LONGEST_CELL - 3]}..."
