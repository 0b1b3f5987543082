"""Secrets stay out of all that a project shows, stores and sends."""

import logging
import stat
from urllib.parse import urlencode

import pytest

from domain.errors import FleetbidError
from domain.settings import load_settings
from flows.daily import DailyRun, notify, run_daily
from tests.flows.projects import DAYS, webhook
from tests.warehouse.fetch.loopback import Response
from tests.warehouse.fetch.servers import Ercot, serving


def test_a_password_that_the_token_server_echoes_appears_nowhere(project, command, monkeypatch, caplog):
    caplog.set_level(logging.INFO)
    clock = project.before_gate(DAYS[0])
    with serving(Ercot(clock=clock)) as server, webhook() as (url, messages):
        for name, value in (server.environ | {"ERCOT_PASSWORD": "Zebra9 &/é", "FLEETBID_WEBHOOK": url}).items():
            monkeypatch.setenv(name, value)
        server.faults += [lambda *_: Response(urlencode(server.calls[-1].query).encode(), 400)] * 9
        overrides = ['fetch.sources=["ercot"]', "bid.strategy=energy-only", *server.overrides]
        run = run_daily(project.folder, project.settings(*overrides), clock=clock)
        fetched = command(project.folder, "fetch", *(f"--set={each}" for each in overrides)).output
    tables = project.sql("SELECT table_name FROM duckdb_tables()")["table_name"]
    places = {
        "webhook": str(messages),
        "terminal": fetched,
        "tables": "".join(project.sql(f"FROM {table}").to_csv() for table in tables),
        "report": run.bid.file.with_name("report.html").read_text("utf-8"),
    }
    assert all("password=***" in text for text in places.values())
    for text in (*places.values(), caplog.text):
        assert "Zebra9" not in text and "s3cret" not in text and "trader%40" not in text


@pytest.mark.parametrize(
    "option",
    [
        "--set=serve.webhook=htps://hooks.test/s3cret",
        "--set=serve.webhook=hooks.test/s3cret",
        '--set=serve.webhook=["https://hooks.test/s3cret"]',
        "--set=serve.webhook https://hooks.test/s3cret",
        "--set=serve.webhook:hooks.test/s3cret?a=b",
        "--set=https://hooks.test/s3cret?a=b",
        "--set=serve=https://hooks.test/s3cret",
        "--set=fetch.ocpi_url=https://me:s3cret@cpo.test",
        "--set=fetch.ocpi_url=https://me:s3cret/x@cpo.test",
        "--set=fetch.ocpi_url=cpo.test?token=s3cret",
        "--sweep=serve.webhook=https://hooks.test/s3cret",
    ],
)
def test_a_mistyped_secret_is_not_repeated(original, command, option):
    result = command(original.folder, "backfill", "--from", DAYS[0], "--to", DAYS[0], option)
    assert result.exit_code == 1 and option.partition("=")[0] in result.output and "s3cret" not in result.output


def test_a_mistyped_webhook_in_the_environment_is_named_and_not_repeated(original, command, monkeypatch):
    monkeypatch.setattr("flows.orchestration.session.PrefectLaunch", lambda *_, **__: pytest.fail("it started"))
    monkeypatch.setenv("FLEETBID_WEBHOOK", "htps://hooks.test/s3cret")
    message = "FLEETBID_WEBHOOK: write a URL that starts with https:// or http://."
    assert command(original.folder, "serve").output == f"Error: {message}\n"
    assert notify(original.settings(), DailyRun(DAYS[0], error="No bids.")) == [message]


def test_init_keeps_a_webhook_to_the_owner_and_does_not_copy_one_from_the_environment(tmp_path, command, monkeypatch):
    monkeypatch.setenv("FLEETBID_WEBHOOK", "https://hooks.test/s3cret")
    path = tmp_path / "fleetbid.toml"
    command(tmp_path, "init", "--market", "gb")
    assert "s3cret" not in path.read_text() and "\nlogin = true\n" in path.read_text()
    path.unlink()
    command(tmp_path, "init", "--market", "gb", "--set=serve.webhook=https://hooks.test/s3cret")
    assert "s3cret" in path.read_text() and stat.S_IMODE(path.stat().st_mode) == 0o600
    assert "s3cret" not in repr(load_settings(tmp_path))

    path.write_text(path.read_text().replace("https://hooks", "hooks"))
    with pytest.raises(FleetbidError, match=r"^fleetbid\.toml: serve\.webhook: write a URL"):
        load_settings(tmp_path)
