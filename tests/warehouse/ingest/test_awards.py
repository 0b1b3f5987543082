"""Awards and meter readings in the plain layouts, read back as settlement reads them."""

from datetime import date

import numpy as np
import pytest

from tests.warehouse.projects import lines, parsed, reasons, zipped
from warehouse.db.connection import connect
from warehouse.read.reported import read_awards, read_meters

AWARDS = "interval_start,interval_end,product,awarded_mw"
METERS = "interval_start,interval_end,metered_kwh"
STACK = 'market.services=["ecrs", "non-spin"]'


def hour(number, minutes=60):
    return f"2025-10-07T{number:02}:00-05:00,2025-10-07T{number + minutes // 60:02}:{minutes % 60:02}-05:00"


def up(*awards):
    return lines(AWARDS, *(f"{hour(number)},reserve_up,{mw}" for number, mw in enumerate(awards) if mw is not None))


def held(project, read, *overrides):
    settings = project.settings(*overrides)
    with connect(project.folder, settings) as con:
        grid = settings.market.day_grid(date(2025, 10, 7))
        return read_awards(con, settings.market, grid) if read is read_awards else read_meters(con, grid)


def first_hours_mw(project):
    [kw, _] = vars(held(project, read_awards)["reserve_up"]).values()
    return list(kw[:16:4] / 1000)


def test_awards_keep_their_service_and_price_and_add_up(project):
    rows = ("energy,-1.5,31,", "Reserve up,0.1,4,ecrs", "reserve_up,0.3,8,ecrs", "reserve_up,0.2,,non-spin")
    summary = project.load(lines(f"{AWARDS},price,service", *(f"{hour(1)},{row}" for row in (*rows, rows[1]))), STACK)
    assert (summary.layout, summary.read, summary.stored, summary.duplicates) == ("awards", 5, 4, 1)
    assert "first at line 6, count once" in summary.warnings[0]
    found = {
        name: [each[4] for each in vars(award).values()] for name, award in held(project, read_awards, STACK).items()
    }
    assert found == {
        "energy": [-1500, 31],
        "reserve_up_ecrs": [400, pytest.approx(7)],
        "reserve_up_non_spin": [200, pytest.approx(np.nan, nan_ok=True)],
    }


@pytest.mark.parametrize(
    ("second", "replace", "expected", "said"),
    [
        ((1, 9, 3, 4), False, [1, 9, 3, 4], ""),
        ((None, 9), False, [1, 9, 3, 4], "Those awards stay"),
        ((None, 9), True, [0, 9, 0, 0], "now have no award"),
        ((1, None, 3, 4), False, [1, 0, 3, 4], "leaves out 1 h of 2025-10-07"),
    ],
)
def test_a_correction(project, second, replace, expected, said):
    project.load(up(1, 2, 3, 4))
    summary = project.load(up(*second), replace=replace)
    assert first_hours_mw(project) == expected
    assert said in "".join(summary.warnings)
    assert summary.corrected == (9 in second)


def test_an_earlier_file_undoes_a_correction_only_when_it_replaces(project):
    project.load(up(1, 2))
    assert project.load(up(1.0, 2.0)).duplicates == 2
    project.load(up(1, 9))
    assert project.load(up(1, 2)).already_loaded
    assert first_hours_mw(project) == [1, 9, 0, 0]
    project.load(up(1, 2), replace=True)
    assert first_hours_mw(project) == [1, 2, 0, 0]


def test_two_editions_in_one_archive_do_not_add_up(project):
    project.load(zipped(a=up(1, 2), b=up(1, 9)))
    assert first_hours_mw(project) == [1, 9, 0, 0]


def test_a_row_without_a_service_needs_one_only_where_several_could_be_meant():
    assert list(parsed(up(1), 'market.services=["ecrs"]', market="ercot").awards["product"]) == ["reserve_up_ecrs"]
    assert reasons(parsed(up(1), STACK, market="ercot")) == {2: "the row must name its service: ecrs or non-spin"}


def test_impossible_awards_are_rejected():
    rows = ("reserve_up,-1", "enrgy,1", "energy,", "energy,1e9", "reserve_symmetric,1")
    result = parsed(lines(AWARDS, *(f"{hour(1)},{row}" for row in rows), f"{hour(1, 0)},energy,1"), market="ercot")
    causes = ("cannot be negative", "Did you mean energy?", "is empty", "over 100,000 MW", "does not end after")
    assert [cause in reason for cause, reason in zip(causes, reasons(result).values(), strict=True)] == [True] * 5
    assert "the project does not sell that" in result.warnings[1]


def test_meter_readings_and_their_correction(project):
    rows = (f"{hour(0)},8,A", f"{hour(0, 15)},-1,B", f"{hour(0)},8,A", f"{hour(0, 15)},3,B", f"{hour(1)},,A")
    summary = project.load(lines(f"{METERS},charger", *rows))
    assert (summary.stored, summary.duplicates, summary.rejected, summary.skipped) == (2, 1, 1, 1)
    assert "another reading of the same meter" in summary.first_faults[0]
    assert "spread evenly" in summary.warnings[0]
    assert list(held(project, read_meters).kwh[:2]) == [1, 2]
    summary = project.load(lines(f"{METERS},charger", f"{hour(0, 15)},5,A", f"{hour(0, 15)},-1,B"))
    assert (summary.stored, summary.corrected, summary.duplicates) == (1, 1, 1)
    assert list(held(project, read_meters).kwh[:2]) == [4, 2]
    assert project.load(lines(f"{METERS},charger", f"{hour(0)},8.0,A")).corrected == 1
    assert list(held(project, read_meters).kwh[:2]) == [1, 2]


def test_a_register_is_not_taken_for_intervals_in_silence():
    rows = [f"2025-10-{day:02}T00:00Z,2025-10-{day:02}T00:30Z,{1000 + day}" for day in range(1, 30)]
    assert "register" in parsed(lines(METERS, *rows)).warnings[0]
