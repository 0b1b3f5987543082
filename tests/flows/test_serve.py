"""`fleetbid serve` as a real process, with its Prefect server on loopback."""

import re
import shutil
import sqlite3
import stat
import subprocess
import sys
from contextlib import closing, contextmanager, suppress
from datetime import date, time

import httpx
import pandas as pd
import psutil
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from domain.timegrid import DAY, HOUR
from flows.orchestration.login import LOGIN_FILE
from flows.orchestration.session import PREFECT_HOME
from tests.flows.projects import (
    DAYS,
    FLEETBID,
    PATIENCE_SECONDS,
    Project,
    environment,
    fleetbid,
    is_gone,
    wait_for,
    webhook,
    with_modules_of_its_own,
)
from tests.flows.report.browser import chromium
from tests.released import unpacked
from tests.warehouse.fetch.loopback import answering
from tests.warehouse.fetch.servers import Energinet, serving

FROM_PYTHON = f"""
import sys
from flows.pipeline import backfill, bid, forecast, ingest

folder = sys.argv[1]
print(ingest(folder, [folder + "/generated-prices.parquet"])[0].already_loaded)
print(bid(folder, "{DAYS[0]}", "arrival").file.name)
print(len(backfill(folder, "{DAYS[0]}", "{DAYS[0]}", ["arrival"]).settlements))
print(*set(forecast(folder, "{DAYS[1]}").scores["day"]))
"""


class Serve:
    """A started `serve`, and its API as the project's owner reaches it."""

    def __init__(self, project, process, log):
        self.project, self.process, self.log = project, process, log
        self.url = wait_for(self._started)[1]
        self.api = f"{self.url}/api"
        login = project.folder / LOGIN_FILE
        self.credential = login.read_text().strip() if "To log in" in log.read_text() else None

    def _started(self):
        assert self.process.poll() is None, self.log.read_text()
        return re.search(r"shown at (\S+)\n.*scheduled", self.log.read_text())

    def ask(self, method, path, **options):
        options = {"auth": self.credential and tuple(self.credential.split(":"))} | options
        return httpx.request(method, f"{self.api}/{path}", timeout=PATIENCE_SECONDS, trust_env=False, **options)

    def post(self, path, **body):
        # Prefect answers 503 while its database is busy, and its own client asks again.
        [reply] = wait_for(lambda: [each for each in [self.ask("POST", path, json=body)] if each.status_code != 503], 1)
        reply.raise_for_status()
        return reply.content and reply.json()

    def held(self, kind):
        return self.post(f"{kind}/filter")

    def deployment(self, flow):
        return next(each for each in self.held("deployments") if each["entrypoint"] == f"flows.pipeline.{flow}")

    def daily_runs(self):
        daily = self.deployment("daily")["id"]
        return [run for run in self.held("flow_runs") if run["deployment_id"] == daily]


@contextmanager
def served(project, *overrides, **variables):
    log = project.folder / "serve.log"
    command = [FLEETBID, "serve", "--set=serve.port=0", *(f"--set={override}" for override in overrides)]
    variables = environment(PREFECT_RUNNER_POLL_FREQUENCY="1", **variables)
    with log.open("w") as output, psutil.Popen(command, cwd=project.folder, env=variables, stderr=output) as process:
        try:
            yield Serve(project, process, log)
        finally:
            if process.poll() is None:
                process.terminate()
            process.wait(PATIENCE_SECONDS)


@contextmanager
def browser(profile):
    with chromium(profile) as page:
        page.call("Network.setBlockedURLs", urls=["https://*"])
        yield page


def shows(page, script):
    """Wait until the script gives something, across any redirects."""
    return wait_for(lambda: page.call("Runtime.evaluate", expression=script)["result"].get("value"), 0.5)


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
        with served(project, *schedule, *fetching, f"serve.webhook={url}", "serve.login=true") as serve:
            held = serve.held
            [run, *_] = wait_for(lambda: [run for run in held("flow_runs") if run["end_time"]], 2)
            [summary, *_] = held("artifacts")
            [fetch, *_] = wait_for(lambda: [t for t in held("task_runs") if t["name"] == "fetch" and t["end_time"]], 1)
            everything = str([held(kind) for kind in ("deployments", "flow_runs", "logs")])
            family = [serve.process, *serve.process.children(recursive=True)]
            ends = [end for each in family[:2] for link in each.net_connections() for end in (link.laddr, link.raddr)]

    assert run["auto_scheduled"] and run["state_type"] == "COMPLETED"
    assert (fetch["run_count"], fetch["state_type"]) == (2, "COMPLETED")
    assert f"energy-only bids for {day}" in summary["data"] and "Expected cost" in summary["data"]
    assert "s3cret" not in everything
    assert {end.ip for end in ends if end} == {"127.0.0.1"}
    assert len(pd.read_csv(project.folder / "out" / str(day) / "bids.csv")) >= 24
    assert project.value("SELECT max(interval_end) FROM prices WHERE series = 'energy'") > now
    assert serve.process.returncode == 0
    wait_for(lambda: all(map(is_gone, family)))


