"""From a file's bytes to checked rows, without touching the warehouse."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd

from domain import timetable
from domain.errors import FleetbidError
from domain.rules import market_file
from domain.series import ACTIVATIONS, SERIES
from domain.settings import Settings
from warehouse import publishers
from warehouse.chargers import guess, layouts
from warehouse.layout import Layout
from warehouse.plain import PRICES
from warehouse.reading.cells import trimmed
from warehouse.reading.formats import tables
from warehouse.reading.headers import listed, position
from warehouse.reading.local_time import utc_times
from warehouse.reading.table import Table

LAYOUTS = (PRICES, *layouts.LAYOUTS, *publishers.LAYOUTS)
INTERVAL = ["series", "interval_start", "interval_end"]

_GUESSED = Layout("charger export", (), guess.read_guessed)
_LARGEST_VALUE = 1e6
_LONGEST_INTERVAL = pd.Timedelta(days=366)
_SPAN = (pd.Timestamp("1700-01-02", tz="UTC"), pd.Timestamp("2200-01-01", tz="UTC"))


class UnknownLayoutError(FleetbidError):
    """The file holds nothing that fleetbid knows. Among other files in a folder, it is passed over."""


@dataclass
class Parsed:
    """A file's good rows, and the account of the others."""

    name: str
    sha256: str
    received_at: pd.Timestamp
    layouts: list[str] = field(default_factory=list)
    values: pd.DataFrame = field(default_factory=pd.DataFrame)
    """`series_rows`, with every `known_at` filled in, and `stated` where the source gave it."""
    sessions: pd.DataFrame = field(default_factory=pd.DataFrame)
    cancelled: list[str] = field(default_factory=list)
    """The records that credits withdraw."""
    rejected: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["file", "line", "reason"]))
    read: int = 0
    skipped: int = 0
    warnings: list[str] = field(default_factory=list)
    kept_reply: bytes | None = None


def layout_for(headers: Sequence[str], settings: Settings) -> Layout | None:
    fitting = [layout for layout in LAYOUTS if layout.fits(headers)]
    best = max(fitting, key=lambda layout: len(layout.columns), default=None)
    # Two common headers, such as Date and Value, say less than an export's four.
    if (best and len(best.columns) > 2) or len(headers) < 4:
        return best
    return best if guess.missing(guess.guess(headers, settings.ingest.columns)) else _GUESSED


def parse(
    settings: Settings, name: str, content: bytes, received_at: pd.Timestamp | None = None, is_reply: bool = False
) -> Parsed:
    """Every table in a file or API reply. If one is refused, so is the whole."""
    parsed = Parsed(name, hashlib.sha256(content).hexdigest(), received_at or pd.Timestamp.now("UTC"))
    found: dict[str, list[pd.DataFrame]] = {"values": [], "sessions": [], "rejected": []}
    unknown: list[Table] = []
    fields_read: list[dict[str, str]] = []
    for table in tables(name, content, settings.ingest, lambda headers: layout_for(headers, settings) is not None):
        table.received_at = parsed.received_at
        if not table.names and not table.findings.broken:
            parsed.layouts.append("no rows")
        elif layout := layout_for(table.names, settings):
            _read(table, layout, settings, parsed, found)
            fields_read += _fields_read(table) if is_reply and found["sessions"] else []
        else:
            unknown.append(table)
    _account_for(unknown, parsed, settings)
    if found["values"]:
        parsed.values = _without_contradictions(pd.concat(found["values"], ignore_index=True), found["rejected"])
    if found["sessions"]:
        parsed.sessions = pd.concat(found["sessions"], ignore_index=True)
    if found["rejected"]:
        parsed.rejected = pd.concat(found["rejected"]).sort_values(["file", "line"], ignore_index=True)
    if is_reply:
        # Charger replies name cards and drivers, which the warehouse must not hold.
        parsed.kept_reply = json.dumps(fields_read).encode() if found["sessions"] else content
    parsed.layouts, parsed.warnings = list(dict.fromkeys(parsed.layouts)), list(dict.fromkeys(parsed.warnings))
    return parsed


def _read(
    table: Table, layout: Layout, settings: Settings, parsed: Parsed, found: dict[str, list[pd.DataFrame]]
) -> None:
    _refuse_other_market(table, layout, settings)
    parsed.layouts.append(layout.name)
    used = 0
    if len(table):
        rows = layout.read(table, settings)
        if "charger" in rows:
            parsed.cancelled += rows.pop("cancels").dropna().tolist() if "cancels" in rows else []
            rows = _accepted(table, rows)
            found["sessions"].append(rows)
        else:
            rows = _checked_values(table, rows, settings)
            found["values"].append(rows.assign(file=table.name, line=table.lines[rows.index]))
        used = rows.index.nunique() + table.findings.summarised
    faults = table.faults()
    if len(faults):
        found["rejected"].append(faults)
    parsed.read += len(table) + len(table.findings.broken)
    parsed.skipped += len(table) + len(table.findings.broken) - used - len(faults)
    parsed.warnings += table.findings.warnings


