"""Sharing the file with other processes, and surviving their end."""

import subprocess
import sys
import threading

import duckdb
import pytest

from domain.errors import FleetbidError
from tests.warehouse.projects import PRICES, SESSIONS, lines, zipped
from warehouse.db.connection import WAREHOUSE_FILE, WarehouseBusyError, connect, transaction
from warehouse.ingest.load import ingest

STAY = "2024-06-20T18:00Z,2024-06-21T06:00Z"
SHELL = "import duckdb, sys; con = duckdb.connect(sys.argv[1]); print('open', flush=True); sys.stdin.read()"
# Stops with every row written and nothing committed.
STALLED_LOAD = """
import sys
from pathlib import Path
from domain.settings import market_settings
from warehouse.ingest import load as ingest
record = ingest._record
ingest._record = lambda *arguments: (record(*arguments), print('written', flush=True), sys.stdin.read())
ingest.ingest(Path(sys.argv[1]), market_settings('ercot'), [sys.argv[2]])
"""


def started(code, *arguments):
    return subprocess.Popen([sys.executable, "-c", code, *arguments], stdin=subprocess.PIPE, stdout=subprocess.PIPE)


def test_a_load_that_is_killed_leaves_the_warehouse_as_it_was(project):
    project.load(lines(SESSIONS, f"C0,{STAY},1"))
    before = project.contents()
    # More rows than a row group, so that DuckDB has written some to the file ahead of the commit.
    (project.folder / "big.csv").write_text(lines(SESSIONS, "bad,,,", *(f"C{n},{STAY},2" for n in range(250_000))))
    with started(STALLED_LOAD, project.folder, project.folder / "big.csv") as load:
        assert load.stdout.readline() == b"written\n"
        load.kill()
    assert project.contents() == before
    assert project.load(lines(SESSIONS, f"C1,{STAY},2")).stored == 1


def test_a_held_warehouse_is_waited_for_and_then_named(project):
    project.load(lines(SESSIONS, f"A,{STAY},1"))
    with started(SHELL, project.folder / WAREHOUSE_FILE) as shell:
        shell.stdout.readline()
        with pytest.raises(WarehouseBusyError, match=f"PID {shell.pid}"):  # noqa: SIM117
            with connect(project.folder, project.settings(), wait_seconds=0.1):
                pass
        threading.Timer(0.3, shell.stdin.close).start()
        assert project.column("SELECT charger FROM sessions") == ["A"]


def test_an_archive_with_one_refused_file_loads_nothing(project):
    content = zipped(a=lines(PRICES, f"{STAY},energy,1"), b=lines(SESSIONS, "A,01/02/2024 10:00,,1"))
    with pytest.raises(FleetbidError, match=r"1\.csv/b, line 2"):
        project.load(content)
    assert project.rows("FROM prices") == []


def test_a_file_over_the_size_limit_is_refused_unread(project):
    with (project.folder / "huge.csv").open("wb") as file:
        file.truncate(3 * 10**9)
    with pytest.raises(FleetbidError, match="more than 2,000 MB"):
        ingest(project.folder, project.settings(), [project.folder / "huge.csv"])


def test_a_swallowed_failure_does_not_pass_for_a_commit(project):
    with connect(project.folder, project.settings(), write=True) as con:
        with pytest.raises(duckdb.Error, match="aborted"), transaction(con):
            con.execute("INSERT INTO cancelled_records VALUES ('a', 1)")
            with pytest.raises(duckdb.Error):
                con.execute("INSERT INTO cancelled_records VALUES ('b', 'x')")
        assert con.execute("FROM cancelled_records").fetchall() == []


def test_a_users_own_client_sees_the_node_in_the_settings_file(project):
    (project.folder / "fleetbid.toml").write_text('[market]\nname = "ercot"\n')
    project.load(lines(PRICES, f"{STAY},energy,30"))
    project.load(lines(PRICES, f"{STAY},energy,20"), "market.node=HB_WEST")
    with duckdb.connect() as con:
        con.execute(f"ATTACH '{project.folder / WAREHOUSE_FILE}' AS fleet (READ_ONLY); SET TimeZone = 'Asia/Tokyo'")
        assert con.execute("SELECT value, hour(interval_start_local) FROM fleet.prices").fetchall() == [(30, 13)]