class TestWithLogin:
    """These share one `serve`, whose schedule is not due."""

    @pytest.fixture(scope="class")
    @staticmethod
    def hook():
        with webhook() as url_and_messages:
            yield url_and_messages

    @pytest.fixture(scope="class")
    @staticmethod
    def serve(original, hook, tmp_path_factory):
        project = Project(shutil.copytree(original.folder, tmp_path_factory.mktemp("served") / "all 100%20#"))
        monthly = f"serve.cron=0 0 {(pd.Timestamp.now().day + 5) % 28 + 1} * *"
        overrides = [monthly, "seed=7", "serve.login=true", 'serve.allowed_hosts=["Bids.test"]']
        with served(project, *overrides, FLEETBID_WEBHOOK=hook[0]) as serve:
            yield serve

    def test_the_credential_is_its_owners_and_is_not_shown(self, serve):
        login = serve.project.folder / LOGIN_FILE
        assert stat.S_IMODE(login.stat().st_mode) == 0o600 and str(login) in serve.log.read_text()
        password = serve.credential.partition(":")[2].encode()
        files = [path for path in serve.project.folder.rglob("*") if path.is_file()]
        assert [path for path in files if password in path.read_bytes()] == [login]
        assert serve.project.folder / PREFECT_HOME / "prefect.db" in files

    def test_strangers_are_refused_and_a_named_proxy_is_not(self, serve):
        pause = f"deployments/{serve.deployment('daily')['id']}/pause_deployment"
        callers = [{"auth": None}, {"auth": ("fleetbid", "wrong")}]
        callers += [{"headers": {"Origin": "http://127.0.0.1:1"}}, {"headers": {"Host": "other.test"}}]
        assert [serve.ask("POST", pause, **caller).status_code for caller in callers] == [401, 401, 403, 403]
        assert not serve.deployment("daily")["paused"]
        for proxied in ({"Host": "bids.test"}, {}):
            assert serve.ask("POST", "flows/filter", headers={"Origin": "https://bids.test", **proxied}).is_success

    def test_the_ui_works_after_logging_in(self, serve, tmp_path):
        with browser(tmp_path) as page:
            page.call("Page.navigate", url=f"{serve.url}/v2/deployments")
            shows(page, "document.activeElement?.type == 'password'")
            assert "fleetbid-daily" not in page.value("document.body.innerText")
            page.call("Input.insertText", text=serve.credential)
            page.value("document.querySelector('button[type=submit]').click()")
            shows(page, "document.body.innerText.includes('fleetbid-daily')")
            answers = [e["params"]["response"] for e in page.events if e.get("method") == "Network.responseReceived"]
        assert any(answer["url"].startswith(f"{serve.api}/deployments") for answer in answers)
        assert 403 not in {answer["status"] for answer in answers}

    def test_a_bid_for_a_chosen_day_is_started_through_the_api(self, serve, original, copy_of):
        project, held, expected = serve.project, serve.held, copy_of(original)
        expected.bid(DAYS[1], "seed=7", "bid.strategy=energy-only")
        deployment, chosen = serve.deployment("bid"), {"day": str(DAYS[1]), "strategy": "energy-only"}
        asked = serve.post(f"deployments/{deployment['id']}/create_flow_run", parameters=chosen)
        [run] = wait_for(lambda: [run for run in held("flow_runs") if run["id"] == asked["id"] and run["end_time"]], 1)
        assert run["state_type"] == "COMPLETED", run["state"]["message"]
        wait_for(lambda: any(task["name"] == "report" and task["end_time"] for task in held("task_runs")), 1)
        tasks = sorted((t for t in held("task_runs") if t["flow_run_id"] == run["id"]), key=lambda t: t["start_time"])

        assert list(deployment["parameter_openapi_schema"]["properties"]) == ["folder", "day", "strategy", "scenarios"]
        assert [task["name"] for task in tasks] == [
            "read",
            "forecast",
            "scenarios",
            "optimise",
            "write",
            "store",
            "report",
        ]
        assert (
            project.sql("FROM bids").equals(expected.sql("FROM bids")) and project.value("SELECT seed FROM runs") == 7
        )
        assert {path.name for path in (project.folder / "out" / str(DAYS[1])).iterdir()} == {"bids.csv", "report.html"}
        assert "s3cret" not in str(
            [held(kind) for kind in ("deployments", "flow_runs", "task_runs", "logs", "artifacts")]
        )

    def test_a_command_finds_the_credential_and_a_script_is_given_it(self, serve, hook, project, tmp_path):
        users = {
            "PREFECT_API_URL": serve.api,
            "PREFECT_HOME": str(tmp_path),
            "DO_NOT_TRACK": "1",
            "NO_PROXY": "127.0.0.1",
        }
        script = subprocess.run(
            [sys.executable, "-c", FROM_PYTHON, project.folder],
            env=environment(PREFECT_API_AUTH_STRING=serve.credential, **users),
            capture_output=True,
            text=True,
        )
        loaded = fleetbid(
            serve.project, "ingest", "generated-sessions.parquet", f"--set=serve.webhook={hook[0]}", **users
        )
        ingests = [run for run in serve.held("flow_runs") if "files" in run["parameters"]]
        assert script.stdout.split() == ["True", "bids.csv", "1", str(DAYS[1])], script.stderr
        assert "already loaded" in loaded.stdout and [run["state_type"] for run in ingests] == ["COMPLETED"] * 2
        assert "s3cret" not in str([serve.held(kind) for kind in ("flow_runs", "task_runs", "logs", "artifacts")])

    def test_a_schedule_that_is_stopped_in_any_way_reaches_the_webhook(self, serve, hook):
        messages, daily = hook[1], serve.deployment("daily")
        path = f"deployments/{daily['id']}"
        schedule = f"{path}/schedules/{daily['schedules'][0]['id']}"
        coming = wait_for(serve.daily_runs, 1)[0]
        assert not messages
        steps = [
            ("cancelled", "POST", f"flow_runs/{coming['id']}/set_state", {"state": {"type": "CANCELLED"}}),
            ("paused", "PATCH", schedule, {"active": False}),
            ("changed", "PATCH", schedule, {"active": True, "schedule": {"cron": "0 0 29 2 *"}}),
            ("removed from Prefect.", "DELETE", schedule, None),
            ("with its deployment", "DELETE", path, None),
        ]
        for word, method, target, body in steps:
            serve.ask(method, target, json=body).raise_for_status()
            message = wait_for(lambda: messages and messages.pop())
            assert word in message["text"] and message["status"] == "failed"
            assert serve.project.settings().market.gate_of(date.fromisoformat(message["day"])) > pd.Timestamp.now("UTC")
        assert "paused" in serve.log.read_text() and "s3cret" not in serve.log.read_text()


