"""Prices of several reserve services in one warehouse."""

from datetime import date

import numpy as np
import pytest

from domain.errors import FleetbidError
from domain.scenarios import ScenarioSet
from domain.settings import market_settings
from tests.warehouse.projects import PRICES, Project, lines, parsed, reasons, utc
from warehouse.ingest.publishers import ercot
from warehouse.ingest.scenario_file import read_scenarios
from warehouse.send.scenario_file import write_scenarios

HEADER = f"{PRICES},service"
HOUR = "2025-10-07T10:00Z,2025-10-07T11:00Z"
STORED = "SELECT series, reserve_product, value, strftime(known_at, '%d %H:%M') FROM series_versions ORDER BY value"


def test_each_service_is_stored_by_its_name_and_known_at_its_own_time(tmp_path):
    project = Project(tmp_path, "dk2")
    summary = project.load(
        lines(
            HEADER,
            f"{HOUR},energy,1,",
            f"{HOUR},reserve_symmetric,2,",
            f"{HOUR},reserve_symmetric,3,fcr-n-early",
            f"{HOUR},reserve_up,4,FCR-D up late",
            f"{HOUR},reserve_up,5,fcr_d_up_early",
            f"{HOUR},procured_up,6,fcr-d-up-early",
        )
    )
    assert summary.warnings == ()
    assert project.rows(STORED) == [
        ("energy", "", 1, "06 11:00"),
        ("reserve_symmetric", "fcr-n-late", 2, "06 17:00"),
        ("reserve_symmetric", "fcr-n-early", 3, "06 03:00"),
        ("reserve_up", "fcr-d-up-late", 4, "06 17:00"),
        ("reserve_up", "fcr-d-up-early", 5, "06 03:00"),
        ("procured_up", "fcr-d-up-early", 6, "06 03:00"),
    ]


def test_a_correction_or_a_replacement_touches_only_its_own_service(project):
    project.load(lines(HEADER, f"{HOUR},reserve_up,1,", f"{HOUR},reserve_up,2,ecrs", f"{HOUR},reserve_up,3,rrs"))
    again = lines(HEADER, f"{HOUR},reserve_up,1,regulation", f"{HOUR},reserve_up,4,ecrs", f"{HOUR},reserve_up,3,rrs")
    summary = project.load(again)
    assert (summary.stored, summary.corrected, summary.duplicates) == (1, 1, 2)
    project.load(lines(HEADER, f"{HOUR},reserve_up,5,rrs"), replace=True)
    assert [row[1:3] for row in project.rows(STORED)] == [("regulation", 1), ("ecrs", 2), ("ecrs", 4), ("rrs", 5)]


def test_columns_of_prices_take_a_service_too():
    result = parsed(
        lines("interval_start,interval_end,reserve_up,service", f"{HOUR},1,", f"{HOUR},2,ecrs"), market="ercot"
    )
    assert dict(zip(result.values["series"], result.values["value"], strict=True)) == {
        "reserve_up": 1,
        "reserve_up_ecrs": 2,
    }


def test_a_wrong_service_is_named():
    rows = (f"{HOUR},reserve_up,1,nonspin", f"{HOUR},reserve_up,1,ecrs!", f"{HOUR},activation_up,2,ecrs")
    result = parsed(lines(HEADER, *rows, f"{HOUR},reserve_down,1,ecrs"), market="ercot")
    assert "Did you mean ecrs?" in reasons(result)[3]
    assert "share from 0 to 1" in reasons(result)[4]
    assert result.warnings[::-1] == [
        "reserve_down was stored for ecrs, which has no such product.",
        "nonspin was stored, but the market ercot has no such service. Did you mean non-spin?",
    ]


def test_the_shared_services_load(shared):
    result = parsed((shared / "data/cases/gb-auction-2024/services.parquet").read_bytes())
    assert (result.values["series"].nunique(), len(result.rejected), result.warnings) == (6, 0, [])
    assert result.values["known_at"].min() == utc("2023-10-03 15:00")


def test_a_file_that_was_read_for_one_service_gains_the_others_and_keeps_its_corrections(project, monkeypatch):
    capacity = lines(
        "DeliveryDate,HourEnding,AncillaryType,MCPC", "10/27/2025,06:00,REGUP,1", "10/27/2025,06:00,ECRS,2"
    )
    with monkeypatch.context() as patch:
        patch.delitem(ercot.PRODUCTS.codes, "ecrs")
        project.load(capacity)
    project.load(lines(PRICES, "2025-10-27T10:00Z,2025-10-27T11:00Z,reserve_up,7"))
    assert project.load(capacity).other_services == ("ecrs",)
    sold = 'market.services=["regulation", "ecrs"]'
    assert project.rows("SELECT service, value FROM prices ORDER BY 1", sold) == [("ecrs", 2), ("regulation", 7)]


def test_scenarios_have_a_column_for_each_service(tmp_path):
    settings = market_settings("ercot", ['market.services=["ecrs", "non-spin"]'])
    grid = settings.market.day_grid(date(2025, 10, 7))
    series = {name: np.full((1, len(grid)), place / 7) for place, name in enumerate(settings.market.series)}
    write_scenarios(ScenarioSet(grid, np.ones(1), series), path := tmp_path / "draws.csv")
    read = read_scenarios(path, settings).arrays
    assert {name: values.tolist() for name, values in read.items()} == {
        name: each.tolist() for name, each in series.items()
    }
    write_scenarios(ScenarioSet(grid, np.ones(1), {"activation_up_ecrs": series["energy"] + 2}), path)
    with pytest.raises(FleetbidError, match="is not a share"):
        read_scenarios(path, settings)


def test_a_file_without_prices_is_not_called_prices():
    assert parsed(lines(PRICES, f"{HOUR},wind_forecast_mw,1")).layouts == ["outside forecasts"]
    assert parsed(lines(PRICES, f"{HOUR},wind_forecast_mw,1", f"{HOUR},energy,1")).layouts == ["prices"]
