"""Opening the warehouse. Any other process with the file open blocks a writer, so connections are held briefly."""

import random
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import duckdb
from duckdb import DuckDBPyConnection

from domain.errors import FleetbidError
from domain.market.rules import MarketRules
from domain.settings import Settings, load_settings
from warehouse.db import schema

if TYPE_CHECKING:
    import pandas as pd

WAREHOUSE_FILE = "fleetbid.duckdb"
WAIT_SECONDS = 30.0  # for another process to close the file: longer than any command's transaction

# Users' own clients lag behind, and nothing may be downloaded behind their backs.
_CONFIG = {"storage_compatibility_version": "v1.5.0", "autoinstall_known_extensions": "false"}
_SESSION_SETUP = "SET TimeZone = 'UTC'; SET enable_progress_bar = false"
_HELD = re.compile("Could not set lock|being used by another process|different configuration|file handle conflict")
_FILE_FAULTS = (
    duckdb.IOException,
    duckdb.OutOfMemoryException,
    duckdb.SerializationException,
    duckdb.FatalException,
    duckdb.InternalException,
)
_DAMAGE = re.compile(
    "Corrupt (database|WAL) file|not a valid DuckDB|Could not read (enough|all)|Serialization Error|replaying WAL"
)


class WarehouseBusyError(FleetbidError):
    """Another process holds the warehouse."""


class DamagedWarehouseError(FleetbidError):
    """The file is no whole database."""


@contextmanager
def connect(
    folder: Path, settings: Settings, *, write: bool = False, wait_seconds: float = WAIT_SECONDS
) -> Iterator[DuckDBPyConnection]:
    """The project's warehouse in the current format, in UTC, with views that follow `settings`.

    Reading a project that has no warehouse yet gives empty tables and creates nothing.
    """
    path = Path(folder) / WAREHOUSE_FILE
    missing = not write and not path.exists()
    con = duckdb.connect(config={**_CONFIG}) if missing else _opened(path, write, wait_seconds)
    try:
        con.execute(_SESSION_SETUP)
        if write or missing:
            _bring_up_to_date(con, folder, settings)
        elif not schema.is_current(con):
            con.close()
            with connect(folder, settings, write=True, wait_seconds=wait_seconds):
                pass
            con = _opened(path, False, wait_seconds)
            con.execute(_SESSION_SETUP)
        follow_settings(con, settings)
        yield con
    except (duckdb.Error, OSError) as error:
        if is_file_fault(error):
            raise _file_fault(path, error) from None
        raise
    finally:
        con.close()


def require_usable_folder(folder: Path) -> None:
    """DuckDB follows links, takes what comes after a ? for options, and so puts its log in another folder."""
    real = folder.resolve()
    if any("?" in part for part in real.parts[1:]):
        raise FleetbidError(f"DuckDB cannot keep a warehouse in {real}, since the path has a '?'. Rename the folder.")


def is_file_fault(error: Exception) -> bool:
    """A fault met while rows stream out has lost its type, and only its text tells."""
    return isinstance(error, _FILE_FAULTS) or bool(_DAMAGE.search(str(error)))


def is_duckdb_file(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(12)[8:] == b"DUCK"


def follow_settings(con: DuckDBPyConnection, settings: Settings) -> None:
    """Make the views of an open connection show the prices and runs that `settings` select."""
    for name, value in _followed(settings).items():
        con.execute(f"SET VARIABLE fleetbid_{name} = ?", [value])


@contextmanager
def transaction(con: DuckDBPyConnection) -> Iterator[None]:
    """All of the block's changes, or none."""
    con.begin()
    try:
        yield
        # After a failed statement DuckDB's commit rolls back in silence, whereas a query raises.
        con.execute("SELECT 1")
    except BaseException:
        con.rollback()
        raise
    con.commit()


def read_frame(con: DuckDBPyConnection, query: str, **parameters: Any) -> "pd.DataFrame":
    return con.sql(query, params=parameters).to_arrow_table().to_pandas()


def scope(settings: Settings) -> dict[str, str]:
    """The settings that decide which prices the views show, by their columns in `project`."""
    market = settings.market
    return {
        "timezone": market.timezone,
        "currency": market.currency.upper(),
        "node": market.node.strip().upper(),
        "reserve_product": market.reserve_product.lower(),
    }


def book_of(market: MarketRules) -> str:
    """What tells one market's runs from another's. A rules file goes by its name, wherever it is kept."""
    name = re.split(r"[/\\]", market.name)[-1].removesuffix(".toml")
    return f"{name} {market.timezone} {market.currency.upper()}"


def _followed(settings: Settings) -> dict[str, str]:
    services = f",{','.join(settings.market.sold).lower()},"
    return scope(settings) | {"services": services, "book": book_of(settings.market)}


def _bring_up_to_date(con: DuckDBPyConnection, folder: Path, settings: Settings) -> None:
    # A user's own client should see the project as its file describes it, not one command's --set.
    with suppress(FleetbidError):
        settings = load_settings(Path(folder))
    wanted = _followed(settings)
    current = schema.is_current(con)
    if current and con.execute(f"SELECT {', '.join(wanted)} FROM project").fetchone() == tuple(wanted.values()):
        return
    with transaction(con):
        if not current:
            schema.migrate(con)
        con.execute(f"UPDATE project SET {', '.join(f'{name} = ${name}' for name in wanted)}", wanted)


def _create(path: Path) -> None:
    """Under another name first, since a kill while DuckDB writes the header would leave a file that never opens."""
    # Where this fails, as without hard links, DuckDB makes the file itself or says why it cannot.
    with suppress(OSError, duckdb.Error), TemporaryDirectory(prefix=".fleetbid-new-", dir=path.parent) as scratch:
        duckdb.connect(Path(scratch) / path.name, config={**_CONFIG}).close()
        path.hardlink_to(Path(scratch) / path.name)


def _file_fault(path: Path, error: Exception, failed: str = "Cannot use") -> FleetbidError:
    cause = str(error).splitlines()[0]
    if not _DAMAGE.search(str(error)):
        return FleetbidError(f"{failed} {path}: {cause}")
    return DamagedWarehouseError(
        f"{failed} {path}: it is damaged, or only partly copied. Restore a backup: stop fleetbid, move this file and "
        f"any {path.name}.wal away, and copy the backup to its name. Without one, load your data again."
    )


def _opened(path: Path, write: bool, wait_seconds: float) -> DuckDBPyConnection:
    require_usable_folder(path.parent)
    if write and not path.exists():
        _create(path)
    deadline = time.monotonic() + wait_seconds
    while True:
        try:
            return duckdb.connect(path, read_only=not write, config={**_CONFIG})
        except duckdb.Error as error:
            if not _HELD.search(str(error)):
                raise _file_fault(path, error, "Cannot open") from None
            if time.monotonic() >= deadline:
                holder = re.search(r"held in (.+? \(PID \d+\))", str(error))
                raise WarehouseBusyError(
                    f"{path} is open in {holder[1] if holder else 'another program'}. Close it there and try again."
                ) from None
        # Uneven pauses keep two waiting processes from colliding again and again.
        time.sleep(random.uniform(0.02, 0.1))
