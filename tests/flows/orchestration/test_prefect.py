"""The commands as real processes, with real Prefect servers and a real Dask cluster, all on loopback."""

import re
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing

import httpx
from distributed import LocalCluster

from flows.orchestration.session import PREFECT_HOME
from tests.flows.projects import (
    DAYS,
    Project,
    assert_same_results,
    environment,
    fleetbid,
    open_shell,
    with_modules_of_its_own,
)

HOLD_A_SERVER = """
import os, pathlib, sys
from flows.orchestration.session import PrefectLaunch

with PrefectLaunch(pathlib.Path(sys.argv[1])) as launch:
    print(launch.connect(), os.environ["PREFECT_API_AUTH_STRING"], flush=True)
    sys.stdin.read()
"""


def test_an_embedded_flow_bids_while_a_second_process_holds_the_warehouse(project, plain_backfill, tmp_path):
    project = Project(project.folder.rename(f"{project.folder} 5%20"))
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
        url = f"http://me:s3cret@127.0.0.1:{refusing.getsockname()[1]}/api"
        done = fleetbid(
            project, "bid", "--day", DAYS[0], "--strategy", "arrival", PREFECT_API_URL=url, HOME=str(tmp_path)
        )
    assert done.returncode == 0 and "Check PREFECT_API_URL. Going on without Prefect" in done.stderr
    assert "s3cret" not in done.stderr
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
    with closing(sqlite3.connect(project.folder / PREFECT_HOME / "prefect.db")) as con:
        [(reported,)] = con.execute("SELECT count(*) FROM task_run WHERE name LIKE 'Backfill a day%'")
    assert reported >= len(DAYS), "the workers were not let in"


def test_a_temporary_server_lets_in_only_its_own_command(tmp_path):
    folder = tmp_path / "what? 5%20"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", HOLD_A_SERVER, folder], env=environment(), **pipes) as command:
        api, credential = command.stdout.readline().split()
        own = tuple(credential.split(":"))
        callers = [{"auth": own}, {}, {"auth": (own[0], "wrong")}]
        callers += [{"auth": own, "headers": each} for each in ({"Host": "a.test"}, {"Origin": "http://127.0.0.1:1"})]
        answers = [httpx.post(f"{api}/flows/filter", trust_env=False, timeout=60, **each) for each in callers]
    assert [answer.status_code for answer in answers] == [200, 401, 401, 403, 403]
    assert [*tmp_path.iterdir()] == [folder] and (folder / PREFECT_HOME / "prefect.db").exists()
    assert not any(own[1].encode() in path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
