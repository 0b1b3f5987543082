"""The database that we build for Prefect, against the one that Prefect builds."""

import sqlite3
import subprocess
import sys
from contextlib import closing

from flows.orchestration import database
from tests.flows.projects import environment

OURS = "from flows.orchestration.database import build_if_missing; build_if_missing()"
PREFECTS = """
import asyncio
from prefect.server.database import provide_database_interface
asyncio.run(provide_database_interface().create_db())
"""


def built(home, script):
    """The lines of each definition, whose constraints come in any order, each table's size, and the revision."""
    home.mkdir()
    variables = environment(PREFECT_HOME=str(home), DO_NOT_TRACK="1", PREFECT_SERVER_ANALYTICS_ENABLED="false")
    subprocess.run([sys.executable, "-c", script], env=variables, check=True)
    with closing(sqlite3.connect(home / "prefect.db")) as con:
        objects = con.execute("SELECT name, type, coalesce(sql, '') FROM sqlite_master").fetchall()
        lines = {name: sorted(line.strip(", \t") for line in sql.splitlines()) for name, _, sql in objects}
        tables = [name for name, kind, _ in objects if kind == "table"]
        sizes = {name: con.execute(f'SELECT count(*) FROM "{name}"').fetchone() for name in tables}
        return lines, sizes, con.execute("SELECT * FROM alembic_version").fetchall()


def test_it_is_the_database_that_prefect_would_build(tmp_path):
    assert built(tmp_path / "ours", OURS) == built(tmp_path / "prefects", PREFECTS)


def test_a_failure_leaves_nothing_behind(tmp_path, monkeypatch):
    def half_built(path):
        path.write_text("half")
        raise ImportError("Prefect has changed")

    monkeypatch.setattr(database, "_sqlite_file", lambda: tmp_path / "prefect.db")
    monkeypatch.setattr(database, "_migrate", half_built)
    database.build_if_missing()
    assert not list(tmp_path.iterdir())
