"""The commands as real processes, with real Prefect servers and a real Dask cluster, all on loopback."""

import re
import socket
import subprocess
import sys
from contextlib import contextmanager
from datetime import time

import httpx
import pandas as pd
import psutil
import pytest
from distributed import LocalCluster

from domain.timegrid import DAY, HOUR
from flows.orchestration.session import PREFECT_HOME
from tests.flows.projects import (
    DAYS,
    FLEETBID,
    PATIENCE_SECONDS,
    Project,
    assert_same_results,
    environment,
    fleetbid,
    is_gone,
    open_shell,
    wait_for,
    webhook,
)
from tests.warehouse.fetch.loopback import answering
from tests.warehouse.fetch.servers import Energinet, serving

FROM_PYTHON = f"""
import sys
from flows.pipeline import backfill, bid, ingest

folder = sys.argv[1]
print(ingest(folder, [folder + "/generated-prices.parquet"])[0].already_loaded)
print(bid(folder, "{DAYS[0]}", "arrival").file.name)
print(len(backfill(folder, "{DAYS[0]}", "{DAYS[0]}", ["arrival"]).settlements))
"""


def with_modules_of_its_own(project):
    for name in ("flows", "forecast", "domain", "uvicorn"):
        (project.folder / f"{name}.py").write_text(f"raise SystemExit('the folder\\'s own {name}.py was imported')")
    return project


def post(url, **body):
    return httpx.post(url, json=body, timeout=PATIENCE_SECONDS, trust_env=False).raise_for_status().json()


@contextmanager
def served(project, *overrides):
    """`fleetbid serve`, a function that lists what its Prefect server holds, and that server's API."""
    log = project.folder / "serve.log"
    command = [FLEETBID, "serve", "--set=serve.port=0", *(f"--set={override}" for override in overrides)]
    variables = environment(PREFECT_RUNNER_POLL_FREQUENCY="3")
    with log.open("w") as output, subprocess.Popen(command, cwd=project.folder, env=variables, stderr=output) as serve:

        def api():
            assert serve.poll() is None, log.read_text()
            return (started := re.search(r"shown at (\S+)\n.*scheduled", log.read_text())) and f"{started[1]}/api"

        def held(kind):
            return post(f"{wait_for(api)}/{kind}/filter")

        try:
            yield serve, held, wait_for(api)
        finally:
            serve.terminate()
            serve.wait(PATIENCE_SECONDS)


def test_a_real_server_fires_the_schedule_which_fetches_and_bids(tmp_path):
    now = pd.Timestamp.now("Europe/Copenhagen")
    if now.time() > time(23, 40):
        pytest.skip("tomorrow would change while the test runs")
    day = now.date() + DAY
    # With the gate still ahead no run has been missed, so only the schedule can start one.
    overrides = ["market.gate=23:59", "serve.lead_minutes=1", "bid.strategy=energy-only"]
    project = with_modules_of_its_own(Project.generated(tmp_path, "dk2", day - DAY, overrides))
    prices = project.source("prices")
    project.reload(prices[prices["interval_start"] < now - 5 * DAY], project.source("sessions"))
    # Half a minute past any minute of this hour and the next, on the market's clock.
    schedule = [
        f"serve.cron=* {now.hour},{(now + HOUR).hour} * * * 30",
        "serve.retry_delay_seconds=0",
        "fetch.retries=0",
    ]

    with serving(Energinet(prices)) as feed, webhook() as (url, _):
        feed.faults.append(answering({}, 503))
        fetching = ['fetch.sources=["energinet"]', "fetch.history_days=7", *feed.overrides]
        with served(project, *schedule, *fetching, f"serve.webhook={url}") as (serve, held, _):
            [run, *_] = wait_for(lambda: [run for run in held("flow_runs") if run["end_time"]], 2)
            [summary, *_] = held("artifacts")
            [fetch, *_] = wait_for(lambda: [t for t in held("task_runs") if t["name"] == "fetch" and t["end_time"]], 1)
            everything = str([held(kind) for kind in ("deployments", "flow_runs", "logs")])
            family = [psutil.Process(serve.pid), *psutil.Process(serve.pid).children(recursive=True)]
            ends = [end for each in family[:2] for link in each.net_connections() for end in (link.laddr, link.raddr)]

    assert run["auto_scheduled"] and run["state_type"] == "COMPLETED"
    assert (fetch["run_count"], fetch["state_type"]) == (2, "COMPLETED")
    assert f"energy-only bids for {day}" in summary["data"] and "Expected cost" in summary["data"]
    assert "s3cret" not in everything
    assert {end.ip for end in ends if end} == {"127.0.0.1"}
    assert len(pd.read_csv(project.folder / "out" / str(day) / "bids.csv")) >= 24
    assert project.value("SELECT max(interval_end) FROM prices WHERE series = 'energy'") > now
    assert serve.returncode == 0
    wait_for(lambda: all(map(is_gone, family)))


