"""The file of connected cars."""

from functools import partial

import numpy as np
import pytest

from domain.errors import FleetbidError
from tests.warehouse.projects import SESSIONS, lines, utc
from warehouse.db.connection import connect
from warehouse.ingest.connected import ROWS_NAMED, read_connected
from warehouse.read.plug_ins import charger_history

AT, IN, OUT = utc("2024-06-20 20:00"), "2024-06-20T18:00Z", "2024-06-21T06:00Z"
COLUMNS = f"{SESSIONS},charged_kwh,power_kw,full,site"
GOOD = f"ok,{IN},{OUT},20,4,11,no,depot"


@pytest.fixture
def read(project):
    def read(*rows, knowledge="learned", part=0):
        (project.folder / "in.csv").write_text(lines(*rows))
        settings, warnings = project.settings(f"fleet.knowledge={knowledge}", "fleet.site_limits_kw={depot=9}"), []
        with connect(project.folder, settings) as con:
            history = partial(charger_history, con, settings, AT)
            return read_connected(project.folder / "in.csv", settings, AT, history, warnings.append)[part], warnings

    return read


def test_only_the_charger_and_its_plug_in_are_needed(read):
    connected, warnings = read("charger,plug_in", f"B,{IN}")
    cars = connected.cars
    assert (cars.plug_in[0], cars.power_kw[0], cars.site[0], connected.charged_kwh[0]) == (utc(IN[:-1]), 7, "", 0)
    assert np.isnan([cars.declared_hours, cars.declared_kwh]).all()
    assert not np.any([connected.full, connected.charging, connected.unreadable]) and not warnings
    assert len(read("charger,plug_in")[0].cars) == 0
    with pytest.raises(FleetbidError, match="no column plug_in"):
        read("charger,energy_kwh", "B,20")


@pytest.mark.parametrize(("knowledge", "hours", "kwh"), [("learned", 3, 8), ("exact", 12, 20)])
def test_departure_and_energy_are_declarations(read, knowledge, hours, kwh):
    connected, _ = read(
        f"{SESSIONS},arrival_kwh,required_kwh,declared_plug_out,declared_kwh,charged_kwh,full,set_point_kw",
        f"A,{IN},2024-06-20T19:00Z,20,,,,,4.5,yes,0",
        f"B,{IN},,,10,19,{OUT},,,,3",
        f"C,{IN},{OUT},20,,,2024-06-20T21:00Z,8,1,no,",
        knowledge=knowledge,
    )
    assert connected.cars.declared_hours.tolist() == [1, 12, hours]
    assert connected.cars.declared_kwh.tolist() == pytest.approx([20, 10, kwh])
    assert connected.charged_kwh.tolist() == [4.5, 0, 1]
    assert (connected.full.tolist(), connected.charging.tolist()) == ([True, False, False], [False, True, False])


@pytest.mark.parametrize(
    ("row", "cause", "power_kw"),
    [
        (f"bad,{IN},{OUT},20,4,0,no,depot", "power_kw '0' is not above zero", 7),
        (f"bad,{IN},{OUT},20,4,1e9,no,depot", "power_kw '1e9' is over the limit", 7),
        (f"bad,soon,{OUT},20,4,11,yes,depot", "plug_in 'soon' is not a date", 11),
        (f"bad,,{OUT},20,4,11,no,depot", "plug_in is empty", 11),
        (f"bad,0001-01-01T00:00Z,{OUT},20,4,11,no,depot", "is out of range", 11),
        (f"bad,{OUT},{IN},20,4,11,no,depot", "is not after the plug-in", 11),
        (f"bad,{IN},{OUT},x,4,11,no,depot", "energy_kwh 'x' is not a number", 11),
        (f"bad,{IN},{OUT},20,-4,11,no,depot", "fleet.v2g is off", 11),
        (f'bad,{IN},{OUT},"1,234",4,11,no,depot', "can be read in two ways", 11),
        (f"bad,{IN},{OUT},20,4,11,maybe,depot", "neither yes nor no", 11),
        (f"bad,{IN},{OUT},20,4,5,11,no,depot", "the row has 9 cells", 7),
    ],
)
def test_a_row_that_cannot_be_read_is_named_and_keeps_its_car_and_site(read, row, cause, power_kw):
    connected, [warning] = read(COLUMNS, GOOD, row, GOOD)
    assert "in.csv, line 3: " in warning and cause in warning
    cars = connected.cars
    assert connected.unreadable.tolist() == [False, True, False]
    assert (cars.charger[1], cars.site[1], cars.power_kw[1], connected.full[1]) == ("bad", "depot", power_kw, False)
    assert cars.plug_in[1] < AT
    assert (connected.charged_kwh.tolist(), cars.declared_kwh[[0, 2]].tolist()) == ([4, 0, 4], [20, 20])


@pytest.mark.parametrize(
    "row", ["Total,,,40,8,22,,", ",,,40,8,22,,", "Grand total:,40", "id,UTC,UTC,,,,,", "-,-,-,[kWh],[kWh],[kW],-,-"]
)
def test_a_row_of_totals_or_units_is_no_car(read, row):
    connected, [warning] = read(COLUMNS, GOOD, row, GOOD)
    assert "in.csv, line 3 holds totals or units" in warning
    assert connected.cars.charger.tolist() == ["ok", "ok"] and not connected.unreadable.any()


def test_a_charger_named_total_keeps_its_car(read):
    connected, _ = read(COLUMNS, f"Total,{IN},{OUT},20,4,11,no,depot", f"Total,{IN},{OUT},kWh,4,11,no,depot")
    assert connected.unreadable.tolist() == [False, True]


def test_a_flood_of_faults_is_counted(read):
    connected, warnings = read("charger,plug_in", *["A,soon"] * (ROWS_NAMED + 5))
    assert connected.unreadable.all() and len(warnings) == ROWS_NAMED + 1 and " 5 more" in warnings[-1]


@pytest.mark.parametrize("knowledge", ["learned", "exact"])
def test_what_a_row_leaves_out_comes_from_its_chargers_history(project, read, knowledge):
    stay = "2024-06-10T18:00Z,2024-06-10T20:00Z"
    project.load(
        lines(
            f"{SESSIONS},power_kw,battery_kwh,site",
            f"stated,{stay},5,3.7,50,depot",
            "stated,2024-06-11T18:00Z,2024-06-11T20:00Z,5,,,",
            f"shown,{stay},40,,,",
            f"new,{IN},2024-06-20T21:00Z,90,,,",
        )
    )
    rows = (f"{name},{IN}," for name in ("stated", "shown", "new"))
    cars = read("charger,plug_in,power_kw", *rows, f"stated,{IN},11", knowledge=knowledge)[0].cars
    assert cars.power_kw.tolist() == [3.7, 20, 7, 11]
    assert cars.battery_kwh.tolist() == [50, 40, 16, 50]
    assert cars.site.tolist() == ["depot", "", "", "depot"]