class TestReleasedProjectAfterAKill:
    """A project of the first release, which has no login. Its `serve` was killed, and starts have passed."""

    @pytest.fixture(scope="class")
    @staticmethod
    def hook():
        with webhook() as url_and_messages:
            yield url_and_messages

    @pytest.fixture(scope="class")
    @staticmethod
    def serve(hook, tmp_path_factory):
        project = Project(unpacked(tmp_path_factory.mktemp("released")))
        overrides = ["serve.cron=0 0 * * *", "fetch.sources=[]", "serve.retries=0", f"serve.webhook={hook[0]}"]
        with served(project, *overrides) as killed:
            wait_for(lambda: sum(run["auto_scheduled"] for run in killed.daily_runs()) >= 3, 0.5)
            [schedule] = killed.deployment("daily")["schedules"]
            family = [killed.process, *killed.process.children(recursive=True)]
            for process in family:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
        wait_for(lambda: all(map(is_gone, family)))
        with closing(sqlite3.connect(project.folder / PREFECT_HOME / "prefect.db")) as con, con:
            con.execute("UPDATE flow_run SET name = 'earlier' WHERE state_type != 'SCHEDULED'")
            con.execute("UPDATE deployment_schedule SET active = 0")
            for column in ("expected_start_time", "next_scheduled_start_time"):
                con.execute(f"UPDATE flow_run SET {column} = datetime({column}, '-4 days')")
        with served(project, *overrides) as serve:
            serve.earlier_schedule = schedule
            wait_for(lambda: "was missed" in serve.log.read_text())
            yield serve

    def test_the_missed_starts_give_one_run(self, serve):
        wait_for(lambda: any(run["name"] == "catch-up" for run in serve.daily_runs()), 1)
        now = pd.Timestamp.now("UTC")
        due = [run["name"] for run in serve.daily_runs() if pd.Timestamp(run["expected_start_time"]) < now]
        assert [name for name in due if name != "earlier"] == ["catch-up"]

    def test_the_restart_has_set_up_the_schedule_anew(self, serve):
        [schedule] = serve.deployment("daily")["schedules"]
        assert schedule["active"] and schedule["id"] != serve.earlier_schedule["id"]

    def test_it_says_what_no_login_allows_and_reports_a_pause(self, serve, hook):
        assert "There is no login, so every user" in serve.log.read_text()
        assert not (serve.project.folder / LOGIN_FILE).exists()
        serve.post(f"deployments/{serve.deployment('daily')['id']}/pause_deployment")
        wait_for(lambda: any("paused" in message["text"] for message in hook[1]))

    def test_a_page_from_another_port_is_refused_even_so(self, serve, tmp_path):
        with pytest.raises(InvalidStatus, match="403"):
            connect(f"ws{serve.api[4:]}/events/in", origin="http://127.0.0.1:1", proxy=None)
        # A body without a type needs no leave from the server, and Prefect reads it as JSON.
        post = "fetch('%s/flows/', {method: 'POST', mode: 'no-cors', body: new Blob([JSON.stringify({name: '%s'})])})"
        with webhook() as (elsewhere, _), browser(tmp_path) as page:
            for name, url in (("own", f"{serve.api}/health"), ("foreign", elsewhere)):
                page.call("Page.navigate", url=url)
                shows(page, f"location.href == '{url}'")
                page.value(post % (serve.api, name))
        assert {flow["name"] for flow in serve.held("flows")} == {"fleetbid-bid", "fleetbid-daily", "own"}
