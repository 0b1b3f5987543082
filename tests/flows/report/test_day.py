from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from domain.errors import FleetbidError
from domain.settings import market_settings
from domain.timegrid import DAY, HOUR
from flows.report.day import day_report
from flows.report.drawing import DayDrawing
from flows.report.verdict import day_verdict
from flows.report.wording import amounts, exact, local_interval, percent
from tests.flows.projects import DAYS
from tests.flows.report.pages import Report, number, trace
from warehouse.db.connection import connect
from warehouse.results.report_reads import newest_run_id, read_bid_day
from warehouse.results.sent import with_volumes

BID_DAY = DAYS[2]


@pytest.fixture(scope="module")
def bid_day(finished):
    with connect(finished.folder, finished.settings()) as con:
        return read_bid_day(con, newest_run_id(con, None, None, "fleet"))


@pytest.mark.parametrize(
    ("changes", "hours_to_gate", "tone", "headline", "warning"),
    [
        ({}, 1, "good", "Ready to send", None),
        ({"warnings": ["energy is stale"]}, 1, "check", "Check before sending", "energy is stale"),
        ({"gap": 0.0731}, 1, "check", "Check before sending", "gap is 7.31%"),
        ({"gap": 0.02}, 1, "good", "Ready to send", "gap is 2.00%, above its target of 1.00%"),
        ({"status": "fallback", "warnings": ["no plan"]}, 1, "check", "Fallback bids", "no plan"),
        ({"late": True, "warnings": ["late"]}, -1, "stop", "Too late to send", "late"),
        ({}, -1, "plain", "The gate has closed", None),
        ({"mode": "backfill"}, 1, "plain", "A replay", None),
    ],
)
def test_the_verdict(bid_day, changes, hours_to_gate, tone, headline, warning):
    run = bid_day.run | {"gap": 0.01, "figures": "{}", "warnings": []} | changes
    day = replace(bid_day, settings=market_settings("ercot"), run=run)
    verdict = day_verdict(day, day.run["gate"] - hours_to_gate * HOUR)
    assert verdict.tone == tone and verdict.headline.startswith(headline)
    assert [warning in text for text in verdict.warnings] == ([True] if warning else [])


def test_the_bids_shown_are_those_of_the_file(finished, report):
    sent = pd.read_csv(finished.folder / "out" / str(BID_DAY) / "bids.csv")
    shown = report.table("Chance of acceptance")
    assert [number(row["Volume MW"]) for row in shown] == pytest.approx(sent["volume_mw"].tolist(), abs=1e-6)
    prices = [np.nan if row["Limit price"] == "any" else number(row["Limit price"]) for row in shown]
    assert prices == pytest.approx(sent["price"].tolist(), abs=1e-6, nan_ok=True)
    for product, title in (("energy", "Day-ahead energy"), ("reserve_up", "Upward reserve")):
        drawn_mw = sum(sum(bars["y"]) for bars in report.chart(title)["data"] if bars["name"])
        assert 0 < drawn_mw == pytest.approx(sent.loc[sent["product"] == product, "volume_mw"].sum(), abs=1e-4)


def test_cost_and_risk_are_those_of_the_run(finished, report):
    run = finished.sql(f"FROM current_runs WHERE day = '{BID_DAY}'").iloc[0]
    assert number(report.tiles["Expected cost"]) == pytest.approx(run["expected_cost"], rel=0.01)
    assert number(report.tiles["On a bad day (CVaR)"]) == pytest.approx(run["cvar"], rel=0.01)
    chart = report.chart("Cost in each")
    by_scenarios = finished.value(f"SELECT sum(probability * cost) FROM scenario_costs WHERE day = '{BID_DAY}'")
    assert sum(np.dot(marks["x"], marks["y"]) for marks in chart["data"]) / 100 == pytest.approx(by_scenarios)
    assert max(trace(chart, "Scenario")["x"]) < min(trace(chart, "In the worst 10%")["x"])


def test_the_planned_path_keeps_between_the_boundaries_and_upward_reserve_lies_below_it(project):
    project.bid(BID_DAY, "scenarios.draws=400", "scenarios.count=10")
    report = Report.of(project, day=BID_DAY)
    energy, power = report.chart("Energy"), report.chart("Power")
    late, planned, early = (
        np.array(trace(energy, name)["y"]) for name in ("As late as possible", "Planned", "As early as possible")
    )
    # The boundaries are the mean of a few scenarios, and the plan is made for the expected fleet.
    slack = 0.05 * planned[-1]
    assert planned[0] == 0 and (late - slack < planned).all() and (planned < early + slack).all()
    reach = np.array(trace(power, "Upward reserve")["y"]) - trace(power, "Planned")["y"]
    assert reach.min() < 0 == reach.max()


def test_a_25_hour_day_shows_its_repeated_hour_twice(report):
    assert "25 hours from Sun 3 Nov 2024, 00:00 CDT" in report.text
    fan = report.chart("Day-ahead energy", 1)
    spans = [tip.partition("<br>")[0] for tip in fan["data"][-1]["hovertext"]]
    assert spans[:3] == ["00:00–01:00 CDT", "01:00 CDT–01:00 CST", "01:00–02:00 CST"] and len(spans) == 25
    assert fan["layout"]["xaxis"]["title"]["text"] == "Local time (CDT, then CST)"


