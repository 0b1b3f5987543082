"""Each source's API, against a server that enforces its limits."""

import gzip
from itertools import pairwise

import pandas as pd
import pytest

from tests.warehouse.fetch.loopback import Response, answering, unharmed
from tests.warehouse.fetch.servers import Elexon, Energinet, Ercot, Neso, Ocpi, OpenMeteo, Pjm
from tests.warehouse.ingest.publishers.helpers import HOUR, generated_prices, utc
from warehouse.db.connection import connect
from warehouse.fetch.update import Status
from warehouse.read.history import read_history

ERCOT = {"energy": 60, "reserve_up": 60, "reserve_down": 60, "imbalance": 15}
PLACE = ("fetch.latitude=55.7", "fetch.longitude=12.6")


def assert_clean(outcomes, *servers):
    assert [(outcome.error, outcome.warnings) for outcome in outcomes.values()] == [("", ())] * len(outcomes)
    assert {call.status for server in servers for call in server.calls} == {200}


def everything_kept(project):
    """All bytes in the project's folder, and the replies inside the warehouse."""
    files = [path.read_bytes() for path in project.folder.rglob("*") if path.is_file()]
    return b"".join(files + [gzip.decompress(body) for body in project.query("FROM replies").body])


def test_ercot_pages_through_the_long_day(project):
    project.begin("ercot", "2025-12-01")
    prices = generated_prices("2025-11-02 05:00", "2025-11-03 06:00", **ERCOT)
    server = project.serve(Ercot, prices, page_rows=60)
    assert_clean(project.fetch("2025-11-02", "2025-11-02"), server)
    project.assert_holds(prices)
    assert len(server.tokens) == 1
    kept = everything_kept(project)
    assert b"settlementPointPrice" in kept
    assert not any(secret.encode() in kept for secret in (*server.environ.values(), "ercot-token"))


def test_ercot_renews_a_token_that_expires_during_a_wait(project):
    project.begin("ercot", "2025-12-01", "fetch.max_minutes=600")
    prices = generated_prices("2025-06-20 05:00", "2025-06-21 05:00", **ERCOT)
    server = project.serve(Ercot, prices)
    server.faults += [unharmed, answering({}, 503, {"Retry-After": "3700"})]
    project.fetch("2025-06-20", "2025-06-20")
    project.assert_holds(prices)
    assert len(server.tokens) == 2


def test_a_wrong_password_is_tried_once_and_never_shown(project, monkeypatch):
    project.begin("ercot", "2025-12-01")
    server = project.serve(Ercot)
    monkeypatch.setenv("ERCOT_PASSWORD", 'mistyped "é"')
    errors = {outcome.error for outcome in project.fetch(None, None, "fetch.outside_forecasts=true").values()}
    assert len(errors) == len(server.calls) == 1
    assert "ERCOT_PASSWORD" in str(errors)
    assert "wrong: ***" in str(errors)


def test_pjm_splits_queries_at_the_new_year_and_the_archives_edge(project):
    project.begin("pjm", "2026-01-02 18:00", "market.reserves=[]")  # the archive ends on 2024-01-02
    prices = generated_prices("2023-12-31 05:00", "2024-01-03 05:00", energy=60, imbalance=60)
    server = project.serve(Pjm, prices, page_rows=25)
    assert_clean(project.fetch("2023-12-31", "2024-01-02"), server)
    project.assert_holds(prices)
    assert len(server.calls) > 6
    assert b"pjm-test-key" not in everything_kept(project)


def test_pjm_looks_up_a_nodes_id(project):
    project.begin("pjm", "2025-11-04 18:00")
    prices = generated_prices("2025-11-02 04:00", "2025-11-04 05:00", energy=60, imbalance=60, reserve_symmetric=5)
    server = project.serve(Pjm, prices)
    assert_clean(project.fetch("2025-11-02", "2025-11-03", "market.node=Western Hub"), server)
    at_the_hub = prices.assign(value=prices.value - 1.5 * (prices.series != "reserve_symmetric"))
    project.assert_holds(at_the_hub, "market.node=Western Hub")
    error = project.fetch("2025-11-02", "2025-11-03", "market.node=WEST")["day-ahead prices"].error
    assert "hubs and zones are PJM-RTO, WESTERN HUB" in error


def test_pjm_day_ahead_reserve_is_fetched_the_day_before(project):
    product = ("market.reserve_product=synchronized-day-ahead", 'market.reserves=["reserve_up"]')
    project.begin("pjm", "2025-06-19 18:00", *product)
    prices = generated_prices("2025-06-20 04:00", "2025-06-21 04:00", energy=60, reserve_up=60)
    server = project.serve(Pjm, prices)
    assert_clean(project.fetch("2025-06-20"), server)
    project.assert_holds(prices)


@pytest.mark.parametrize(
    ("first", "last", "edges", "energy_minutes", "imbalance_minutes"),
    [
        ("2025-09-30", "2025-10-01", ("2025-09-29 22:00", "2025-09-30 22:00", "2025-10-01 22:00"), (60, 15), (15, 15)),
        ("2025-03-04", "2025-03-04", ("2025-03-03 23:00", "2025-03-04 12:00", "2025-03-04 23:00"), (60, 60), (60, 15)),
        ("2021-11-09", "2021-11-10", ("2021-11-08 23:00", "2021-11-09 23:00", "2021-11-10 23:00"), (60, 60), (60, 60)),
    ],
)
def test_energinet_joins_old_and_new_data_sets(project, first, last, edges, energy_minutes, imbalance_minutes):
    project.begin("dk2", "2025-12-01")
    prices = pd.concat(
        generated_prices(*span, energy=energy, imbalance=imbalance, reserve_symmetric=60)
        for span, energy, imbalance in zip(pairwise(edges), energy_minutes, imbalance_minutes, strict=True)
    )
    server = project.serve(Energinet, prices)
    assert_clean(project.fetch(first, last), server)
    project.assert_holds(prices)
    assert len(server.calls) == 4
    assert not project.clock.sleeps


