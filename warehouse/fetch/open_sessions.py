"""What dispatch needs to know of the sessions that an operator's OCPI Sessions module reported."""

import pandas as pd
from duckdb import DuckDBPyConnection

from warehouse.fetch.replies import answered
from warehouse.fetch.sources.ocpi import OPEN_SESSIONS, SOURCE
from warehouse.ingest.chargers.ocpi import SESSION_PREFIX


def ocpi_session_id(record_id: str | None) -> str | None:
    """The operator's id of a session, from its `record_id`. None if the session came from elsewhere."""
    is_ours = isinstance(record_id, str) and record_id.startswith(SESSION_PREFIX)
    return str(record_id).split("/", 3)[-1] if is_ours else None


def last_heard(con: DuckDBPyConnection) -> pd.Timestamp | None:
    """When the module last answered in full, even if nothing had changed."""
    files = [name for (name,) in con.execute("SELECT file FROM loads WHERE contains(file, 'open-sessions')").fetchall()]
    return max((received_at for _, received_at in answered(files, SOURCE.name, OPEN_SESSIONS)), default=None)
