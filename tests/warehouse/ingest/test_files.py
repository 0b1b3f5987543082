"""Files that commands read and write directly."""

import numpy as np
import pandas as pd
import pytest

from domain.errors import FleetbidError
from domain.settings import market_settings
from tests.warehouse.projects import SESSIONS, lines, utc
from warehouse.ingest.files import read_scenarios, read_sessions
from warehouse.send.csv_out import csv_text, write_csv

STAY = "2024-06-20T18:00Z,2024-06-21T06:00Z"
SCENARIOS = "scenario,probability,interval_start,interval_end,energy,activation_up"
FIRST, SECOND = "2024-06-20T00:00Z,2024-06-20T00:15Z", "2024-06-20T00:15Z,2024-06-20T00:30Z"
ROWS = [f"wet,0.25,{SECOND},2,0", f"dry,0.75,{FIRST},3,0.5", f"wet,0.25,{FIRST},1,0", f"dry,0.75,{SECOND},4,1"]


@pytest.fixture
def read(tmp_path):
    def read(reader, *rows):
        (tmp_path / "in.csv").write_text(lines(*rows))
        return reader(tmp_path / "in.csv", market_settings("ercot"))

    return read


def test_sessions_keep_the_files_order_and_a_bad_row_is_an_error(read):
    sessions = read(read_sessions, SESSIONS, f"B,{STAY},20", f"A,{STAY},10")
    assert (list(sessions.charger), list(sessions.need_kwh)) == (["B", "A"], [20, 10])
    with pytest.raises(FleetbidError, match=r"in.csv, line 3: energy_kwh 'x' is not a number\n.*line 4: plug_out is"):
        read(read_sessions, SESSIONS, f"B,{STAY},20", f"A,{STAY},x", "C,2024-06-20T18:00Z,,1")


def test_scenarios_in_any_order_of_rows(read):
    scenarios = read(read_scenarios, SCENARIOS, *ROWS)
    assert (scenarios.grid.start, scenarios.grid.minutes) == (utc("2024-06-20"), 15)
    assert scenarios.probability.tolist() == [0.25, 0.75]
    assert scenarios.series["energy"].tolist() == [[1, 2], [3, 4]]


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
        read(read_scenarios, SCENARIOS, *rows)


def test_text_stays_text_in_a_spreadsheet_and_numbers_stay_numbers(tmp_path):
    names = pd.Categorical(["=1+1", " @A", "-2+3", "A-1"])
    frame = pd.DataFrame({"=name": names, "kw": [-1.5, 0, np.nan, 2], "at": [utc("2024-06-20"), None] * 2})
    write_csv(frame, tmp_path / "new" / "out.csv")
    assert (tmp_path / "new" / "out.csv").read_text() == lines(
        "'=name,kw,at",
        "'=1+1,-1.5,2024-06-20T00:00:00+00:00",
        "' @A,0.0,",
        "'-2+3,,2024-06-20T00:00:00+00:00",
        "A-1,2.0,",
    )
    assert csv_text(frame[:0]) == "'=name,kw,at\n"
