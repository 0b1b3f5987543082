"""From a file's bytes to checked rows, without touching the warehouse."""

import hashlib
import json
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from domain.history import OUTSIDE
from domain.market import timetable
from domain.market.series import ACTIVATIONS, PROCURED, SERIES, plain
from domain.settings import Settings
from warehouse.db.loaded_tables import WEATHER
from warehouse.ingest.chargers import guess
from warehouse.ingest.forecast_timing import late_forecasts, unstated_known_at
from warehouse.ingest.formats.cells import trimmed
from warehouse.ingest.formats.containers import NO_TABLES, tables
from warehouse.ingest.formats.local_time import utc_times
from warehouse.ingest.formats.table import Table
from warehouse.ingest.layout import Layout, reject_bad_intervals
from warehouse.ingest.plain import PRICE_COLUMNS, PRICES
from warehouse.ingest.recognition import (
    GUESSED,
    UnknownLayoutError,
    layout_for,
    refuse_near_miss,
    refuse_other_market,
    unknown_layout,
)
from warehouse.ingest.reported.awards import NotOursError, check_awards
from warehouse.ingest.services import why_unused

INTERVAL = ["series", "interval_start", "interval_end"]

_LARGEST_VALUE = 1e6
_LONGEST_INTERVAL = pd.Timedelta(days=366)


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
    awards: pd.DataFrame = field(default_factory=pd.DataFrame)
    meters: pd.DataFrame = field(default_factory=pd.DataFrame)
    cancelled: list[str] = field(default_factory=list)
    """The records that are withdrawn, as by a credit."""
    rejected: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["file", "line", "reason"]))
    read: int = 0
    skipped: int = 0
    repeats: int = 0
    """Rows that another row accounts for."""
    warnings: list[str] = field(default_factory=list)
    kept_reply: bytes | None = None
    early_prices: bool = False
    """Some of its energy prices date from before their auction."""

    @property
    def series(self) -> list[str]:
        return self.values["series"].unique().tolist() if len(self.values) else []

    @property
    def usable(self) -> int:
        return sum(map(len, (self.values, self.sessions, self.awards, self.meters)))


@dataclass
class _Found:
    """The rows of each table so far, to be joined once."""

    values: list[pd.DataFrame] = field(default_factory=list)
    sessions: list[pd.DataFrame] = field(default_factory=list)
    awards: list[pd.DataFrame] = field(default_factory=list)
    meters: list[pd.DataFrame] = field(default_factory=list)
    rejected: list[pd.DataFrame] = field(default_factory=list)
    not_ours: list[NotOursError] = field(default_factory=list)


def parse(
    settings: Settings,
    name: str,
    content: bytes,
    received_at: pd.Timestamp | None = None,
    is_reply: bool = False,
    on_table: Callable[[Table, pd.DataFrame], None] = lambda table, rows: None,
) -> Parsed:
    """Every table in a file or API reply. If one is refused, so is the whole. `on_table` sees their good rows."""
    if is_reply:  # A setting that mends one export's labels must not move what an API sends.
        settings = settings.model_copy(update={"ingest": settings.ingest.model_copy(update={"timezone": None})})
    parsed = Parsed(name, hashlib.sha256(content).hexdigest(), received_at or pd.Timestamp.now("UTC"))
    found = _Found()
    unknown: list[Table] = []
    fields_read: list[dict[str, str]] = []
    for table, layout in _recognised(settings, name, content):
        table.received_at = parsed.received_at
        if not table.names and not table.findings.broken:
            parsed.layouts.append("no rows")
        elif layout:
            on_table(table, _read(table, layout, settings, parsed, found))
            fields_read += _fields_read(table) if is_reply and found.sessions else []
        else:
            unknown.append(table)
    if not found.not_ours:
        _account_for(unknown, parsed, settings)
    if found.values:
        parsed.values = _without_contradictions(pd.concat(found.values, ignore_index=True), found.rejected)
    if found.sessions:
        parsed.sessions = pd.concat(found.sessions, ignore_index=True)
    if found.not_ours and not (found.awards or found.values or found.sessions or found.meters):
        raise NotOursError("\n".join(dict.fromkeys(map(str, found.not_ours))))
    parsed.warnings += [f"Passed over: {str(error).removeprefix(f'{name}: ')}" for error in found.not_ours]
    parsed.awards = _by_the_last_file(found.awards, "product", parsed)
    parsed.meters = _by_the_last_file(found.meters, "charger", parsed)
    if found.rejected:
        parsed.rejected = pd.concat(found.rejected).sort_values(["file", "line"], ignore_index=True)
    if is_reply:
        # Charger replies name cards and drivers, which the warehouse must not hold.
        parsed.kept_reply = json.dumps(fields_read).encode() if found.sessions else content
    parsed.layouts, parsed.warnings = list(dict.fromkeys(parsed.layouts)), list(dict.fromkeys(parsed.warnings))
    return parsed


def _recognised(settings: Settings, name: str, content: bytes) -> Iterator[tuple[Table, Layout | None]]:
    """Each table with its layout. Headers that tell too little get a second reading, in which the values decide."""

    def is_known(headers: Sequence[str]) -> bool:
        return layout_for(headers, settings) is not None

    doubtful: list[Table] = []
    has_sessions = False
    for table in tables(name, content, settings.ingest, is_known):
        layout = layout_for(table.names, settings)
        has_sessions |= bool(layout and "sessions" in layout.name) or layout is GUESSED
        if not layout and guess.may_hold_sessions(table.names, settings.ingest.columns):
            doubtful.append(table)
        else:
            yield table, layout
    # Beside a table of sessions, such a table is more likely their summary.
    if doubtful and not has_sessions:
        wanted = [table.names for table in doubtful]
        if not all(map(len, doubtful)):
            again = tables(name, content, settings.ingest, lambda headers: list(headers) in wanted or is_known(headers))
            doubtful = [table for table in again if table.names in wanted]
        yield from ((table, GUESSED if guess.holds_sessions(table) else None) for table in doubtful)
    else:
        yield from ((table, None) for table in doubtful)


