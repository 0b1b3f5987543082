"""The file's format, its descriptions, and the queries in the docs."""

import gzip
import re
from dataclasses import replace
from pathlib import Path

import duckdb
import pytest

from domain.errors import FleetbidError
from tests.warehouse.db.kept_formats import RELEASED, kept
from tests.warehouse.projects import Project
from warehouse.db import schema
from warehouse.db.connection import WAREHOUSE_FILE, connect
from warehouse.db.declare import Column, StoredTable, quoted
from warehouse.db.schema_page import schema_page
from warehouse.read.query import run_query

DOCS = Path(__file__).parents[3] / "docs"
COLUMNS = "SELECT table_name, column_name, data_type, comment FROM duckdb_columns() WHERE NOT internal ORDER BY ALL"


def of_format(folder, version):
    folder.mkdir()
    (folder / WAREHOUSE_FILE).write_bytes(gzip.decompress(kept(version).read_bytes()))
    return Project(folder)


@pytest.fixture
def released(tmp_path):
    return of_format(tmp_path / "old", 1)


def add_migration(monkeypatch, sql):
    notes = StoredTable("notes", "Notes.", (Column("file", "VARCHAR", "The file."),))
    monkeypatch.setattr(schema, "MIGRATIONS", (*schema.MIGRATIONS, sql))
    monkeypatch.setattr(schema, "TABLES", (*schema.TABLES, notes))


@pytest.mark.parametrize("version", RELEASED)
def test_a_released_format_migrates_to_what_a_new_warehouse_has_and_keeps_every_row(tmp_path, project, version):
    old = of_format(tmp_path / "old", version)
    with duckdb.connect(old.folder / WAREHOUSE_FILE, read_only=True) as con:
        names = con.execute(
            "SELECT table_name FROM duckdb_tables() UNION SELECT view_name FROM duckdb_views() WHERE NOT internal"
        ).fetchall()
        columns = {name: con.sql(f"FROM {name}").columns for (name,) in names if name != "project"}
        queries = [f"SELECT {', '.join(map(quoted, own))} FROM {name} ORDER BY ALL" for name, own in columns.items()]
        before = [repr(con.execute("SET TimeZone = 'UTC'").execute(query).fetchall()) for query in queries]
    assert old.rows(COLUMNS) == project.rows(COLUMNS), "a changed table needs an entry in schema.MIGRATIONS"
    with connect(old.folder, old.settings()) as con:
        assert [repr(con.execute(query).fetchall()) for query in queries] == before
        moved = [name for name, own in columns.items() if con.sql(f"FROM {name}").columns[: len(own)] != own]
        assert moved == (["current_runs"] if version == 1 else [])


@pytest.mark.parametrize("version", RELEASED)
def test_old_bids_and_settlements_get_their_service(tmp_path, version):
    old = of_format(tmp_path / "old", version)
    service = old.settings().market.reserve_product
    assert set(old.rows("SELECT product = 'energy', service FROM bids")) == {(True, ""), (False, service)}
    for view in ("prices", "forecasts", "forecast_scores"):
        found = old.rows(f"SELECT series SIMILAR TO '(reserve|activation)_.*', service FROM {view}")
        assert set(found) == {(False, ""), (True, service)}
    cleared = old.rows(
        """SELECT day, strategy, sum(volume_mw), any_value(reserve_revenue) FROM bids b
        JOIN settlements USING (day, strategy) JOIN prices p ON series = product AND p.interval_start = b.interval_start
        WHERE product <> 'energy' AND coalesce(price <= value, true) GROUP BY ALL ORDER BY ALL"""
    )
    settled = old.rows("SELECT day, strategy, awarded_mwh, revenue FROM service_settlements")
    assert settled == [(day, strategy, pytest.approx(mwh), revenue) for day, strategy, mwh, revenue in cleared] != []


def test_the_first_format_fills_the_views_that_it_had_data_for(released):
    assert [view.name for view in schema.VIEWS if not released.rows(f"FROM {view.name} LIMIT 1")] == [
        "outside_forecasts",
        "model_fits",
        "variant_scores",
        "settled_sessions",
        "vehicle_power",
    ]
    assert released.column(
        "SELECT value FROM prices WHERE series = 'energy' AND interval_start = '2024-06-10 17:00Z'"
    ) == [123.45]


def test_a_migration_runs_once_keeps_the_data_and_is_refused_by_older_versions(released, monkeypatch):
    files = released.column("SELECT file FROM loads ORDER BY ALL")
    with monkeypatch.context() as newer:
        add_migration(newer, "CREATE TABLE notes AS SELECT file FROM loads")
        for _ in range(2):
            assert released.column("FROM notes ORDER BY ALL") == files
    with pytest.raises(FleetbidError, match=f"has format {schema.format_version() + 1}.*Upgrade fleetbid"):
        released.rows("FROM prices")


def test_a_migration_that_fails_changes_nothing(released, monkeypatch):
    before = released.contents()
    with monkeypatch.context() as newer:
        add_migration(newer, "DELETE FROM loads; SELECT nothing FROM loads")
        with pytest.raises(duckdb.BinderException):
            released.rows("FROM prices")
    assert released.contents() == before


def test_a_changed_view_reaches_an_existing_warehouse(released, monkeypatch):
    monkeypatch.setattr(schema, "VIEWS", (*schema.VIEWS, replace(schema.VIEWS[0], name="prices_again")))
    assert released.rows("FROM prices_again") == released.rows("FROM prices")


def test_a_file_that_is_no_warehouse_is_left_alone(project):
    path = project.folder / WAREHOUSE_FILE
    with duckdb.connect(path) as con:
        con.execute("CREATE TABLE project AS SELECT 'mine' AS name")
    with pytest.raises(FleetbidError, match="did not make"):
        project.rows("FROM prices")
    path.write_text("not a database" * 1000)
    with pytest.raises(FleetbidError, match="Cannot open"):
        project.rows("FROM prices")


def test_everything_has_a_comment_and_the_file_is_stored_for_duckdb_1_5(project):
    with connect(project.folder, project.settings(), write=True) as con:
        for catalogue in ("duckdb_tables()", "duckdb_views()", "duckdb_columns()"):
            comments = con.execute(f"SELECT comment FROM {catalogue} WHERE NOT internal").fetchall()
            assert comments
            assert all(comment for (comment,) in comments)
        [(tags,)] = con.execute("SELECT tags FROM duckdb_databases() WHERE database_name = 'fleetbid'").fetchall()
    assert re.match(r"v1\.[0-5]\.", tags["storage_version"])


def test_views_carry_local_time_beside_utc():
    for view in (view for view in schema.VIEWS if view.name != "vehicle_power"):  # It may have millions of rows.
        names = {column.name for column in view.columns}
        assert {f"{name}_local" for name in names & {"interval_start", "plug_in", "plug_out"}} <= names, view.name


def test_the_schema_page_is_current():
    assert (DOCS / "schema.md").read_text("utf-8") == schema_page(), (
        "run python -m warehouse.db.schema_page > docs/schema.md"
    )


def test_the_ten_queries_in_the_docs_give_rows(released):
    queries = re.findall(r"```sql\n(.*?)```", (DOCS / "warehouse.md").read_text("utf-8"), re.DOTALL)
    assert len(queries) == 10
    for query in queries:
        assert run_query(released.folder, released.settings(), query)[1], query
