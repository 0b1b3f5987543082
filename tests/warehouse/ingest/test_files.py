"""Files that commands read and write directly."""

import numpy as np
import pandas as pd
import pytest

from domain.errors import FleetbidError
from domain.settings import market_settings
from tests.warehouse.projects import SESSIONS, lines, utc
from warehouse.ingest.files import read_sessions
from warehouse.send.csv_out import csv_text, write_csv

STAY = "2024-06-20T18:00Z,2024-06-21T06:00Z"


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
