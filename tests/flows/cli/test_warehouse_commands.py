"""ingest, sql, status and export, as a user runs them."""

import json
import subprocess
import sys
from datetime import date

import pandas as pd
import pytest
from typer.testing import CliRunner

from domain.settings import market_settings
from flows.cli.application import app
from flows.cli.generated import generated_prices, generated_sessions
from tests.warehouse.projects import PRICES, SESSIONS, Project, lines

STAY = "2024-06-20T18:00Z,2024-06-21T06:00Z"
HOSTILE = "=cmd'); DROP TABLE loads; --[red]"


@pytest.fixture
def project(tmp_path):
    """An empty one, in place of the generated project of the other tests of flows."""
    return Project(tmp_path)


@pytest.fixture
def run(project, monkeypatch):
    monkeypatch.chdir(project.folder)
    (project.folder / "fleetbid.toml").write_text('[market]\nname = "ercot"\n')
    return lambda *arguments: CliRunner().invoke(app, arguments, catch_exceptions=False)


def test_a_dry_run_shows_the_reading_and_leaves_the_file_to_load(run, project):
    (project.folder / "a.csv").write_text(lines("Charger,Card,Start,End,kWh", f"A,7,{STAY},10"))
    trial = run("ingest", "--dry-run", "a.csv")
    assert trial.exit_code == 0
    for text in ("Card     not read", "1 rows read, 1 usable", "1 session at 1 charger", "Nothing was stored"):
        assert text in trial.stdout
    assert "1 stored, 0 rejected, 0 duplicates.\n  1 session at 1 charger" in run("ingest", "a.csv").stdout


def test_ingest_loads_what_it_can_and_fails_for_the_rest(run, project):
    (project.folder / "in").mkdir()
    (project.folder / "in" / "it's.csv").write_text(lines(SESSIONS, f"A,{STAY},10", f"A,{STAY},10", f"B,{STAY},-1"))
    (project.folder / "in" / "notes.txt").write_text("Exported on Monday")
    (project.folder / "bad.csv").write_text(lines(SESSIONS, "A,soon,,1"))
    result = run("ingest", "missing.csv", "in", "bad.csv")
    assert result.exit_code == 1
    assert "3 rows read, 1 stored, 1 rejected, 1 duplicates" in result.stdout
    assert "line 4: energy_kwh '-1' is negative" in result.stdout
    for message in ("notes.txt was passed over", "Cannot read missing.csv", "bad.csv: every row was rejected"):
        assert message in result.stderr
    again = run("ingest", "in")
    assert (again.exit_code, "already loaded" in again.stdout) == (0, True)


def test_sql_prints_three_formats_and_users_text_stays_text(run, project):
    project.load(lines(SESSIONS, f"{HOSTILE},{STAY},10"))
    query = "SELECT charger, plug_in, plug_in_local, -energy_kwh AS kwh, power_kw FROM sessions"
    assert json.loads(run("sql", query, "--format", "json").stdout) == [
        {"charger": HOSTILE, "plug_in": "2024-06-20T18:00:00+00:00", "plug_in_local": "2024-06-20T13:00:00"}
        | {"kwh": -10, "power_kw": None}
    ]
    row = run("sql", query, "--format", "csv").stdout.splitlines()[1]
    assert row == f"'{HOSTILE},2024-06-20T18:00:00+00:00,2024-06-20T13:00:00,-10.0,"
    assert run("sql", query).stdout.splitlines()[2].startswith(HOSTILE)
    assert run("sql", "FROM loads WHERE false", "--format", "json").stdout == "[]\n"


@pytest.mark.parametrize(
    "query",
    [
        "DELETE FROM loads",
        "DELETE FROM loads; SELECT 1",
        "COPY loads TO 'fleetbid.duckdb' (FORMAT csv); SELECT 1",
        "EXPLAIN ANALYZE COPY loads TO 'out.csv'",
        "SET enable_external_access = true; SELECT 1",
        "SELECT nothing FROM loads",
        "",
    ],
)
def test_sql_changes_nothing(run, project, query):
    project.load(lines(SESSIONS, f"A,{STAY},10"))
    before = {path: path.read_bytes() for path in project.folder.iterdir()}
    result = run("sql", query)
    assert (result.exit_code, result.stderr[:6]) == (1, "Error:")
    assert {path: path.read_bytes() for path in project.folder.iterdir()} == before


def test_sql_imports_nothing_heavy(run):
    code = (
        "import sys; from flows.cli.application import app; app(['sql', 'SELECT 42'], standalone_mode=False); "
        "print({'prefect', 'pyomo', 'statsmodels', 'sklearn'} & set(sys.modules))"
    )
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert output.split()[-2:] == ["42", "set()"]


def test_export_writes_parquet_that_loads_again(run, project):
    project.load(lines(PRICES, "2024-06-20T18:00Z,2024-06-20T19:00Z,energy,30"))
    assert "prices.parquet: 1 rows" in run("export", "--out", "it's here").stdout
    assert pd.read_parquet("it's here/prices.parquet")["value"].tolist() == [30]
    assert pd.read_parquet("it's here/bids.parquet").empty
    assert "0 stored, 0 rejected, 1 duplicates" in run("ingest", "it's here/prices.parquet").stdout
    assert "Did you mean prices?" in run("export", "price").stderr


def test_status_shows_spans_gaps_rejections_and_readiness(run, project):
    assert "is not ready" in run("status").stdout
    rules, span = market_settings("ercot").market, (date(2024, 5, 1), date(2024, 6, 20))
    prices = generated_prices(rules, *span, 0)
    hole = (prices["series"] == "energy") & (prices["interval_start"].dt.strftime("%m-%d") == "05-10")
    project.load(prices[~hole].to_csv(index=False))
    project.load(generated_sessions(rules, *span, 20, 0).to_csv(index=False) + "A,soon,,1\n")
    shown = run("status", "--day", "2024-06-20").stdout
    [energy] = [line for line in shown.splitlines() if line.startswith("energy")]
    assert "2024-05-01 00:00  2024-06-21 00:00" in energy
    assert "1 (24 h), last from 2024-05-09 19:00" in energy
    assert "Rejected rows: 1." in shown
    assert "The bid for 2024-06-20 (gate closed 2024-06-19 10:00) has what it needs." in shown
    assert "with warnings" in run("status", "--day", "2024-06-30").stdout


def test_status_says_which_inputs_are_missing_or_do_not_overlap(run, project):
    rules, june = market_settings("ercot").market, (date(2024, 6, 1), date(2024, 6, 20))
    prices = generated_prices(rules, *june, 0)
    project.load(prices[prices["series"] == "energy"].to_csv(index=False))
    assert "energy prices from 2024-06-01 to 2024-06-20 and no sessions." in run("status").stdout
    project.load(lines(SESSIONS, "A,2021-06-20T18:00Z,2021-06-21T06:00Z,10"))
    assert "sessions from 2021-06-20 to 2021-06-20, which do not overlap." in run("status").stdout
    project.load(generated_sessions(rules, *june, 20, 0).to_csv(index=False))
    assert "Planned without imbalance" in run("status", "--day", "2024-06-20").stdout


def test_ingest_says_why_rows_are_skipped(run, project):
    rows = (f"2024-06-20T18:00Z,2024-06-20T19:00Z,energy,30,{node}" for node in ("HB_HUBAVG", "HB_WEST"))
    (project.folder / "nodes.csv").write_text(lines("interval_start,interval_end,series,value,node", *rows))
    assert "1 skipped.\n  Skipped rows are for another node" in run("ingest", "nodes.csv").stdout
