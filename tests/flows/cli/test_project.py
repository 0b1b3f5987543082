"""Starting a project: `init`, `demo`, and the command line's frame."""

import re
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest

from domain.market.rules import market_names
from domain.settings import load_settings, market_settings
from domain.settings.loading import setting_keys
from flows.cli.application import COMMANDS
from flows.cli.commands import demo
from flows.cli.settings_text import DECISIONS, NEW_PROJECT, settings_page
from tests.flows.projects import QUICK, Project


@pytest.mark.parametrize("market", market_names())
def test_init_writes_a_short_file_of_decisions_with_their_real_defaults(tmp_path, command, market):
    assert command(tmp_path, "init", "--market", market).exit_code == 0
    assert load_settings(tmp_path) == market_settings(market, NEW_PROJECT)

    path = tmp_path / "fleetbid.toml"
    assert {'knowledge = "learned"', "min_charge_kw = 1.4"} <= set(path.read_text().splitlines())
    assert len(re.findall(r"^(?:# )?[\w.]+ =", path.read_text(), re.MULTILINE)) == len(DECISIONS)
    assert set(DECISIONS) < set(setting_keys()) and path.stat().st_size < 3000
    path.write_text(re.sub(r"^# ([\w.]+ = .)", r"\1", path.read_text(), flags=re.MULTILINE))
    assert load_settings(tmp_path) == market_settings(market, NEW_PROJECT)


def test_init_keeps_overrides_and_never_overwrites(tmp_path, command):
    overrides = ["market.node=Køge \\ 007", "market.energy_minutes=15", "fleet.v2g=true", "seed=3"]
    overrides += ["fleet.knowledge=exact", "fleet.min_charge_kw=0", "serve.login=false", "market.power_margin=1"]
    overrides += ["services.fcr-d-up-late.sustain_hours=2", "services.fcr-n-late.gate=17:00", "solver.gap=0.1"]
    overrides += ['services.own.reserves=["reserve_up"]', 'market.services=["own", "fcr-n-late"]']
    command(tmp_path, "init", "--market", "dk2", *(f"--set={override}" for override in overrides))
    again = command(tmp_path, "init", "--market", "gb")
    assert again.exit_code == 1 and "already exists" in again.stderr
    assert load_settings(tmp_path) == market_settings("dk2", overrides)


def test_init_keeps_a_key_that_only_the_listed_services_own_rules_differ_from(tmp_path, command):
    command(tmp_path, "init", "--market", "pjm", "--services", "regulation", "--set", "market.reserve_minutes=60")
    assert load_settings(tmp_path).market.sold["regulation"].reserve_minutes == 60


def test_init_says_what_is_closed_and_takes_services(tmp_path_factory, command):
    plain, chosen, wrong = (tmp_path_factory.mktemp("init") for _ in range(3))
    said = " ".join(command(plain, "init", "--market", "ercot").stdout.split())
    assert "regulation is closed to aggregations" in said and "ecrs, non-spin" in said and "load zone" in said
    assert "closed" not in command(chosen, "init", "--market", "ercot", "--services", "ecrs, non-spin").stdout
    assert load_settings(chosen).market.services == ("ecrs", "non-spin")
    result = command(wrong, "init", "--market", "ercot", "--services", "fcr-n-late")
    assert result.exit_code == 1 and "no service 'fcr-n-late'" in result.stderr and not list(wrong.iterdir())


@pytest.mark.parametrize("name", ["init", "demo"])
def test_only_real_markets_are_offered_for_an_unknown_one(tmp_path, command, name):
    result = command(tmp_path, name, "--market", "caiso")
    assert result.exit_code == 1 and "Choose from dk2, ercot, gb, pjm." in result.stderr
    assert "delft, parker, thran, wang only reproduce" in result.stderr and not list(tmp_path.iterdir())


def test_the_settings_page_is_current():
    page = Path(__file__).parents[3] / "docs" / "settings.md"
    how = "Regenerate it: python -m flows.cli.settings_text > docs/settings.md"
    assert page.read_text(encoding="utf-8") == settings_page(), how
    assert "|  |" not in settings_page(), "a setting has no docstring"


@pytest.mark.parametrize("market", ["ercot", "pjm", "dk2", "gb"])
def test_the_demo_offers_reserve_in_each_market_and_touches_nothing(tmp_path, command, monkeypatch, market):
    monkeypatch.setattr(demo, "BACKFILL_DAYS", 1)
    monkeypatch.setattr(demo, "STRATEGIES", ["arrival"])
    own = [tmp_path / "fleetbid.toml", tmp_path / "fleetbid-demo" / market / "fleetbid.duckdb"]
    own[1].parent.mkdir(parents=True)
    for path in own:
        path.write_text("mine")

    result = command(tmp_path, "demo", "--market", market, *(f"--set={override}" for override in QUICK))
    assert result.exit_code == 0 and "generated" in result.stdout and "Warning" not in result.stderr
    project = Project(tmp_path / "fleetbid-demo" / f"{market}-2")
    offered = set(project.sql("FROM bids JOIN current_runs USING (day, strategy) WHERE NOT degraded")["product"])
    assert offered > {"energy"} and len(project.sql("FROM settlements")) == 1
    native = {"ercot": "ercot*.xml", "dk2": "nordic-fcr*.xml"}.get(market, "bids.csv")
    assert list(project.folder.glob(f"out/*/{native}")) and len(load_settings(project.folder).market.services) > 1
    assert [path.read_text() for path in own] == ["mine", "mine"]
    [report] = project.folder.glob("out/*/report.html")
    assert result.stdout.endswith(f"Report: {report}\n") and 'id="backfill"' in report.read_text(encoding="utf-8")


def test_version_and_a_missing_project(tmp_path, command):
    assert command(tmp_path, "--version").stdout == f"fleetbid {metadata.version('fleetbid')}\n"
    result = command(tmp_path, "bid")
    assert result.exit_code == 1 and "fleetbid init" in result.stderr


def test_an_error_of_the_operating_system_is_one_message(tmp_path, command):
    (tmp_path / "fleetbid-demo").write_text("a file where the folder should go")
    result = command(tmp_path, "demo")
    assert (result.exit_code, result.stderr) == (1, f"Error: {tmp_path / 'fleetbid-demo'}: File exists.\n")


def test_help_lists_the_commands_and_imports_nothing_heavy():
    script = "import sys; from flows.cli.application import app; app(['--help'], standalone_mode=False)"
    script += "; print(*sys.modules)"
    words = set(
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    )
    assert words >= set(COMMANDS)
    assert not words & {"prefect", "pyomo", "pandas", "statsmodels"}
