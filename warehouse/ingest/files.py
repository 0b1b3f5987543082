"""Files that a command uses directly. Nothing is stored, so one bad row is an error."""

from collections.abc import Sequence
from pathlib import Path

from domain.errors import FleetbidError
from domain.fleet.sessions import Sessions
from domain.settings import Settings
from warehouse.ingest.chargers.layouts import OWN_SESSIONS
from warehouse.ingest.chargers.rows import read_own_layout
from warehouse.ingest.formats.containers import NO_TABLES, file_bytes, tables
from warehouse.ingest.formats.encodings import WESTERN
from warehouse.ingest.formats.headers import Name, absent
from warehouse.ingest.formats.table import Table

_FAULTS_SHOWN = 5


def read_sessions(path: Path, settings: Settings) -> Sessions:
    """A sessions file, in its own order."""
    table = only_table(path, settings, OWN_SESSIONS.columns)
    if not len(table) and not table.findings.broken:
        raise table.refusal("it holds no sessions.")
    rows = read_own_layout(table, settings)
    table.reject_unread(rows["plug_out"].isna().to_numpy(), "plug_out", "is out of range", required=True)
    raise_faults(table)
    return Sessions.from_frame(rows, settings.fleet)


def only_table(path: Path, settings: Settings, columns: tuple[Name, ...]) -> Table:
    def is_header(headers: Sequence[str]) -> bool:
        return not absent(headers, columns)

    found = list(tables(str(path), file_bytes(Path(path), settings.ingest), settings.ingest, is_header))
    if not found:
        raise FleetbidError(f"{path}: {NO_TABLES}")
    fitting = [table for table in found if is_header(table.names)]
    if len(fitting) > 1:
        raise FleetbidError(f"{path}: it holds {len(fitting)} such tables. Save the one to use as a file of its own.")
    table = (fitting or found)[0]
    if table.guessed_encoding not in ("", WESTERN):
        raise table.refusal(
            f"the text is not UTF-8. Save it so, or set ingest.encoding, perhaps to {table.guessed_encoding}."
        )
    for column in columns:
        table.header(column)  # refuses a table that lacks it
    return table


def raise_faults(table: Table) -> None:
    faults = table.faults()
    if len(faults):
        lines = [
            f"{file}, line {line}: {why}" for file, line, why in faults.head(_FAULTS_SHOWN).itertuples(index=False)
        ]
        more = [f"and {len(faults) - _FAULTS_SHOWN:,} more bad rows"] * (len(faults) > _FAULTS_SHOWN)
        raise FleetbidError("\n".join(lines + more))
