"""Loading files and API replies. Each is parsed with the warehouse closed, then stored in one brief transaction."""

import dataclasses
import gzip
import hashlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from duckdb import DuckDBPyConnection

from domain.errors import FleetbidError
from domain.market.series import SERIES, split
from domain.settings import SETTINGS_FILE, Settings
from warehouse.db.connection import WAREHOUSE_FILE, WarehouseBusyError, connect, scope, transaction
from warehouse.db.loaded_tables import (
    AWARD_VERSIONS,
    CANCELLED_RECORDS,
    EXTRA_NAMES,
    LOADS,
    METER_VERSIONS,
    REJECTED_ROWS,
    REPLIES,
    SERIES_VERSIONS,
    SESSION_VERSIONS,
)
from warehouse.ingest.across_files import settle_names, without_held_repeats
from warehouse.ingest.chargers.identity import NAME_COLUMNS
from warehouse.ingest.formats.containers import file_bytes, is_clutter
from warehouse.ingest.merge_sessions import complete_sessions, merge_sessions
from warehouse.ingest.merge_values import Merged, merge_values
from warehouse.ingest.parsing import Parsed, parse
from warehouse.ingest.plausibility import Plausibility, plausibility
from warehouse.ingest.recognition import UnknownLayoutError
from warehouse.ingest.reported.merge import merge_awards, merge_meters
from warehouse.ingest.running_sessions import prefer_final_records
from warehouse.ingest.stand_ins import prefer_auctions

__all__ = ["Summary", "each_file", "ingest", "load_reply", "parse", "summarise"]

_FAULTS_SHOWN = 3
_VERSIONS = (SERIES_VERSIONS, SESSION_VERSIONS, AWARD_VERSIONS, METER_VERSIONS)


@dataclass(frozen=True)
class Summary:
    """For sessions, `read` = `stored` + `duplicates` + `rejected`. A row of prices may hold several values, or none."""

    file: str
    layout: str
    read: int = 0
    stored: int = 0
    corrected: int = 0
    """Those of `stored` that change or complete an earlier one."""
    duplicates: int = 0
    rejected: int = 0
    skipped: int = 0
    """Rows for another node or product, or without a value."""
    warnings: tuple[str, ...] = ()
    first_faults: tuple[str, ...] = ()
    already_loaded: bool = False
    plausibility: Plausibility | None = None
    """Of the file's sessions, if it has any."""
    other_services: tuple[str, ...] = ()
    """The services, but for the default one, that it has values of."""


def ingest(
    folder: Path,
    settings: Settings,
    paths: Iterable[Path],
    on_summary: Callable[[Summary], None] | None = None,
    replace: bool = False,
) -> list[Summary]:
    """Load files and folders of files, each whole or not at all. Those that fail are raised together at the end.

    With `replace`, values that differ from those held count as the originals instead of as corrections.
    """

    def load(name: str, content: bytes) -> tuple[Parsed, Summary]:
        parsed = parse(settings, name, content)
        return parsed, _store(folder, settings, parsed, replace)

    return each_file(settings, paths, load, on_summary)


def each_file(
    settings: Settings,
    paths: Iterable[Path],
    take: Callable[[str, bytes], tuple[Parsed, Summary]],
    on_summary: Callable[[Summary], None] | None,
) -> list[Summary]:
    """Hand each file's name and bytes to `take`. One that fails does not stop the others."""
    summaries, failures = [], []
    for path in map(Path, paths):
        found = False
        for file in _files(path):
            try:
                parsed, summary = take(_printable(file), file_bytes(file, settings.ingest))
                if summary.read and summary.rejected == summary.read and not parsed.cancelled:
                    failures.append(f"{summary.file}: every row was rejected; {summary.first_faults[0]}")
            except WarehouseBusyError:
                raise
            except FleetbidError as error:
                if file == path or not isinstance(error, UnknownLayoutError):
                    failures.append(str(error))
                    found = True
                    continue
                summary = Summary(_printable(file), "", warnings=("It was passed over: its layout is unknown.",))
            found |= bool(summary.layout)
            summaries.append(summary)
            if on_summary:
                on_summary(summary)
        if not found:
            failures.append(f"{path}: the folder holds no file in a known layout.")
    if failures:
        raise FleetbidError("\n".join(failures))
    return summaries


