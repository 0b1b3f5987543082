"""Damaged files, backups, and kills."""

import gzip
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from tests.flows.projects import DAYS, Project, environment, open_shell, wait_for
from tests.warehouse.db.kept_formats import kept
from warehouse.db import schema
from warehouse.db.connection import WAREHOUSE_FILE
from warehouse.results.outbox import deliver

ENERGY_ONLY = "bid.strategy=energy-only"
ROOT = Path(__file__).parents[2]
DAMAGE = {
    "empty": lambda whole: b"",
    "header only": lambda whole: whole[:5000],
    "half copied": lambda whole: whole[: len(whole) // 2],
    "zeros after half": lambda whole: whole[: len(whole) // 2].ljust(len(whole), b"\0"),
    "garbled": lambda whole: whole[:12288] + bytes(byte ^ 1 for byte in whole[12288:]),
    "text": lambda whole: b"charger,plug_in\n" * 2000,
}


def digests(project):
    tables = (f"SELECT '{table.name}', count(*), sum(hash(t)) FROM {table.name} t" for table in schema.TABLES[1:])
    return project.sql(f"{' UNION ALL '.join(tables)} ORDER BY 1").to_csv()


@pytest.mark.parametrize("kind", DAMAGE)
def test_a_damaged_warehouse_gets_a_plain_message_and_is_neither_changed_nor_backed_up(project, command, kind):
    path = project.folder / WAREHOUSE_FILE
    shutil.copy(path, project.folder / "earlier.duckdb")
    path.write_bytes(damaged := DAMAGE[kind](path.read_bytes()))
    for arguments in (
        ["status"],
        ["sql", "FROM prices, sessions LIMIT 1"],
        ["bid", "--day", DAYS[0]],
        ["export"],
        ["backup", "earlier.duckdb"],
    ):
        result = command(project.folder, *arguments)
        assert result.exit_code == 1 and f"{path}: it is damaged, or only partly copied" in result.stderr, arguments
    assert path.read_bytes() == damaged
    shutil.copy(project.folder / "earlier.duckdb", path)
    assert command(project.folder, "status").exit_code == 0


def test_damage_that_only_a_query_meets_gets_the_message_too(project, command):
    path = project.folder / WAREHOUSE_FILE
    block = project.value(
        "SELECT max(block_id) FROM pragma_storage_info('series_versions') WHERE column_name = 'value'"
    )
    with path.open("r+b") as file:
        file.seek(3 * 4096 + block * project.value("SELECT block_size FROM pragma_database_size()") + 100)
        file.write(b"damaged")
    for arguments in (["sql", "FROM prices"], ["bid", "--day", DAYS[0]], ["backup", "copy.duckdb"]):
        assert "it is damaged" in command(project.folder, *arguments).stderr, arguments
    assert not (project.folder / "copy.duckdb").exists()


def test_a_backup_holds_the_log_and_the_outbox_while_the_warehouse_is_held(project, command, impatient, tmp_path):
    change = f"con = duckdb.connect('{WAREHOUSE_FILE}'); con.sql('UPDATE loads SET skipped = 7')"
    script = f"import duckdb, os; {change}; os._exit(0)"
    subprocess.run([sys.executable, "-c", script], cwd=project.folder, check=True)
    assert (project.folder / f"{WAREHOUSE_FILE}.wal").exists()
    with open_shell(project):
        assert project.bid(DAYS[0], ENERGY_ONLY).in_outbox
        assert command(project.folder, "backup", tmp_path / "new" / WAREHOUSE_FILE).exit_code == 0
    assert [path.name for path in (tmp_path / "new").iterdir()] == [WAREHOUSE_FILE]
    shutil.copy(project.folder / "fleetbid.toml", tmp_path / "new")
    command(project.folder, "status")
    restored = Project(tmp_path / "new")
    assert digests(restored) == digests(project)
    assert len(restored.sql("FROM bids")) and restored.value("SELECT min(skipped) FROM loads") == 7


@pytest.mark.parametrize("target", [WAREHOUSE_FILE, f"{WAREHOUSE_FILE}.wal", "fleetbid.toml", "."])
def test_a_backup_overwrites_nothing_but_a_backup(project, command, target):
    before = {path: path.read_bytes() for path in project.folder.iterdir() if path.is_file()}
    result = command(project.folder, "backup", target)
    assert result.exit_code == 1 and "Name a" in result.stderr
    assert {path: path.read_bytes() for path in project.folder.iterdir() if path.is_file()} == before


def killed_at_every_change(project, arguments, keep):
    """Runs a command, halting it again and again. Gives each state of its files, as a kill then would leave them."""
    script = (
        "from flows.cli.commands import common; from tests.flows.conftest import NoLaunch; import flows.cli;"
        "common.launch_prefect, common.enter_prefect = NoLaunch, lambda launch: False; flows.cli.main()"
    )
    line, states = [sys.executable, "-c", script, *map(str, arguments)], {}
    with psutil.Popen(line, cwd=project.folder, env=environment(PYTHONPATH=str(ROOT))) as child:
        while child.poll() is None:
            if files_of(project) not in states:
                with suppress(psutil.NoSuchProcess):
                    child.suspend()
                    wait_for(lambda: child.status() in (psutil.STATUS_STOPPED, psutil.STATUS_ZOMBIE), 0.001)
                    states[files_of(project)] = Project(shutil.copytree(project.folder, keep / str(time.time_ns())))
                    child.resume()
            time.sleep(0.001)
    assert child.returncode == 0 and len(states) > 2
    return states.values()


def files_of(project):
    with suppress(FileNotFoundError):
        return tuple((path, path.stat().st_size, path.stat().st_mtime_ns) for path in sorted(project.folder.rglob("*")))
    return None


@pytest.mark.parametrize("work", ["first ingest", "ingest", "bid", "settle", "migration"])
def test_a_kill_at_any_point_leaves_all_or_nothing_of_the_work(project, command, tmp_path, work):
    arguments, bids = ["ingest", "again.parquet"], project.folder / "out" / str(DAYS[0]) / "bids.csv"
    project.source("prices").assign(value=0.5).to_parquet(project.folder / "again.parquet")
    project.bid(DAYS[0], ENERGY_ONLY, late=True)
    if work == "first ingest":
        (project.folder / WAREHOUSE_FILE).unlink()
    elif work == "bid":
        arguments = ["bid", "--day", DAYS[0], "--strategy", "arrival"]
    elif work == "settle":
        arguments = ["settle"]
    elif work == "migration":
        (project.folder / WAREHOUSE_FILE).write_bytes(gzip.decompress(kept(2).read_bytes()))
        arguments = ["sql", "SELECT 1"]
    first_bids = bids.read_text()
    before, *killed = killed_at_every_change(project, arguments, tmp_path)
    whole = [digests(before), digests(project)]
    assert (whole[0] != whole[1]) == (work != "migration")
    for each in killed:
        deliver(each.folder, each.settings())
        assert digests(each) in whole
        assert (each.folder / bids.relative_to(project.folder)).read_text() in (first_bids, bids.read_text())
