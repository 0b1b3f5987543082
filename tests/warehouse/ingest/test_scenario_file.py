"""Scenarios written to a file and read from one."""

from dataclasses import replace

import numpy as np
import pytest

from domain.errors import FleetbidError
from domain.fleet.boundaries import Boundaries
from domain.scenarios import ScenarioSet
from domain.settings import market_settings
from domain.timegrid import TimeGrid
from tests.warehouse.projects import lines, utc
from warehouse.ingest.scenario_file import read_scenarios
from warehouse.send.scenario_file import write_scenarios

SCENARIOS = "scenario,probability,interval_start,interval_end,energy,activation_up"
FIRST, SECOND = "2024-06-20T00:00Z,2024-06-20T00:15Z", "2024-06-20T00:15Z,2024-06-20T00:30Z"
ROWS = [f"wet,0.25,{SECOND},2,0", f"dry,0.75,{FIRST},3,0.5", f"wet,0.25,{FIRST},1,0", f"dry,0.75,{SECOND},4,1"]


@pytest.fixture
def read(tmp_path):
    def read(*rows, **options):
        (tmp_path / "in.csv").write_text(lines(*rows))
        return read_scenarios(tmp_path / "in.csv", market_settings("ercot"), **options)

    return read


def test_scenarios_in_any_order_of_rows(read):
    scenarios = read(SCENARIOS, *ROWS)
    assert (scenarios.grid.start, scenarios.grid.minutes) == (utc("2024-06-20"), 15)
    assert scenarios.probability.tolist() == [0.25, 0.75]
    assert scenarios.arrays["energy"].tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (ROWS[:3], "scenario dry has no row for 2024-06-20T00:15"),
        ([*ROWS, ROWS[0]], "line 6: the scenario already has"),
        ([row.replace("0.75", "0.5") for row in ROWS], "sum to 0.75"),
        ([*ROWS[:3], f"dry,0.7,{SECOND},4,1"], "line 5: probability '0.7' differs"),
        ([*ROWS[:3], f"dry,0.75,{SECOND},4,2"], "line 5: activation_up '2' is not a share"),
        ([*ROWS[:3], f"dry,0.75,{SECOND},,1"], "line 5: energy is empty"),
        ([*ROWS[:3], "dry,0.75,2024-06-20T00:15Z,2024-06-20T01:15Z,4,1"], "line 5: the interval is off the grid"),
        ([], "no scenarios"),
    ],
)
def test_faulty_scenarios_name_the_cause(read, rows, message):
    with pytest.raises(FleetbidError, match=message):
        read(SCENARIOS, *rows)


@pytest.mark.parametrize(
    ("columns", "cells", "message"),
    [
        ("power_kw", "-1", "line 2: power_kw '-1' is negative"),
        ("power_kw,firm_power_kw", "5,6", "line 2: firm_power_kw '6' is above power_kw"),
        ("upper_kwh,lower_kwh,upper_start_kwh,lower_start_kwh", "5,6,0,0", "line 2: lower_kwh '6' is above upper_kwh"),
        ("energy", "1e30", "line 2: energy '1e30' is beyond"),
        ("price", "5", "it has no values. Give any of energy"),
    ],
)
def test_impossible_values_name_the_cause(read, columns, cells, message):
    with pytest.raises(FleetbidError, match=message):
        read(f"scenario,probability,interval_start,interval_end,{columns}", f"a,1,{FIRST},{cells}")


def test_columns_that_are_not_wanted_are_named_and_not_checked(read):
    given = read(f"{SCENARIOS},power_kw,blank", f"a,1,{FIRST},1,0,-5,", wanted=["energy"])
    assert (list(given.arrays), given.unread) == (["energy"], ("activation_up", "power_kw"))
    assert read(f"{SCENARIOS},Reserve Up,reserve_upp", f"a,1,{FIRST},1,0,2,3").unread == ("reserve_upp",)


@pytest.mark.parametrize("name", ["draws.parquet", "scenarios.csv"])
@pytest.mark.parametrize("left_out", [{}, {"series": {}}, {"boundaries": None}])
def test_what_is_written_reads_back_to_the_last_digit(tmp_path, name, left_out):
    rng, grid = np.random.default_rng(0), TimeGrid(utc("2024-11-03"), utc("2024-11-04"), 30)
    power, upper = rng.uniform(0, 9, (49, 48)), rng.uniform(0, 9, (49, 49)).cumsum(axis=1)
    fleet = Boundaries(grid, power, 0 * power, power / 3, 0 * power, upper, upper / 7)
    series = {"energy": rng.normal(0, 50, (49, 48)), "reserve_up": rng.lognormal(0, 4, (49, 48)).round(3)}
    written = replace(ScenarioSet(grid, np.full(49, 1 / 49), series, fleet), **left_out)
    write_scenarios(written, tmp_path / name)
    given = read_scenarios(tmp_path / name, market_settings("ercot"))
    assert (given.grid, given.unread) == (grid, ())
    np.testing.assert_equal([given.probability, given.arrays], [written.probability, written.arrays()])
