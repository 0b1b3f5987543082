"""`fleetbid solve`, from files to files."""

import re
import subprocess
import sys

import pandas as pd
import pytest
from typer.testing import CliRunner

from flows.cli.application import app
from tests.builders import at
from tests.optimize.papers.delft.cases import METHODS


def write_files(folder, *, hours=(0, 1, 2), stay=(0, 3)):
    """Hourly scenarios in which the second hour is cheapest, and one vehicle."""
    rows = [
        (scenario, 0.5, at(hour), at(hour + 1), 10 if hour == 1 else 40, 4 * scenario)
        for scenario in (1, 2)
        for hour in hours
    ]
    columns = ["scenario", "probability", "interval_start", "interval_end", "energy", "reserve_up"]
    pd.DataFrame(rows, columns=columns).to_csv(folder / "scenarios.csv", index=False)
    session = {"charger": "van", "plug_in": at(stay[0]), "plug_out": at(stay[1]), "energy_kwh": 7, "power_kw": 7}
    pd.DataFrame([session]).to_csv(folder / "sessions.csv", index=False)
    return folder / "sessions.csv", folder / "scenarios.csv"


def solve(sessions, scenarios, out, *arguments, market="delft"):
    files = ["--sessions", str(sessions), "--scenarios", str(scenarios), "--out", str(out)]
    return CliRunner().invoke(app, ["solve", "--market", market, *files, *arguments])


@pytest.mark.parametrize("method", METHODS)
def test_each_method_writes_bids_and_a_schedule(method, tmp_path):
    result = solve(*write_files(tmp_path), tmp_path / "out", "--strategy", method)
    assert result.exit_code == 0, result.output
    assert "no reserve_down column" in result.stderr
    assert "Expected cost 0.03 USD" in result.stdout  # 7 kWh at 10, less 7 kW of upward reserve at a mean of 6
    bids, schedule = (pd.read_csv(tmp_path / "out" / name) for name in ("bids.csv", "schedule.csv"))
    assert bids.query("product == 'energy'")["volume_mw"].tolist() == pytest.approx([0, 0.007, 0])
    assert schedule["up_kw"].tolist() == schedule["charge_kw"].tolist() == [0] * 4 + [7] * 4 + [0] * 4


@pytest.mark.parametrize(
    ("files", "arguments", "message"),
    [
        ({"stay": (30, 33)}, (), "sessions.csv: no session falls within the scenarios"),
        ({"hours": (0.5, 1.5)}, (), "scenarios.csv: the scenarios begin at 2024-06-12T05:30"),
        ({}, ("--set", "market.reserve_minutes=120"), "scenarios.csv: the scenarios end at"),
        ({}, ("--strategy", "sdri"), "Did you mean sdir?"),
        ({}, ("--strategy", "perfect-foresight"), "fleetbid backfill"),
        ({}, ("--set", "market.baseline_minutes=60"), "sdir cannot bid in delft"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(files, arguments, message, tmp_path):
    result = solve(*write_files(tmp_path, **files), tmp_path / "out", *arguments)
    assert result.exit_code == 1
    assert message in result.stderr
    assert not (tmp_path / "out").exists()


def test_a_session_beyond_the_scenarios_is_reported(tmp_path):
    result = solve(*write_files(tmp_path, stay=(0, 3.5)), tmp_path / "out", market="ercot")
    assert "1 of 1 sessions reach outside" in result.stderr
    assert pd.read_csv(tmp_path / "out" / "schedule.csv")["charge_kw"].sum() / 4 == pytest.approx(3.5)


@pytest.mark.parametrize(
    ("fleet", "minimum", "effort", "most"),
    [("fleet-5-tight", 0.01, 0.3, 1.5782 + 0.01 * 2.0420), ("fleet-50", 0.1, 0.3, 2.846)],
)
def test_the_papers_own_case_passes_an_independent_scorer(fleet, minimum, effort, most, shared, tmp_path):
    files = shared / f"data/cases/delft/{fleet}.csv", shared / "data/cases/delft/scenarios.parquet"
    options = [f"market.min_bid_mw={minimum}", f"sdir.effort={effort}", "solver.gap=0.1"]
    result = solve(*files, tmp_path, *(f"--set={option}" for option in options))
    scorer = [sys.executable, shared / "tools/score_plan.py", *files, tmp_path, str(minimum)]
    cost = float(subprocess.run(scorer, capture_output=True, text=True, check=True).stdout.split()[-1])
    assert cost <= most
    assert f"Expected cost {cost:.2f} USD" in result.stdout


def test_the_gap_is_given_in_money_and_as_no_share_of_energy_that_costs_nothing(tmp_path):
    sessions, scenarios = write_files(tmp_path)
    assert ", gap 0.00%" in solve(sessions, scenarios, tmp_path / "paid").stdout
    pd.read_csv(scenarios).assign(energy=0).to_csv(scenarios, index=False)
    free = solve(sessions, scenarios, tmp_path / "free").stdout
    [gap] = [line for line in free.splitlines() if "gap of" in line]
    assert "a gap of 0.00 USD" in gap and "%" not in gap and not re.search(r"gap [\d.]+%", free)