def _accepted(table: Table, rows: pd.DataFrame) -> pd.DataFrame:
    rejected = table.rejections().index
    return rows[~rows.index.isin(rejected)] if len(rejected) else rows


@cache
def _zone_and_currency(market: str) -> tuple[str, str]:
    rules = market_file(market)["market"]
    return rules["timezone"], rules["currency"]


def _refuse_other_market(table: Table, layout: Layout, settings: Settings) -> None:
    market = settings.market
    if layout.market and _zone_and_currency(layout.market) != (market.timezone, market.currency.upper()):
        raise table.refusal(
            f"it holds {layout.name}, for the market {layout.market}, but this project's market is {market.name}."
        )


def _checked_values(table: Table, rows: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    rows = rows[rows["value"].notna()]
    start, value = rows["interval_start"], rows["value"]
    length = rows["interval_end"] - start
    table.reject(length.isna() | ~start.between(*_SPAN), "its interval is missing or out of range")
    table.reject(length <= pd.Timedelta(0), "the interval does not end after it starts")
    table.reject(length > _LONGEST_INTERVAL, "the interval is longer than a year")
    table.reject(value.abs() >= _LARGEST_VALUE, "the value is a million or more")
    table.reject(rows["series"].isin(ACTIVATIONS) & ~value.between(0, 1), "activation must be a share from 0 to 1")
    rows = _accepted(table, rows)
    rows = rows.assign(stated=rows["known_at"].notna())
    known_at = utc_times(rows["known_at"].fillna(rows["interval_end"])).copy()
    for series in sorted(set(rows["series"].unique()) & set(SERIES)):
        mine = (rows["series"] == series).to_numpy()
        part = rows[mine]
        times = (settings.market, series, part["interval_start"], part["interval_end"])
        claimed = timetable.no_sooner_than_possible(*times, part["known_at"])
        known_at[mine] = np.where(part["stated"], utc_times(claimed), utc_times(timetable.known_at(*times)))
        if series not in settings.market.series:
            table.warn(f"{series} was stored, but the market {settings.market.name} does not use it.")
    return rows.assign(known_at=pd.DatetimeIndex(known_at, tz="UTC"))


def _without_contradictions(values: pd.DataFrame, rejected: list[pd.DataFrame]) -> pd.DataFrame:
    """Of rows that give one interval different values at one time, only the first is kept."""
    first = values.groupby([*INTERVAL, "known_at"], sort=False)[["value", "line"]].transform("first")
    differs = values["value"] != first["value"]
    if differs.any():
        reason = "line " + first["line"][differs].astype("str") + " gives the same interval another value"
        rejected.append(values.loc[differs, ["file", "line"]].assign(reason=reason).drop_duplicates(["file", "line"]))
    return values[~differs].drop(columns=["file", "line"]).reset_index(drop=True)


def _fields_read(table: Table) -> list[dict[str, str]]:
    read = sorted(table.findings.columns_read)
    rows = zip(*(trimmed(table.columns[column]).to_pylist() for column in read), strict=True)
    return [{table.names[column]: cell for column, cell in zip(read, row, strict=True)} for row in rows]


def _account_for(unknown: list[Table], parsed: Parsed, settings: Settings) -> None:
    """Refuse a file without a known table, or with one that nearly fits. Notes beside known tables are passed over."""
    for table in unknown:
        if near_miss := _near_miss(table, settings):
            raise table.refusal(f"{near_miss}\nIts columns are {listed(table.names)}.")
    if parsed.layouts:
        parsed.warnings += [f"{t.name} was passed over: its layout is unknown." for t in unknown if t.meta == {}]
    elif unknown:
        roles = guess.guess(unknown[0].names, settings.ingest.columns)
        raise UnknownLayoutError(
            f"{unknown[0].name}: its layout is unknown. Its columns are {listed(unknown[0].names)}.\n"
            f"If it holds charging sessions, {guess.how_to_map(roles)}"
        )
    else:
        raise UnknownLayoutError(f"{parsed.name}: it is empty, or holds no CSV, JSON, workbook or Parquet.")


def _near_miss(table: Table, settings: Settings) -> str:
    if table.has("scenario") and table.has("probability"):
        return "it holds scenarios, which `fleetbid solve` reads and the warehouse does not."
    for layout in LAYOUTS:
        absent = [column for column in layout.columns if position(table.names, column) is None]
        if len(absent) == 1 and len(layout.columns) > 3 and layout not in layouts.LAYOUTS[1:]:
            column = absent[0] if isinstance(absent[0], str) else " or ".join(absent[0])
            mapping = " If it has another name, map it under [ingest.columns]." * (layout is layouts.OWN_SESSIONS)
            return f"it looks like {layout.name}, but has no column {column}.{mapping}"
    roles = guess.guess(table.names, settings.ingest.columns)
    is_near = len(guess.missing(roles)) == 1 or ("charger" in roles and len(guess.missing(roles)) == 2)
    return f"it looks like charging sessions, but {guess.how_to_map(roles)}" if is_near else ""
