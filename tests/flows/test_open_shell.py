"""An open DuckDB shell must not cost the day's bid."""

import shutil

import pytest

from tests.flows.projects import DAYS, open_shell
from warehouse.results.outbox import OUTBOX, deliver, waiting_runs

pytestmark = pytest.mark.usefixtures("impatient")


@pytest.mark.parametrize("read_only", [False, True])
def test_the_bid_is_made_and_its_records_follow(project, plain_backfill, command, read_only):
    with open_shell(project, read_only=read_only):
        made = project.bid(DAYS[0])
        assert made.file.exists() and made.in_outbox
    assert project.sql("FROM runs").empty

    assert command(project.folder, "sql", "SELECT count(*) FROM runs", "--format", "csv").stdout.split()[-1] == "1"
    assert not list((project.folder / OUTBOX).iterdir())
    for view in ("bids", "plans", "forecasts", "scenarios", "scenario_costs"):
        assert project.sql(f"FROM {view}").equals(plain_backfill.sql(f"FROM {view} WHERE day = '{DAYS[0]}'")), view


def test_a_delivery_cut_short_stores_the_run_once(project, tmp_path):
    with open_shell(project):
        made = project.bid(DAYS[0], "bid.strategy=arrival")
    [waiting] = waiting_runs(project.folder)
    kept = shutil.copytree(waiting, tmp_path / "kept")
    assert deliver(project.folder, project.settings())
    kept.rename(waiting)  # as if the process had died between the commit and the removal

    assert deliver(project.folder, project.settings())
    assert project.value("SELECT count(*) FROM run_bids") == len(made.plan.bids)
    assert not waiting_runs(project.folder)


def test_a_damaged_run_in_the_outbox_is_set_aside_with_a_warning(project, command):
    damaged = project.folder / OUTBOX / "1.run"
    damaged.mkdir(parents=True)
    (damaged / "runs.parquet").touch()
    first, second = (command(project.folder, "sql", "SELECT 1") for _ in range(2))
    assert first.exit_code == 0 and "1.damaged" in first.stderr and not second.stderr
