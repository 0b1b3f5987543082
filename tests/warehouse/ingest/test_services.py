"""Prices of several reserve services in one warehouse."""

from tests.warehouse.projects import PRICES, Project, lines, parsed, reasons, utc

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
    assert result.warnings == [
        "reserve_down was stored for ecrs, which has no such product.",
        "nonspin was stored, but the market ercot has no such service. Did you mean non-spin?",
    ]


def test_the_shared_services_load(shared):
    result = parsed((shared / "data/cases/gb-auction-2024/services.parquet").read_bytes())
    assert (result.values["series"].nunique(), len(result.rejected), result.warnings) == (6, 0, [])
    assert result.values["known_at"].min() == utc("2023-10-03 15:00")
