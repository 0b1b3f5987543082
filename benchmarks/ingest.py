"""Loading 3.2 million sessions beside DuckDB's own plain import of the same file, and reading them back.

    python -m benchmarks.ingest [--rows 3200000]

The files are generated: one in the UK DfT's layout (local dates and times in separate columns, with some dirt), and
one in fleetbid's own. Each measurement runs in a process of its own, after its imports.
"""

import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import duckdb
import pandas as pd
import typer

from domain.settings import market_settings
from warehouse.db.connection import connect
from warehouse.db.declare import literal
from warehouse.ingest.load import ingest
from warehouse.read.history import read_history

SETTINGS = market_settings("gb")
CHARGERS = 100_000
YEAR_BEGINS = pd.Timestamp("2017-01-01", tz="UTC")
SESSIONS = f"""
    SELECT i, 'AN' || lpad((hash(i, 1) % {CHARGERS})::VARCHAR, 5, '0') AS charger,
        make_timestamptz(({YEAR_BEGINS.timestamp():.0f} + hash(i, 2) % 31536000)::BIGINT * 1000000) AS plug_in,
        (600 + hash(i, 3) % 60000)::BIGINT AS seconds, plug_in + to_seconds(seconds) AS plug_out,
        CASE WHEN hash(i, 4) % 200 = 0 THEN -1 ELSE (1 + hash(i, 5) % 400) / 10 END AS energy_kwh
    FROM (SELECT CASE WHEN range % 100 = 99 THEN range - 1 ELSE range END AS i FROM range($rows))"""
LAYOUTS = {
    "DfT": """i AS ChargingEvent, charger AS CPID, plug_in::DATE AS StartDate, plug_in::TIMESTAMP::TIME AS StartTime,
        plug_out::DATE AS EndDate, plug_out::TIMESTAMP::TIME AS EndTime, energy_kwh AS Energy,
        seconds / 3600 AS PluginDuration""",
    "own": "charger, plug_in, plug_out, energy_kwh",
}


@dataclass(frozen=True)
class Cost:
    wall_seconds: float
    cpu_seconds: float
    peak_gb: float
    result: Any

    def __str__(self) -> str:
        return f"{self.wall_seconds:5.1f} s, {self.cpu_seconds:5.1f} CPU s, {self.peak_gb:.2f} GB  {self.result}"

    def over(self, other: "Cost") -> str:
        wall, cpu = self.wall_seconds / other.wall_seconds, self.cpu_seconds / other.cpu_seconds
        return f"{wall:.1f} by the clock, {cpu:.1f} by CPU"


def write_file(path: Path, columns: str, rows: int) -> None:
    with duckdb.connect() as con:
        con.execute("SET TimeZone = 'Europe/London'; SET enable_progress_bar = false")
        con.execute(f"COPY (SELECT {columns} FROM ({SESSIONS})) TO {literal(str(path))}", {"rows": rows})


def plain_import(path: Path) -> str:
    with duckdb.connect(path.with_name("plain.duckdb")) as con:
        con.execute("SET enable_progress_bar = false")
        [(rows,)] = con.execute("CREATE TABLE sessions AS FROM read_csv(?)", [str(path)]).fetchall()
    return f"{rows:,} rows"


def load(path: Path) -> str:
    [summary] = ingest(path.parent, SETTINGS, [path])
    return f"{summary.stored:,} stored, {summary.rejected:,} rejected, {summary.duplicates:,} duplicates"


def read_back(path: Path) -> str:
    gate = YEAR_BEGINS + pd.Timedelta(days=364)
    with connect(path.parent, SETTINGS) as con:
        return f"{len(read_history(con, SETTINGS, gate, YEAR_BEGINS, gate).sessions):,} sessions"


def timed(work: Callable[..., Any], *arguments: Any) -> Cost:
    wall, cpu = time.perf_counter(), time.process_time()
    result = work(*arguments)
    peak_bytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Cost(time.perf_counter() - wall, time.process_time() - cpu, peak_bytes / 1e9, result)


def apart(work: Callable[..., Any], *arguments: Any) -> Cost:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(timed, work, *arguments).result()


def main(rows: int = 3_200_000) -> None:
    for layout, columns in LAYOUTS.items():
        with tempfile.TemporaryDirectory() as small, tempfile.TemporaryDirectory() as large:
            tenth, whole = Path(small, "sessions.csv"), Path(large, "sessions.csv")
            apart(write_file, tenth, columns, rows // 10)
            apart(write_file, whole, columns, rows)
            print(f"{layout} layout, {rows:,} rows, {whole.stat().st_size / 1e6:.0f} MB", flush=True)
            plain, loaded, loaded_tenth = apart(plain_import, whole), apart(load, whole), apart(load, tenth)
            print(f"  DuckDB's import  {plain}\n  ingest           {loaded}\n  ingest, a tenth  {loaded_tenth}")
            print(f"  as-of read       {apart(read_back, whole)}")
            print(f"  ingest over import: {loaded.over(plain)}; over a tenth: {loaded.over(loaded_tenth)}", flush=True)


if __name__ == "__main__":
    typer.run(main)