def _read(table: Table, layout: Layout, settings: Settings, parsed: Parsed, found: _Found) -> pd.DataFrame:
    refuse_other_market(table, layout, settings)
    used, rows = 0, pd.DataFrame()
    try:
        if len(table):
            rows = _collected(table, layout.read(table, settings), settings, found)
            used = rows.index.nunique() + table.findings.summarised
        parsed.layouts.append(_label(layout, rows))
    except NotOursError as error:
        found.not_ours.append(error)
    parsed.cancelled += table.findings.withdrawn
    parsed.repeats += 0 if "series" in rows else table.findings.summarised
    faults = table.faults()
    if len(faults):
        found.rejected.append(faults)
    parsed.read += len(table) + len(table.findings.broken)
    parsed.skipped += len(table) + len(table.findings.broken) - used - len(faults)
    parsed.warnings += table.findings.warnings
    parsed.early_prices |= table.findings.early_prices
    return rows


def _collected(table: Table, rows: pd.DataFrame, settings: Settings, found: _Found) -> pd.DataFrame:
    """The good rows, which are added to those of their kind."""
    if "series" in rows:
        rows = _checked_values(table, rows, settings)
        found.values.append(rows.assign(file=table.name, line=table.lines[rows.index]))
    elif "awarded_mw" in rows:
        check_awards(table, rows, settings.market)
        found.awards.append((rows := _accepted(table, rows)).assign(file=table.name))
    elif "metered_kwh" in rows:
        found.meters.append((rows := _accepted(table, rows)).assign(file=table.name))
    else:
        found.sessions.append(rows := _accepted(table, rows))
    return rows


def _by_the_last_file(tables: list[pd.DataFrame], subject: str, parsed: Parsed) -> pd.DataFrame:
    """Rows of one load add up, so of an archive's files that list the same interval, only the last counts."""
    if not tables:
        return pd.DataFrame()
    rows = pd.concat(tables, ignore_index=True)
    if rows["file"].nunique() > 1:
        outdated = rows["file"] != rows.groupby([subject, "interval_start", "interval_end"])["file"].transform("last")
        parsed.repeats += int(outdated.sum())
        rows = rows[~outdated]
    return rows.drop(columns="file")


def _label(layout: Layout, rows: pd.DataFrame) -> str:
    """The plain layouts of prices hold other series too, and are called after those if they hold no price."""
    if layout not in (PRICES, PRICE_COLUMNS) or rows.empty:
        return layout.name
    kinds = {"outside forecasts": rows["series"].isin(OUTSIDE), "weather": rows["series"].isin(WEATHER)}
    if not np.logical_or(*kinds.values()).all():
        return layout.name
    return layout.name.replace("prices", " and ".join(kind for kind, held in kinds.items() if held.any()))


def _accepted(table: Table, rows: pd.DataFrame) -> pd.DataFrame:
    rejected = table.rejections().index
    return rows[~rows.index.isin(rejected)] if len(rejected) else rows


def _checked_values(table: Table, rows: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    rows = rows[rows["value"].notna()]
    value = rows["value"]
    reject_bad_intervals(table, rows, _LONGEST_INTERVAL, "a year")
    table.reject(value.abs() >= _LARGEST_VALUE, "the value is a million or more")
    table.reject(_among(rows, ACTIVATIONS) & ~value.between(0, 1), "activation must be a share from 0 to 1")
    table.reject(_among(rows, PROCURED.values()) & (value < 0), "a procured volume cannot be negative")
    rows = _accepted(table, rows)
    rows = rows.assign(stated=rows["known_at"].notna())
    known_at = utc_times(rows["known_at"].fillna(unstated_known_at(rows, table.received_at))).copy()
    for remark in late_forecasts(rows, settings.market, table.received_at):
        table.warn(remark)
    for series in sorted(rows["series"][_among(rows, (*SERIES, *PROCURED.values()))].unique()):
        mine = (rows["series"] == series).to_numpy()
        part = rows[mine]
        times = (settings.market, series, part["interval_start"], part["interval_end"])
        claimed = timetable.no_sooner_than_possible(*times, part["known_at"])
        known_at[mine] = np.where(part["stated"], utc_times(claimed), utc_times(timetable.known_at(*times)))
        if remark := why_unused(settings.market, series):
            table.warn(remark)
    return rows.assign(known_at=pd.DatetimeIndex(known_at, tz="UTC"))


def _among(rows: pd.DataFrame, kinds: Collection[str]) -> pd.Series:
    """Which rows are of these plain series, in any service."""
    return rows["series"].isin([name for name in rows["series"].unique() if plain(name) in kinds])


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
        refuse_near_miss(table, settings)
    if parsed.layouts:
        parsed.warnings += [f"{t.name} was passed over: its layout is unknown." for t in unknown if t.meta == {}]
    elif unknown:
        raise unknown_layout(unknown[0], settings)
    else:
        raise UnknownLayoutError(f"{parsed.name}: {NO_TABLES}")