def test_elexon_keeps_to_seven_days_across_the_long_day(project):
    project.begin("gb", "2025-12-01")
    prices = generated_prices("2025-10-20 23:00", "2025-10-28 00:00", energy=30, imbalance=30)
    server = project.serve(Elexon, prices)
    assert_clean(project.fetch("2025-10-22", "2025-10-27"), server)
    project.assert_holds(prices)


def test_neso_reads_back_only_as_far_as_needed_across_april(project):
    project.begin("gb", "2026-04-01 10:00")
    prices = generated_prices("2026-03-01", "2026-04-01 22:00", reserve_up=30, reserve_down=30)
    server = project.serve(Neso, prices, page_rows=100)
    assert_clean(project.fetch("2026-03-31"), server)
    assert len(server.calls) == 3
    project.assert_holds(prices[prices.interval_start >= utc("2026-03-29 20:00")])


def test_a_weather_forecast_is_known_from_its_fetch(project):
    project.begin("dk2", "2025-06-20 08:00", *PLACE, "fetch.history_days=20")
    server = project.serve(OpenMeteo)
    assert_clean(project.fetch(), server)
    project.clock.sleep(4 * 3600)
    server.warming = 5
    project.fetch()
    assert [call.path for call in server.calls] == ["/forecast", "/archive", "/forecast"]

    def temperature(as_of, hour):
        with connect(project.folder, project.settings()) as con:
            weather = read_history(con, project.settings(), utc(as_of), utc(hour), utc(hour) + HOUR).weather
        return list(weather.value[weather.series == "temperature_c"])

    noon = "2025-06-21 12:00"
    assert [temperature(f"2025-06-20 {hour}:00", noon) for hour in (7, 10, 13)] == [[], [12], [17]]
    assert [temperature(f"2025-06-0{day} 10:00", "2025-06-02 12:00") for day in (1, 3)] == [[], [12]]


def cdr(number, day, **changes):
    return {
        **{"country_code": "DK", "party_id": "CPO", "id": str(number), "total_energy": 10.5 + number},
        **{
            "start_date_time": f"{day}T08:00:00Z",
            "end_date_time": f"{day}T12:00:00Z",
            "last_updated": f"{day}T13:00:00Z",
        },
        "cdr_token": {"uid": "CARD-0451", "contract_id": "DK-CARD-0451"},
        "cdr_location": {"id": "L1", "address": "CARD street 1", "evse_uid": f"E{number}", "connector_id": "1"},
        **changes,
    }


def cdr_2_1_1(number, day):
    return {
        **{"id": str(number), "auth_id": "CARD-0451", "total_energy": 7, "last_updated": f"{day}T13:00:00"},
        **{"start_date_time": f"{day}T08:00:00", "stop_date_time": f"{day}T12:00:00"},
        "location": {"id": "L1", "evses": [{"uid": f"E{number}", "connectors": [{"id": "2"}]}]},
    }


def test_ocpi_pages_credits_and_keeps_nothing_personal(project):
    project.begin("dk2", "2025-06-20 08:00", "fetch.history_days=10", "fetch.revision_days=0")
    server = project.serve(Ocpi, [cdr(number, f"2025-06-{11 + number}") for number in range(6)], page_rows=2)
    assert_clean(project.fetch(), server)
    assert sorted(project.query("FROM sessions").energy_kwh) == [10.5, 11.5, 12.5, 13.5, 14.5, 15.5]

    credit = cdr(0, "2025-06-11", id="0-C", credit=True, credit_reference_id="0", last_updated="2025-06-20T09:00:00Z")
    server.records += [credit, cdr(9, "2025-06-21")]
    server.calls.clear()
    project.clock.sleep(2 * 86400)
    project.fetch()
    assert [call.query["date_from"] for call in server.calls] == ["2025-06-19T22:00:00Z"]
    assert sorted(project.query("FROM sessions").energy_kwh) == [11.5, 12.5, 13.5, 14.5, 15.5, 19.5]
    assert b"CARD" not in everything_kept(project)


def test_days_that_failed_part_way_on_an_older_ocpi_server_are_asked_for_again(project):
    project.begin("dk2", "2025-07-20", "fetch.ocpi_plain_token=true")
    server = project.serve(Ocpi, [cdr_2_1_1(number, "2025-06-11") for number in range(3)], page_rows=2)
    server.authorization = "Token ocpi-test-token"
    server.faults += [unharmed, answering({"status_code": 3000, "status_message": "database down"})]
    (outcome,) = project.fetch("2025-06-11", "2025-06-11").values()
    assert "OCPI status 3000 database down" in outcome.error
    (outcome,) = project.fetch("2025-06-11", "2025-06-11").values()
    assert outcome.status is Status.LOADED
    assert sorted(project.query("FROM sessions").charger) == ["E0/2", "E1/2", "E2/2"]


def test_a_link_to_another_server_is_not_followed_there(project):
    project.begin("dk2", "2025-07-20")
    other = project.serve(Ocpi, [])
    server = project.serve(Ocpi, [cdr(number, "2025-06-11") for number in range(3)], page_rows=2)
    server.faults.append(
        lambda _, sent: Response(sent.body, headers={"Link": sent.headers["Link"].replace(server.url, other.url)})
    )
    (outcome,) = project.fetch("2025-06-11", "2025-06-11").values()
    assert (outcome.stored, other.calls) == (3, [])
