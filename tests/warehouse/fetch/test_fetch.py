"""What a fetch asks for, and what survives when something fails."""

import shutil
import subprocess
import sys
from contextlib import contextmanager

import pytest
from typer.testing import CliRunner

from domain.errors import FleetbidError
from flows.cli.application import app
from tests.warehouse.fetch.loopback import answering
from tests.warehouse.fetch.servers import Elexon, Energinet, Ercot, Neso
from tests.warehouse.ingest.publishers.helpers import generated_prices, utc
from warehouse.db.connection import WAREHOUSE_FILE, connect
from warehouse.fetch import replies
from warehouse.fetch.update import Status

DAY = ("2025-11-10", "2025-11-10")
GB = {"energy": 30, "imbalance": 30, "reserve_up": 30, "reserve_down": 30}


def danish(start="2025-11-09 23:00", end="2025-11-10 23:00"):
    return generated_prices(start, end, energy=15, imbalance=15, reserve_symmetric=60)


def asked(server):
    spans = [(call.path.rpartition("/")[2], call.query["start"], call.query["end"]) for call in server.calls]
    server.calls.clear()
    return spans


@contextmanager
def held_by_another_process(folder):
    code = "import duckdb, sys; con = duckdb.connect(sys.argv[1]); print(flush=True); sys.stdin.read()"
    command = [sys.executable, "-c", code, str(folder / WAREHOUSE_FILE)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as shell:
        shell.stdout.readline()
        yield


def test_only_what_is_missing_is_asked_for(project):
    project.begin("dk2", "2025-12-01")
    prices = danish(end="2025-11-13 23:00")
    hole = (prices.series == "energy") & (prices.interval_start == utc("2025-11-11 12:00"))
    server = project.serve(Energinet, prices[~hole])
    project.fetch("2025-11-10", "2025-11-13")
    asked(server)
    server.prices = prices
    assert project.fetch("2025-11-10", "2025-11-13")["DayAheadPrices"].stored == 1
    assert asked(server) == [("DayAheadPrices", "2025-11-10T23:00", "2025-11-11T23:00")]
    assert {outcome.status for outcome in project.fetch("2025-11-10", "2025-11-13").values()} == {Status.UP_TO_DATE}
    assert not asked(server)
    project.assert_holds(prices)


def test_a_revision_is_kept_beside_the_price_it_corrects(project):
    project.begin("dk2", "2025-11-12 09:00")
    server = project.serve(Energinet, danish())
    project.fetch(*DAY)
    asked(server)
    server.prices.loc[(server.prices.series == "imbalance").idxmax(), "value"] = -7.0
    project.clock.sleep(3600)
    assert project.fetch(*DAY)["ImbalancePrice"].stored == 1
    assert [dataset for dataset, *_ in asked(server)] == ["ImbalancePrice"]
    versions = project.query(
        "FROM series_versions WHERE series = 'imbalance' ORDER BY interval_start, known_at LIMIT 2"
    )
    assert list(zip(versions.value, versions.known_at, strict=True)) == [
        (100.25, utc("2025-11-09 23:15")),
        (-7, utc("2025-11-12 10:00")),
    ]


def test_prices_are_not_asked_for_before_they_are_due_and_are_called_late_after(project):
    project.begin("dk2", "2025-11-09 10:00")
    server = project.serve(Energinet, danish().iloc[:0])
    project.fetch("2025-11-10")
    assert not server.calls
    project.clock.sleep(3 * 3600)
    late = project.fetch("2025-11-10")["DayAheadPrices"]
    assert late.status is Status.NOT_PUBLISHED
    assert "nothing is published for 2025-11-10 00:00 to 2025-11-11 00:00 CET" in late.warnings[0]
    server.prices = danish()
    on_time = project.fetch("2025-11-10")["DayAheadPrices"]
    assert (on_time.status, on_time.stored, on_time.warnings) == (Status.LOADED, 96, ())


def test_a_reply_with_too_few_records_is_kept_and_reported(project):
    project.begin("dk2", "2025-12-01")
    project.serve(Energinet, danish(), page_rows=90)
    outcome = project.fetch(*DAY)["DayAheadPrices"]
    assert (outcome.status, outcome.stored) == (Status.FAILED, 90)
    assert "90 of its 96 records" in outcome.error


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (answering({}, 429, {"Retry-After": "86400"}), "time ran out"),
        (answering({"data": [{"surprise": 1}]}), "replies/refused"),
    ],
)
def test_one_failing_source_does_not_lose_the_other(project, fault, cause):
    project.begin("gb", "2025-12-01")
    prices = generated_prices("2025-11-09", "2025-11-11", **GB)
    project.serve(Elexon, prices).faults += [fault] * 99
    project.serve(Neso, prices)
    outcomes = project.fetch(*DAY)
    assert [outcome.status for outcome in outcomes.values()] == [Status.FAILED, Status.FAILED, Status.LOADED]
    assert cause in outcomes["market index"].error
    project.assert_holds(prices[prices.series.str.startswith("reserve")])
    assert not replies.waiting_replies(project.folder)