def test_a_bid_for_a_chosen_day_is_started_through_the_api_of_serve(project, copy_of, tmp_path):
    expected, scripted = copy_of(project), copy_of(project)
    expected.bid(DAYS[1], "seed=7", "bid.strategy=energy-only")
    never = "serve.cron=0 0 29 2 *"
    with webhook() as (url, _), served(project, never, "seed=7", f"serve.webhook={url}") as (_, held, api):
        [deployment] = [each for each in held("deployments") if each["entrypoint"] == "flows.pipeline.bid"]
        chosen = {"day": str(DAYS[1]), "strategy": "energy-only"}
        asked = post(f"{api}/deployments/{deployment['id']}/create_flow_run", parameters=chosen)
        [run] = wait_for(lambda: [run for run in held("flow_runs") if run["id"] == asked["id"] and run["end_time"]], 1)
        assert run["state_type"] == "COMPLETED", run["state"]["message"]
        wait_for(lambda: any(task["name"] == "report" and task["end_time"] for task in held("task_runs")), 1)
        tasks = sorted((t for t in held("task_runs") if t["flow_run_id"] == run["id"]), key=lambda t: t["start_time"])

        users = {"PREFECT_API_URL": api, "PREFECT_HOME": str(tmp_path), "DO_NOT_TRACK": "1", "NO_PROXY": "127.0.0.1"}
        script = subprocess.run(
            [sys.executable, "-c", FROM_PYTHON, scripted.folder],
            env=environment(**users),
            capture_output=True,
            text=True,
        )
        loaded = fleetbid(scripted, "ingest", "generated-sessions.parquet", f"--set=serve.webhook={url}", **users)
        ingests = [run for run in held("flow_runs") if "files" in run["parameters"]]
        everything = str([held(kind) for kind in ("deployments", "flow_runs", "task_runs", "logs", "artifacts")])

    assert list(deployment["parameter_openapi_schema"]["properties"]) == ["folder", "day", "strategy"]
    assert [task["name"] for task in tasks] == ["read", "forecast", "scenarios", "optimise", "write", "store", "report"]
    assert project.sql("FROM bids").equals(expected.sql("FROM bids")) and project.value("SELECT seed FROM runs") == 7
    assert {path.name for path in (project.folder / "out" / str(DAYS[1])).iterdir()} == {"bids.csv", "report.html"}
    assert "s3cret" not in everything
    assert script.stdout.split() == ["True", "bids.csv", "1"], script.stderr
    assert "already loaded" in loaded.stdout and [run["state_type"] for run in ingests] == ["COMPLETED"] * 2


def test_an_embedded_flow_bids_while_a_second_process_holds_the_warehouse(project, plain_backfill, tmp_path):
    with open_shell(with_modules_of_its_own(project)):
        done = fleetbid(project, "bid", "--day", DAYS[0], "--out", "sent", HOME=str(tmp_path))
        assert done.returncode == 0, done.stderr
        assert {path.name for path in (project.folder / "sent").iterdir()} == {"bids.csv", "report.html"}
    assert all(
        re.fullmatch(r"[\w ]+\.\.\.|(Warning: These bids are late|Another program).*", line)
        for line in done.stderr.splitlines()
    ), done.stderr
    assert (project.folder / PREFECT_HOME / "prefect.db").exists() and not list(tmp_path.iterdir())

    assert fleetbid(project, "sql", "SELECT 1").returncode == 0
    assert project.sql("FROM bids").equals(plain_backfill.sql(f"FROM bids WHERE day = '{DAYS[0]}'"))


def test_a_users_server_that_is_down_does_not_cost_the_bid(project, tmp_path):
    with socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{refusing.getsockname()[1]}/api"
        done = fleetbid(
            project, "bid", "--day", DAYS[0], "--strategy", "arrival", PREFECT_API_URL=url, HOME=str(tmp_path)
        )
    assert done.returncode == 0 and "Check PREFECT_API_URL. Going on without Prefect" in done.stderr
    assert len(project.sql("FROM bids")) == 24 and not (project.folder / PREFECT_HOME).exists()


def test_a_dask_cluster_gives_the_rows_of_a_plain_run(project, plain_backfill, tmp_path):
    loopback = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    quiet = {"scheduler_kwargs": {"dashboard": False}, "env": {"PREFECT_HOME": str(tmp_path), "DO_NOT_TRACK": "1"}}
    with LocalCluster(n_workers=1, threads_per_worker=2, protocol="tcp://", **loopback, **quiet) as cluster:
        done = fleetbid(
            project, "backfill", "--from", DAYS[0], "--to", DAYS[-1], "--scheduler", cluster.scheduler_address
        )
        assert done.returncode == 0, done.stderr
        assert cluster.scheduler.n_tasks >= 3 * len(DAYS)
    assert_same_results(project, plain_backfill)