def load_reply(
    folder: Path, settings: Settings, source: str, content: bytes, received_at: pd.Timestamp | None = None
) -> Summary:
    """Load an API's reply like a file, and keep it in `replies`. `source` names it and must hold no secret."""
    return _store(folder, settings, parse(settings, source, content, received_at, is_reply=True), replace=False)


def _files(path: Path) -> Iterator[Path]:
    if not path.is_dir():
        yield path
        return
    for file in sorted(path.rglob("*")):
        is_ours = file.name == SETTINGS_FILE or file.name.startswith(WAREHOUSE_FILE)
        if file.is_file() and not is_ours and not is_clutter(file.relative_to(path)):
            yield file


def _printable(path: Path) -> str:
    return str(path).encode(errors="replace").decode()


def _store(folder: Path, settings: Settings, parsed: Parsed, replace: bool) -> Summary:
    identity = {
        "sha256": parsed.sha256,
        "scope": " ".join(scope(settings).values())
        if len(parsed.values) or len(parsed.awards) or parsed.skipped
        else "",
        "reading": _digest(parsed),
    }
    glance = plausibility(parsed.sessions, settings)
    with connect(folder, settings, write=True) as con, transaction(con):
        earlier = con.execute(
            "SELECT load_id, reading FROM loads WHERE sha256 = ? AND scope = ?", [parsed.sha256, identity["scope"]]
        ).fetchall()
        is_reply = parsed.kept_reply is not None
        seen = identity["reading"] in [reading for _, reading in earlier]
        # An API that answers as it once did may have undone a revision, so only files are skipped unread.
        if seen and not replace and not is_reply:
            return summarise(parsed, Merged(), already_loaded=True)
        # Reading it afresh would undo the corrections that later files made.
        is_again = not replace and not is_reply and len(earlier) == 1
        if is_again and (added := _complete(con, settings, parsed, identity["reading"], *earlier[0])):
            con.execute("UPDATE loads SET reading = ? WHERE load_id = ?", [identity["reading"], earlier[0][0]])
            return summarise(parsed, added)
        [(load_id,)] = con.execute("SELECT coalesce(max(load_id), 0) + 1 FROM loads").fetchall()
        if not is_reply:
            for earlier_id, reading in earlier:
                _forget(con, earlier_id)
                if reading != identity["reading"]:
                    parsed.warnings.append(
                        "The file was loaded before and read differently. This reading replaces that."
                    )
        settle_names(con, parsed)
        summary = summarise(parsed, _merge(con, settings, parsed, load_id, replace), glance=glance)
        if is_reply and seen and not summary.stored:
            return summarise(parsed, Merged(), already_loaded=True)
        _record(con, parsed, summary, load_id, identity)
        return summary


def _complete(
    con: DuckDBPyConnection, settings: Settings, parsed: Parsed, reading: str, load_id: int, earlier_reading: str
) -> Merged | None:
    """Add what an earlier load of the file left unread: sessions' extra columns, or further services.

    None if that load read the rest differently too.
    """
    if earlier_reading == reading.partition("+")[0]:
        settle_names(con, parsed)
        return complete_sessions(con, parsed.sessions)
    if parsed.values.empty:
        return None
    read_before = parsed.values["series"].isin(SERIES)
    if earlier_reading != _digest(dataclasses.replace(parsed, values=parsed.values[read_before])):
        return None
    return merge_values(con, settings, parsed.values[~read_before], load_id, parsed.received_at, replace=False)


