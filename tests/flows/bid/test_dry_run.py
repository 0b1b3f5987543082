import pytest

from flows.cli.commands import common
from tests.flows.projects import DAYS, open_shell
from warehouse.db.connection import WAREHOUSE_FILE

DRY = ("bid", "--dry-run", "--day", DAYS[0])


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_dry_run_writes_what_a_bid_would_and_stores_nothing(project, command, monkeypatch):
    monkeypatch.setattr(common, "launch_prefect", lambda folder: pytest.fail("Prefect was started"))
    sent = project.bid(DAYS[0]).file
    before = contents(project.folder)
    result = command(project.folder, *DRY)

    out = sent.parent / "dry-run"
    assert result.exit_code == 0 and result.stdout.startswith("Dry run: fleet bids")
    assert (out / "bids.csv").read_bytes() == sent.read_bytes()
    page = (out / "report.html").read_text()
    assert "A dry run, not for sending" in page and "Expected cost" in page
    after = contents(project.folder)
    assert {path.name for path in after.keys() - before.keys()} == {"bids.csv", "report.html"}
    assert all(after[path] == content for path, content in before.items())


def test_a_dry_run_replaces_another_but_never_a_stored_bid(project, command, impatient):
    out, quick = project.folder / "sent", ("--strategy", "arrival", "--out", "sent")
    assert command(project.folder, *DRY, *quick).exit_code == 0
    first = contents(out)
    with open_shell(project):
        assert command(project.folder, *DRY, *quick, "--set", "fleet.size=10").exit_code == 0
    assert all(contents(out)[path] != content for path, content in first.items())

    assert command(project.folder, "bid", "--day", DAYS[0], *quick).exit_code == 0
    for report_is_gone in (False, True):
        if report_is_gone:
            (out / "report.html").unlink()
        stored = contents(out)
        result = command(project.folder, *DRY, *quick)
        assert result.exit_code == 1 and "never replaces" in result.stderr and contents(out) == stored


def test_a_dry_run_that_fails_is_not_recorded(project, command):
    before = (project.folder / WAREHOUSE_FILE).read_bytes()
    result = command(project.folder, "bid", "--dry-run", "--day", "2035-01-01")
    assert result.exit_code == 1 and "The warehouse has energy prices from" in result.stderr
    assert (project.folder / WAREHOUSE_FILE).read_bytes() == before and not (project.folder / ".fleetbid").exists()
