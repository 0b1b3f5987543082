import pytest

from domain.timegrid import DAY
from flows.daily import run_daily
from flows.settle.live import Settled
from tests.flows.projects import DAYS, Project, open_shell
from tests.flows.report.pages import Report
from warehouse.ingest.load import ingest

QUICK = "bid.strategy=arrival"
MARKET_INDEX = """Settlement Date,Settlement Period,Data Provider,Price,Volume
2024-10-21,1,APXMIDP,71.5,900
"""


def test_with_no_arguments_it_shows_the_newest_bids_and_the_backfill(finished, command):
    result = command(finished.folder, "report")
    path = finished.folder / "out" / "report.html"
    assert (result.exit_code, result.stdout) == (0, f"Wrote {path}\n")
    report = Report(path)
    assert "Bids for Sunday 3 November 2024" in report.text and report.headlines[0] == "The gate has closed"
    assert "Backfill Fri 1 Nov 2024 to Sat 2 Nov 2024" in report.text
    assert "Generated data." in report.text and "taken as declared by the driver" in report.text
    assert "Elexon" not in report.text and "provisional" not in report.text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--day", DAYS[2] + DAY], "no bids for 2024-11-04. It has fleet from 2024-11-01 to 2024-11-03"),
        (["--strategy", "smpc"], "no results of smpc"),
        (["--strategy", "flet"], "Did you mean fleet?"),
        (["--to", "2020-01-01"], "no settled day up to 2020-01-01"),
        (["--from", DAYS[1], "--to", DAYS[0]], "is before --from"),
        (["--day", DAYS[2], "--out", "fleetbid.toml"], "fleetbid.toml"),
    ],
)
def test_a_mistake_is_one_message(finished, command, arguments, message):
    result = command(finished.folder, "report", *arguments)
    assert result.exit_code == 1 and message in result.stderr


def test_a_new_project_gets_a_page_that_says_what_to_do_and_names_stand_in_prices(tmp_path, command):
    command(tmp_path, "init", "--market", "gb")
    assert command(tmp_path, "report", "--out", "pages/empty.html").exit_code == 0
    empty = Report(tmp_path / "pages" / "empty.html")
    assert "No results yet Load prices" in empty.text and "Generated" not in empty.text

    project = Project(tmp_path)
    (tmp_path / "index.csv").write_text(MARKET_INDEX)
    ingest(tmp_path, project.settings(), [tmp_path / "index.csv"])
    assert "Stand-in prices. Elexon market index" in Report.of(project).text


def test_the_daily_run_reports_on_a_first_bid_while_a_shell_holds_the_warehouse(
    original, copy_of, impatient, monkeypatch
):
    monkeypatch.setattr("flows.daily.settle_live_days", lambda *_: Settled())  # It would wait for the shell.
    project = copy_of(original)
    with open_shell(project):
        run = run_daily(project.folder, project.settings(QUICK), clock=project.before_gate(DAYS[2]))
    assert run.status == "ok" and run.bid.in_outbox
    report = Report(run.bid.file.with_name("report.html"))
    assert report.headlines == ["Ready to send"] and "Backfill" not in report.text


def test_a_failing_report_comes_after_the_bids_and_leaves_no_stale_page(project, monkeypatch):
    bids, stale = (project.folder / "out" / str(DAYS[2]) / name for name in ("bids.csv", "report.html"))
    bids.unlink()
    stale.write_text("Ready to send")

    def fail(*_):
        raise RuntimeError(f"bids exist: {bids.exists()}")

    monkeypatch.setattr("flows.report.page.day_report", fail)
    run = run_daily(project.folder, project.settings(QUICK), clock=project.before_gate(DAYS[2]))
    assert run.warnings == ["The bids are written, but their report is not: RuntimeError: bids exist: True"]
    assert not run.error and not stale.exists()