def test_a_reply_in_an_unexpected_form_fails_its_feed(project):
    project.begin("gb", "2025-12-01")
    project.serve(Neso, danish()).faults.append(answering({"result": "moved"}))
    assert "not in the documented form" in project.fetch(*DAY)["auction results"].error


def test_missing_credentials_and_a_wrong_product_are_named_without_a_call(project, monkeypatch):
    project.begin("ercot", "2025-12-01")
    server = project.serve(Ercot)
    (outcome,) = project.fetch(None, None, "market.reserve_product=spin").values()
    assert "one of regulation, rrs, non-spin, ecrs" in outcome.error
    monkeypatch.delenv("ERCOT_PASSWORD")
    assert {outcome.error for outcome in project.fetch().values()} == {"ercot: set ERCOT_PASSWORD in the environment."}
    assert not server.calls


def test_another_product_needs_no_second_fetch(project):
    project.begin("dk2", "2025-12-01")
    server = project.serve(Energinet, prices := danish())
    project.fetch(*DAY)
    asked(server)
    early = "market.reserve_product=fcr-n-early"
    project.fetch(*DAY, early)
    assert not asked(server)
    project.assert_holds(prices.assign(value=prices.value + 2 * (prices.series == "reserve_symmetric")), early)
    project.assert_holds(prices)


def test_the_warehouse_is_free_during_calls_and_replies_outlast_a_busy_one(project, monkeypatch, tmp_path_factory):
    monkeypatch.setattr(replies, "BUSY_SECONDS", 0.0)
    project.begin("dk2", "2025-12-01")
    server = project.serve(Energinet, prices := danish())
    with connect(project.folder, project.settings(), write=True):
        pass

    def open_a_shell(server, response):
        project.enter_context(held_by_another_process(project.folder))
        return response

    server.faults.append(open_a_shell)
    assert project.fetch(*DAY)["DayAheadPrices"].status is Status.WAITING
    copy = tmp_path_factory.mktemp("copy")
    shutil.copy(project.folder / WAREHOUSE_FILE, copy)
    loaded = replies.load_waiting(project.folder, project.settings(), into=copy)
    assert sum(summary.stored for summary in loaded.values()) == len(prices) + 24  # with the early auction

    project.close()
    replies.load_waiting(project.folder, project.settings())
    project.assert_holds(prices)
    assert not replies.waiting_replies(project.folder)


def test_days_in_the_wrong_order_are_refused(project):
    project.begin("dk2", "2025-12-01")
    with pytest.raises(FleetbidError, match="is after the last"):
        project.fetch("2025-11-10", "2025-11-09")


def test_command(project, monkeypatch):
    server = project.serve(Energinet, danish())
    monkeypatch.chdir(project.folder)
    (project.folder / "fleetbid.toml").write_text('[market]\nname = "dk2"\n')
    command = ["fetch", "--from", DAY[0], "--to", DAY[1], *(f"--set={text}" for text in project.all_overrides)]
    server.faults.append(answering({"error": "no such column"}, 400))
    failed = CliRunner().invoke(app, command)
    assert failed.exit_code == 1
    assert "no such column" in failed.stderr + str(failed.exception)
    assert failed.stdout.count("loaded") == 2
    assert CliRunner().invoke(app, command).exit_code == 0
    project.assert_holds(server.prices)