@pytest.mark.parametrize(
    ("market", "day", "hours", "ticks", "change"),
    [
        ("ercot", date(2024, 11, 3), 25, {"00:00": 0, "06:00": 7}, [(2, "Clocks go back")]),
        ("dk2", date(2025, 3, 30), 23, {"00:00": 0, "06:00": 5}, [(2, "Clocks go forward")]),
        ("gb", date(2024, 10, 27), 25, {"00:00": 1, "06:00": 8}, [(3, "Clocks go back")]),
        ("gb", date(2024, 7, 1), 24, {"00:00": 1, "06:00": 7}, []),
    ],
)
def test_the_time_axis_follows_the_markets_clock(market, day, hours, ticks, change):
    rules = market_settings(market).market
    layout = DayDrawing(rules.day_grid(day), rules.timezone, "MW").layout
    assert layout["xaxis"]["range"] == [0, hours]
    assert list(zip(layout["xaxis"]["ticktext"], layout["xaxis"]["tickvals"], strict=True))[:2] == list(ticks.items())
    assert [(note["x"], note["text"]) for note in layout["annotations"]] == change


def test_a_late_rerun_without_reserve_and_then_a_failure_are_both_told(project):
    late = project.bid(BID_DAY, "market.min_bid_mw=50", late=True)
    beside = Report.of(project, run_id=late.run.run_id)
    assert beside.headlines[0] == "Too late to send" and "settlement follow the run of" in beside.text
    assert "No reserve is offered" in beside.text and "The smallest bid is 50 MW, and at most 0." in beside.text
    assert "Reserve offered" not in beside.tiles

    with pytest.raises(FleetbidError):
        project.bid(BID_DAY + DAY, "bid.strategy=perfect-foresight")
    newest = Report.of(project)
    assert newest.headlines[:2] == ["The bid for Mon 4 Nov 2024 failed", "Check before sending"]
    assert "needs the day's actuals" in newest.text and "bid again after its gate" in newest.text


def test_sales_are_listed_apart_and_unlikely_bids_count_in_part(bid_day):
    first = bid_day.bids.query("product == 'energy'").iloc[[0, 0, 0]]
    bids = first.reset_index().assign(volume_mw=[2.0, 1.0, -0.5], price=[np.nan, 40, 90], acceptance=[1, 0.6, 0.2])
    shown = day_report(replace(bid_day, bids=with_volumes(bids)), bid_day.run["gate"])
    assert shown.products["Volume"] == ["3.00 MWh", "0.500 MWh"]
    assert shown.products["Expected to clear"] == ["2.60 MWh", "0.100 MWh"]
    assert shown.products["Limit price"] == ["40.00 USD/MWh, or any", "90.00 USD/MWh"]
    [chart] = shown.bid_charts
    assert [trace(chart.figure, key.label)["y"] for key in chart.keys] == [[2], [1], [-0.5]]


def test_a_plan_without_bids_says_so(bid_day):
    shown = day_report(replace(bid_day, bids=bid_day.bids[:0]), bid_day.run["gate"])
    assert shown.verdict.headline == "Nothing to send" and shown.bid_charts == []


def test_a_settled_day_tells_what_its_settlement_lacks_and_warns_of(project):
    project.change(
        "UPDATE settlement_versions SET provisional = true, missing = ['imbalance'], warnings = ['Too far.']"
    )
    report = Report.of(project, day=DAYS[0])
    assert "Provisional: imbalance has gaps. Too far." in report.text and "Settled, provisionally" in report.tiles


def test_a_replayed_day_shows_what_happened(finished):
    report = Report.of(finished, day=DAYS[0])
    assert report.headlines == ["A replay, not for sending"]
    cost = finished.value(f"SELECT total_cost FROM settlements WHERE day = '{DAYS[0]}' AND strategy = 'fleet'")
    assert number(report.tiles["Settled at"]) == pytest.approx(cost, rel=0.01)
    prices = finished.source("prices").query("series == 'energy' and interval_start >= '2024-11-01T05:00Z'")
    assert trace(report.chart("Day-ahead energy", 1), "Actual")["y"][::2] == prices["value"][:24].tolist()


def test_foresight_has_bids_but_no_forecasts(finished):
    report = Report.of(finished, day=DAYS[0], strategy="perfect-foresight")
    assert "from the day's actuals" in report.text and "The bids" in report.text
    assert "Price forecasts" not in report.text


def test_figures_keep_what_matters():
    assert amounts([1234.5, -0.2, np.nan]) == ["1,234", "0", "–"]
    assert amounts([0.00421, -0.001]) == ["0.0042", "−0.0010"]
    assert exact(pd.Series([0.1, 0.125, np.nan]), 1) == ["0.100", "0.125", "–"]
    assert [percent(share) for share in (0, 0.0001, 0.9999, 1)] == ["0%", "1%", "99%", "100%"]
    start = pd.Timestamp("2025-03-30T00:45Z")
    assert local_interval(start, start + HOUR / 4, "Europe/Copenhagen") == "01:45 CET–03:00 CEST"
