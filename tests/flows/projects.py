"""Small generated projects, and the other programs that meet them."""

import json
import os
import subprocess
import sys
import sysconfig
import threading
import time
from contextlib import contextmanager
from datetime import date
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pandas as pd
import psutil

from domain.settings import load_settings, market_settings
from domain.timegrid import DAY
from flows.backfill import run_backfill
from flows.bid.bidding import default_out, run_bid
from flows.cli.generated import generated_project
from tests.warehouse.fetch.servers import FakeClock
from warehouse.db.connection import WAREHOUSE_FILE, connect
from warehouse.ingest.load import ingest

# Clocks went back on the third of these days.
DAYS = [date(2024, 11, 1), date(2024, 11, 2), date(2024, 11, 3)]
HISTORY_DAYS = 50
VEHICLES = 60
QUICK = (
    *(f"market.{name}_minutes=60" for name in ("energy", "reserve", "dispatch")),
    "bid.lookahead_hours=6",
    "scenarios.draws=40",
    "scenarios.count=3",
    "solver.gap=0.05",
    "fetch.sources=[]",
    "backfill.workers=1",
)
SMALL = (*QUICK, "market.min_bid_mw=0.01", "market.bid_step_mw=0.01")
FLEETBID = Path(sysconfig.get_path("scripts"), "fleetbid")
PATIENCE_SECONDS = 600
RESULT_VIEWS = (
    "bids",
    "plans",
    "scenario_costs",
    "forecasts",
    "scenarios",
    "settlements",
    "settlement_intervals",
    "forecast_scores",
    "model_fits",
    "settled_sessions",
)


class Project:
    def __init__(self, folder):
        self.folder = folder

    @classmethod
    def generated(cls, folder, market="ercot", last=DAYS[-1] + DAY, overrides=()):
        settings = market_settings(market, [*SMALL, *overrides])
        generated_project(folder, settings, last - HISTORY_DAYS * DAY, last, VEHICLES)
        return cls(folder)

    def settings(self, *overrides):
        return load_settings(self.folder, overrides)

    def sql(self, query):
        with connect(self.folder, self.settings(), wait_seconds=PATIENCE_SECONDS) as con:
            return con.sql(query).to_arrow_table().to_pandas()

    def value(self, query):
        return self.sql(query).iloc[0, 0]

    def change(self, statement):
        with connect(self.folder, self.settings(), write=True) as con:
            con.execute(statement)

    def source(self, kind):
        """The generated `prices` or `sessions`."""
        return pd.read_parquet(self.folder / f"generated-{kind}.parquet")

    def load(self, frame):
        path = self.folder / f"{time.time_ns()}.parquet"
        frame.to_parquet(path)
        ingest(self.folder, self.settings(), [path])

    def reload(self, prices, sessions):
        """Start again from these rows alone."""
        (self.folder / WAREHOUSE_FILE).unlink()
        self.load(prices)
        self.load(sessions)

    def before_gate(self, day):
        return FakeClock(self.settings().market.gate_of(day) - pd.Timedelta(hours=1))

    def bid(self, day, *overrides, late=False):
        clock = None if late else self.before_gate(day)
        return run_bid(self.folder, self.settings(*overrides), day, default_out(self.folder, day), clock=clock)

    def backfill(self, *overrides, days=DAYS, strategies=("fleet",), **options):
        return run_backfill(self.folder, self.settings(*overrides), days[0], days[-1], strategies, **options)

    def results(self):
        return {view: self.sql(f"FROM {view}") for view in RESULT_VIEWS}


def with_modules_of_its_own(project):
    for name in ("flows", "forecast", "domain", "uvicorn"):
        (project.folder / f"{name}.py").write_text(f"raise SystemExit('the folder\\'s own {name}.py was imported')")
    return project


def assert_same_results(one, other):
    for (view, rows), other_rows in zip(one.results().items(), other.results().values(), strict=True):
        assert len(rows), view
        pd.testing.assert_frame_equal(rows, other_rows, check_exact=True, obj=view)


def environment(**extra):
    """For a child process, free of any Prefect server or webhook that the developer has configured."""
    return {name: value for name, value in os.environ.items() if not name.startswith(("PREFECT_", "FLEETBID_"))} | extra


def fleetbid(project, *arguments, **extra):
    return subprocess.run(
        [FLEETBID, *map(str, arguments)],
        cwd=project.folder,
        env=environment(**extra),
        capture_output=True,
        text=True,
        timeout=PATIENCE_SECONDS,
    )


def wait_for(condition, pause_seconds=0.2):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause_seconds)
    return found


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextmanager
def open_shell(project, *, read_only=False):
    """Another process with the warehouse open, as a user's DuckDB shell has it."""
    script = (
        f"import duckdb; con = duckdb.connect('{WAREHOUSE_FILE}', read_only={read_only}); print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], cwd=project.folder, **pipes) as shell:
        try:
            assert shell.stdout.readline()
            yield
        finally:
            shell.communicate(b"\n")


@contextmanager
def webhook(*statuses):
    """A loopback URL and the messages posted to it. It answers with `statuses` in turn, then with 200."""
    messages, answers = [], list(statuses)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            messages.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(answers.pop(0) if answers else 200)
            self.end_headers()

        def log_message(self, *args):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/hooks/s3cret", messages
        finally:
            server.shutdown()
