"""Energy from the meter's readings."""

import pytest

from domain.errors import FleetbidError
from tests.warehouse.projects import lines, parsed, reasons

READINGS = "Meter start (kWh),Meter stop (kWh)"
BOTH = f"{READINGS},Energy (kWh)"


def nightly(header, rows, *overrides):
    """Newest first, so that only the times give the sequence."""
    dated = [f"A,2024-06-{day} 18:00,2024-06-{day} 23:00,{row}" for day, row in enumerate(rows, 13)]
    return parsed(lines(f"Charger,Start,End,{header}", *reversed(dated)), *overrides)


@pytest.mark.parametrize(
    ("header", "rows", "energies", "warning"),
    [
        (READINGS, ["500,510", "510,518.5"], [10, 8.5], None),
        ("Index début,Index fin", ["500000,510000"], [10], "read as Wh"),
        ("Målerstart,Målerstop,Energi (kWh)", ["500000,510000,10.01"], [10.01], None),
        (BOTH, ["500,510.5,10.5", "510.5,518,18"], [10.5, 7.5], "contradicts"),
        (BOTH, ["500,510,10.6"], [10.6], None),
        (BOTH, ["0,0,7", ",,8", "x,9,9", "5,5,10"], [7, 8, 9, 10], None),
        ("Start kWh,End kWh,Energy", ["10,28,20", "5,14,10"], [20, 10], None),
        (READINGS, ["0,10", "0,25", "0,8"], [10, 25, 8], None),
        (READINGS, ["500,510", "0,8", "8,20"], [10, 8, 12], None),
        (READINGS, ["20,30", "0,38", "38,50"], [10, 8, 12], "broke the meter's sequence"),
        (BOTH, ["5000,5010,10", "0,5018,5018", "0,5030,5030"], [10, 8, 12], "broke the meter's sequence"),
        (BOTH, ["500,510,10", "0,530,8"], [10, 8], None),
        (READINGS, ["500,510", "500,518", "518,530"], [10, 8, 12], "broke the meter's sequence"),
        (READINGS, ["500,510", "510,0", "518,530"], [10, 8, 12], "broke the meter's sequence"),
        (READINGS, ["500,510", "510,900", "518,530"], [10, 8, 12], "broke the meter's sequence"),
        (READINGS, ["500,510", "9999,518", "518,530"], [10, 8, 12], "broke the meter's sequence"),
    ],
)
def test_sound_readings_win_and_broken_ones_are_repaired(header, rows, energies, warning):
    result = nightly(header, rows)
    assert result.sessions["energy_kwh"].tolist()[::-1] == energies
    assert [warning in text for text in result.warnings[1:]] == [True] * bool(warning)


@pytest.mark.parametrize("rows", [["0,510", "510,518"], ["100,108", "0,700"], ["500,508", "508,0"]])
def test_a_break_that_no_neighbour_repairs_is_rejected(rows):
    result = nightly(READINGS, rows)
    assert result.sessions["energy_kwh"].tolist() == [8]
    assert ["breaks the meter's sequence" in reason for reason in reasons(result).values()] == [True]


def test_readings_that_may_be_in_either_unit_are_refused():
    with pytest.raises(FleetbidError, match=r"ingest\.energy_unit"):
        nightly("Meter start,Meter stop", ["1000,1600"])
    assert nightly("Meter start,Meter stop", ["1000,1600"], "ingest.energy_unit=Wh").sessions["energy_kwh"][0] == 0.6