def _merge(con: DuckDBPyConnection, settings: Settings, parsed: Parsed, load_id: int, replace: bool) -> Merged:
    CANCELLED_RECORDS.insert(con, pd.DataFrame({"record_id": parsed.cancelled}), load_id=load_id)
    values = sessions = awards = meters = Merged()
    rows, warnings = prefer_auctions(con, parsed.values, parsed.layouts) if len(parsed.values) else (parsed.values, [])
    parsed.warnings += warnings
    if len(rows):
        values = merge_values(con, settings, rows, load_id, parsed.received_at, replace)
    rows, replaced = without_held_repeats(con, parsed.sessions, settings, load_id)
    rows, closed = prefer_final_records(con, rows, load_id)
    if len(rows):
        sessions = merge_sessions(con, rows, load_id, parsed.received_at, replace)
        sessions = Merged(sessions.stored, min(sessions.corrected + replaced + closed, sessions.stored))
    if len(parsed.awards):
        awards, warnings = merge_awards(con, settings.market, parsed.awards, load_id, replace)
        parsed.warnings += warnings
    if len(parsed.meters):
        meters = merge_meters(con, parsed.meters, load_id, replace)
    parts = (values, sessions, awards, meters)
    return Merged(sum(part.stored for part in parts), sum(part.corrected for part in parts))


def _forget(con: DuckDBPyConnection, load_id: int) -> None:
    con.execute(
        "UPDATE session_versions SET superseded_at = NULL, superseded_by = NULL WHERE superseded_by = ?", [load_id]
    )
    for table in (*_VERSIONS, CANCELLED_RECORDS, REJECTED_ROWS, REPLIES, LOADS):
        con.execute(f"DELETE FROM {table.name} WHERE load_id = ?", [load_id])


def _record(con: DuckDBPyConnection, parsed: Parsed, summary: Summary, load_id: int, identity: dict[str, str]) -> None:
    counts = ("file", "layout", "stored", "corrected", "duplicates", "rejected", "skipped")
    LOADS.insert(
        con,
        pd.DataFrame([{name: getattr(summary, name) for name in counts} | identity]),
        load_id=load_id,
        loaded_at=parsed.received_at,
        rows_read=summary.read,
        warnings=list(summary.warnings),
        early_prices=parsed.early_prices,
    )
    REJECTED_ROWS.insert(con, parsed.rejected, load_id=load_id)
    if parsed.kept_reply is not None:
        con.execute("INSERT INTO replies VALUES (?, ?)", [load_id, gzip.compress(parsed.kept_reply, mtime=0)])


def summarise(
    parsed: Parsed, merged: Merged, already_loaded: bool = False, glance: Plausibility | None = None
) -> Summary:
    faults = parsed.rejected.drop_duplicates("reason").head(_FAULTS_SHOWN).itertuples(index=False)
    return Summary(
        file=parsed.name,
        layout=", ".join(parsed.layouts),
        read=parsed.read,
        stored=merged.stored,
        corrected=merged.corrected,
        duplicates=parsed.usable + parsed.repeats - merged.stored,
        rejected=len(parsed.rejected),
        skipped=parsed.skipped,
        warnings=tuple(parsed.warnings),
        first_faults=tuple(f"{file} " * (file != parsed.name) + f"line {line}: {why}" for file, line, why in faults),
        already_loaded=already_loaded,
        plausibility=glance,
        other_services=tuple(sorted({split(name)[1] for name in parsed.series} - {""})),
    )


def _digest(parsed: Parsed) -> str:
    """Of the rows as read, which settings and versions can change. `known_at` may be the time of loading.

    The extra columns have a part of their own, which tells a file that was loaded without them.
    """
    left_out = ["known_at", "revised_at", "record_id", "closes", *NAME_COLUMNS, *EXTRA_NAMES]
    frames = (parsed.values, parsed.sessions, parsed.awards, parsed.meters)
    digest = _hashed(rows.drop(columns=left_out, errors="ignore") for rows in frames)
    extras = parsed.sessions.filter(EXTRA_NAMES)
    return digest if extras.empty else f"{digest}+{_hashed([extras])}"


def _hashed(frames: Iterable[pd.DataFrame]) -> str:
    digest = hashlib.sha256()
    for rows in frames:
        for _, column in rows.items():
            if column.dtype == "str":
                codes, names = pd.factorize(column)
                digest.update("\n".join(names).encode())
                digest.update(codes.astype(np.int32).data)
            else:
                digest.update(pd.util.hash_pandas_object(column, index=False).to_numpy().data)
    return digest.hexdigest()[:32]
