"""What the publishers' feeds bring beyond the default product's first prices."""

import pandas as pd
import pytest

from domain.errors import FleetbidError
from tests.warehouse.fetch.servers import Energinet, Ercot, Neso, Ocpi, Pjm
from tests.warehouse.fetch.test_sources import ERCOT, assert_clean, cdr
from tests.warehouse.ingest.publishers import pjm_files
from tests.warehouse.ingest.publishers.helpers import generated_prices, utc


def test_another_service_can_be_tried_without_fetching_again(project):
    project.begin("ercot", "2025-12-01")
    server = project.serve(Ercot, generated_prices("2025-06-20 05:00", "2025-06-21 05:00", **ERCOT, reserve_up_ecrs=60))
    assert_clean(project.fetch("2025-06-20", "2025-06-20"), server)
    server.calls.clear()
    ecrs = 'market.services=["ecrs"]'
    assert_clean(project.fetch("2025-06-20", "2025-06-20", ecrs), server)
    assert all("corrections" in call.path or call.path == "/token" for call in server.calls)
    assert len(project.query("FROM prices WHERE service = 'ecrs'", ecrs)) == 24


def test_an_ercot_correction_holds_though_the_first_report_is_fetched_again(project):
    project.begin("ercot", "2025-06-23")
    prices = generated_prices("2025-06-20 05:00", "2025-06-21 05:00", **ERCOT)
    first = prices[prices.series == "imbalance"].head(1)
    server = project.serve(Ercot, pd.concat([prices, first.assign(series="corrected", value=-3.0)]))
    server.corrected_at = "2025-06-22T16:00:00"
    for _ in range(2):
        assert_clean(project.fetch("2025-06-20", "2025-06-20"), server)
        project.clock.sleep(3600)
    versions = project.query(
        "FROM series_versions WHERE series = 'imbalance' ORDER BY interval_start, known_at LIMIT 3"
    )
    assert list(zip(versions.value, versions.known_at, strict=True))[:2] == [
        (first.value.item(), utc("2025-06-20 05:15")),
        (-3, utc("2025-06-22 21:00")),
    ]
    assert project.query("FROM prices WHERE series = 'imbalance' ORDER BY interval_start").value[0] == -3


def test_neso_has_the_year_from_april_2023(project):
    project.begin("gb", "2024-06-01", "market.reserve_product=dynamic-containment")
    both = {f"{plain}_dynamic_containment": plain for plain in ("reserve_up", "reserve_down")}
    prices = generated_prices("2024-01-09 23:00", "2024-01-11 03:00", **dict.fromkeys(both, 240))
    server = project.serve(Neso, prices)
    assert_clean(project.fetch("2024-01-10", "2024-01-10"), server)
    project.assert_holds(prices.assign(series=prices.series.map(both)))


def test_pjm_reports_a_service_that_is_not_known(project):
    class Split(Pjm):
        def _feed(self, call, start, end):
            items = super()._feed(call, start, end)
            new = pjm_files.result_rows(self.rows("reserve_symmetric", start, end), pjm_files.api_time, "REGUP")
            return items + new * (call.path == "/reserve_market_results")

    Split.__name__ = "Pjm"
    project.begin("pjm", "2026-10-20")
    project.serve(Split, generated_prices("2026-10-02 04:00", "2026-10-03 04:00", reserve_symmetric=60))
    assert "REGUP" in str(project.fetch("2026-10-02", "2026-10-02")["reserve prices"].warnings)


@pytest.mark.parametrize(("days", "energy_from"), [(112, "2024-11-30"), (400, "2024-10-18")])
def test_a_fetch_reaches_as_far_back_as_the_forecasts_learn(project, days, energy_from):
    project.begin("dk2", "2025-12-01 09:00", f"forecast.history_days={days}")
    server = project.serve(Energinet, generated_prices("2025-11-01", "2025-11-02", energy=15))
    project.fetch()
    starts = pd.DataFrame([(call.path, utc(call.query["start"])) for call in server.calls]).groupby(0)[1].min()
    assert starts["/dataset/Elspotprices"].date().isoformat() == energy_from
    assert 0 <= (utc("2025-12-02") - starts["/dataset/FcrNdDK2"]).days - days <= 10


def test_ocpi_calls_carry_routing_headers(project):
    project.begin("dk2", "2025-06-20 08:00", "fetch.history_days=3")
    server = project.serve(Ocpi, [cdr(1, "2025-06-19")])
    project.fetch(None, None, "fetch.ocpi_from=dk*abc", "fetch.ocpi_to=NL-CPO")
    names = [f"OCPI-{end}-{part}" for end in ("from", "to") for part in ("country-code", "party-id")]
    assert [server.calls[0].headers.get(name) for name in names] == ["DK", "ABC", "NL", "CPO"]
    with pytest.raises(FleetbidError, match="such as DK-ABC"):
        project.settings("fetch.ocpi_from=Denmark")


def test_a_fetch_says_what_follows_without_activation(project):
    from warehouse.fetch.activation import missing_activation
    from warehouse.ingest.load import ingest

    project.begin("dk2", "2025-06-20 08:00", 'market.services=["fcr-n-late", "fcr-d-up-late"]')
    path = project.folder / "activation.csv"
    generated_prices("2025-06-19", "2025-06-20", activation_up=60, activation_down=60).assign(value=0.1).to_csv(path)
    ingest(project.folder, project.settings(), [path])
    note = missing_activation(project.folder, project.settings())
    assert "none for fcr-d-up-late. " in note
    assert "never called" in note
    assert missing_activation(project.folder, project.settings("market.services=[]")) == ""
