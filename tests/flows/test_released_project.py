"""What users made with the first release goes on working."""

import duckdb
import pandas as pd
import pytest

from tests.flows.projects import Project
from tests.released import BACKFILLED, SETTLED, UNSETTLED, unpacked


@pytest.fixture
def released(tmp_path):
    return Project(unpacked(tmp_path))


def test_settled_days_keep_their_figures_and_a_stored_plan_settles(released, command):
    with duckdb.connect(released.folder / "fleetbid.duckdb", read_only=True) as con:
        before = con.sql("FROM settlement_versions ORDER BY settled_at").to_arrow_table().to_pandas()
    result = command(released.folder, "settle")
    assert [line.split()[0] for line in result.stdout.splitlines()] == [str(UNSETTLED)]
    after = released.sql("FROM settlement_versions ORDER BY settled_at")
    kept = before.columns.drop("settled_at")
    pd.testing.assert_frame_equal(after[kept][:-1], before[kept], check_exact=True)
    assert after["sessions"].isna().tolist() == [True] * len(before) + [False]
    assert after["unmet_kwh"].iloc[-1] == 0 < after["reserve_intervals_met"].iloc[-1]


@pytest.mark.parametrize("day", [BACKFILLED, *SETTLED, UNSETTLED])
def test_every_day_is_reported(released, command, day):
    assert command(released.folder, "report", "--day", day).exit_code == 0
    assert f"{day.day} June" in (released.folder / "out" / "report.html").read_text("utf-8")


@pytest.mark.parametrize("method", ["follow", "capacity-ratio"])
def test_a_stored_plan_dispatches(released, command, method):
    day = SETTLED[method != "follow"]
    rows = f"charger,plug_in,plug_out,energy_kwh,power_kw,charged_kwh\nA,{day}T01:00,{day}T03:00,14,7,7\n"
    (released.folder / "now.csv").write_text(rows)
    result = command(
        released.folder, "dispatch", "now.csv", "--at", f"{day}T02:00", "--set", f"dispatch.method={method}"
    )
    assert result.stdout.splitlines()[1].split(",")[3] == "7.0"
    assert "no live bids" not in result.stderr
