"""Each choice of `forecast.price_model`, from the warehouse to the bid and its pages."""

import numpy as np
import pytest

from domain.timegrid import DAY
from tests.flows.projects import DAYS, Project
from tests.flows.report.pages import Report, number

MODELS = ("blend", "arima", "regression", "given")


def with_bought_forecast(project):
    energy = project.source("prices").query("series == 'energy'")
    error = np.random.default_rng(0).normal(0, 0.3, len(energy))
    known_at = energy["interval_start"] - 2 * DAY
    project.load(energy.assign(series="energy_forecast", value=energy["value"] + error, known_at=known_at))
    return project


@pytest.mark.parametrize("market", ["dk2", "ercot", "gb", "pjm"])
def test_every_model_bids(market, tmp_path):
    project = with_bought_forecast(Project.generated(tmp_path, market))
    for model in MODELS:
        bid = project.bid(DAYS[-1], f"forecast.price_model={model}")
        assert len(bid.plan.bids) and not bid.degraded, bid.plan.warnings
        assert project.value("SELECT model FROM forecasts WHERE series = 'energy'") == model


def test_the_blends_weights_are_in_the_view_and_the_report(project):
    with_bought_forecast(project).bid(DAYS[-1])
    weights = project.sql("FROM model_fits WHERE series = 'energy' AND model = 'blend'").set_index("parameter")["value"]
    assert weights.sum() == pytest.approx(1) and weights["weight_given"] > 0.8
    energy, reserve, *_ = Report.of(project).table("Given")
    assert number(energy["Given"]) == pytest.approx(weights["weight_given"], abs=0.005)
    assert reserve["Given"] == "–"


def test_a_late_feed_is_named_by_the_bid_and_its_report_and_degrades_nothing(project):
    rules, energy = project.settings().market, project.source("prices").query("series == 'energy'")
    wind = energy[energy["interval_start"] < rules.day_begins(DAYS[-1])]
    project.load(wind.assign(series="wind_forecast_mw", value=9000.0, known_at=wind["interval_start"] - 2 * DAY))
    bid = project.bid(DAYS[-1])
    assert not bid.degraded
    for text in (" ".join(bid.notes), Report.of(project).text):
        assert "forecast without wind_forecast_mw" in text


def test_arimas_residual_checks_are_on_both_pages_and_a_day_is_the_same_in_a_range(project, command):
    arima = ("--set", "forecast.price_model=arima")
    assert command(project.folder, "forecast", "--from", DAYS[1], "--to", DAYS[2], "--out", "o", *arima).exit_code == 0
    query = "FROM model_fits WHERE series = 'energy' AND parameter = 'residual_std'"
    shown = Report(project.folder / "o" / "forecast.html").table("Ljung–Box p-value")[0]
    assert number(shown["Standard deviation scaled"]) == pytest.approx(project.sql(query)["value"].mean(), abs=5e-4)

    in_range = project.sql("FROM scenarios")
    project.bid(DAYS[2], arima[1])
    assert project.sql("FROM scenarios").equals(in_range)
    fitted = project.sql(f"FROM model_fits WHERE series = 'energy' AND day = '{DAYS[2]}'").set_index("parameter")
    shown = Report.of(project).table("Ljung–Box p-value")[0]
    assert [int(order) for order in shown["Orders"] if order in "0123"] == list(fitted.loc[list("pdqPDQ"), "value"])
    assert number(shown["Ljung–Box p-value"]) == pytest.approx(fitted.loc["ljung_box_p", "value"], abs=5e-4)
