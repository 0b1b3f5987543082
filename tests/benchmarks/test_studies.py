"""The short form of each paper's study, and the parts of them that can be worked out by hand."""

from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from benchmarks import delft_study, faria_study, thran_study, wang_study
from benchmarks.line_chart import Panel, write_chart
from benchmarks.one_battery import Day, as_one_battery, on_arrival
from tests.builders import actuals_of, grid_of, problem_of, sessions_of, settings_for
from tests.optimize.papers.cases import ANY_VOLUME, EXACT, HOURLY

SVG = "{http://www.w3.org/2000/svg}"


def run(study, *arguments):
    app = typer.Typer()
    app.command()(study.main)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def short_rows(shared, tmp_path, monkeypatch):
    """Runs a study's command, checks that it gave a table and a plot, and returns what it measured."""

    def short(study, folder="cases"):
        measured, report = [], study.report
        monkeypatch.setattr(study, "report", lambda rows, out: (measured.append(rows), report(rows, out)))
        result = run(study, shared / "data" / folder, "--short", "--out", tmp_path)
        assert result.exit_code == 0
        assert "| --- |" in result.output
        (plot,) = tmp_path.glob("*.svg")
        assert len(ElementTree.parse(plot).findall(f".//{SVG}polyline")) >= 4
        return measured[0]

    return short


def test_thran(short_rows):
    rows = short_rows(thran_study)
    paper = rows[rows["step"] == thran_study.PAPER].set_index("method")
    assert set(rows["step"]) == {*thran_study.STEPS, thran_study.SETTLED, thran_study.SAFE}
    assert paper["total_cost"].idxmin() == thran_study.FORESIGHT
    assert paper["reserve_kw"][thran_study.DETERMINISTIC] > paper["reserve_kw"][thran_study.SMPC] > 0


def test_wang(short_rows):
    rows = short_rows(wang_study).set_index("case")
    # Without reserve the paper's bill and settlement's are the same, though each is worked out on its own.
    none = rows.loc[wang_study.NO_RESERVE]
    assert none["day-ahead"] + none[wang_study.PRINTED] == pytest.approx(none[wang_study.SETTLED])
    assert rows["day-ahead"][wang_study.USUAL] < rows["day-ahead"]["0.1 / 0.3"] < none["day-ahead"]
    assert not rows["unmet, kWh"].any()


def test_faria(short_rows):
    sums = short_rows(faria_study, "published/energinet").groupby("way").sum()
    per_kw = sums["Inflow, EUR"] / sums["Contracted, kW"]
    assert per_kw[faria_study.TWICE] == pytest.approx(2 * per_kw[faria_study.ONCE], rel=0.05)
    assert (sums[faria_study.DEPLOYED] < sums[faria_study.FORECAST]).all()


def test_delft(short_rows):
    rows = short_rows(delft_study)
    # Without reserve nothing is left to dispatch, so settlement must find the plan's own cost.
    alone = rows[rows["Vehicles"] == "1, imbalance alone"]
    assert alone[delft_study.SETTLED].tolist() == pytest.approx(alone[delft_study.REAL].tolist(), abs=1e-4)
    fleet = rows[(rows["Vehicles"] == "5") & (rows["Method"] == "sdir")]
    assert fleet["energy only"].nunique() == 2
    assert (fleet[delft_study.PLANNED] < fleet["energy only"]).all()


@pytest.mark.parametrize("study", [delft_study, faria_study, thran_study, wang_study])
def test_a_folder_without_the_data_is_named(study, tmp_path):
    result = run(study, tmp_path, "--short")
    assert result.exit_code == 2
    assert "lacks" in result.output


def test_wangs_bills_by_hand():
    """At 100 per MWh: 20 kWh over while 10 are called upward, then 30 under while 50 are called downward."""
    bills = wang_study.real_time_bills(*np.array([[20, -30], [10, 0], [0, 50], [100, 100]], float))
    assert bills == pytest.approx({wang_study.PRINTED: 3 - 1.5 - 1, wang_study.CALLS_BILLED: 1.5 + 3, "unused": 3})


def test_paying_per_direction_doubles_the_price_but_not_the_fine():
    prices = {None: (np.zeros(1), np.full(1, 20.0))}
    for way, price in ((faria_study.ONCE, 20), (faria_study.TWICE, 40)):
        settings, paid = faria_study.paid(way, prices, 0.1, ())
        assert paid[None][1] == [price]
        assert settings.market.penalty_per_mw_hour(paid[None][1]) == pytest.approx([2000])


def test_the_one_battery_by_hand():
    """10 kWh wait for the cheap hour, where shedding them also earns 5 per MW."""
    options = ("fleet.v2g=false", "market.baseline_minutes=0")
    settings, grid = settings_for(*EXACT, *HOURLY, *ANY_VOLUME, *options, market="thran"), grid_of(3)
    sessions, prices = sessions_of(settings, (0, 3, 10, 10)), {"energy": [50, 20, 40], "reserve_up": 5}
    days = [Day(problem_of(settings, grid, sessions, **prices), actuals_of(grid, sessions, **prices))]
    assert dict(on_arrival(days).sum()) == pytest.approx({"total_cost": 0.5, "delivered_kwh": 10})
    sums = as_one_battery(days).sum()
    assert (sums["total_cost"], sums["penalty_cost"]) == pytest.approx((0.2 - 0.05, 0), abs=1e-6)
    gone = [replace(days[0], actuals=actuals_of(grid, sessions_of(settings, (0, 1, 10, 10)), **prices))]
    assert as_one_battery(gone)["total_cost"].sum() == pytest.approx(0.5 + 0.01 * 104, abs=1e-6)


def test_a_chart_places_its_points_and_skips_gaps(tmp_path):
    lines = pd.DataFrame({"a <b>": [0, 10, 5], "c": [np.nan, 0, 0]}).rename_axis("x")
    write_chart(tmp_path / "chart.svg", Panel("y", lines))
    chart = ElementTree.parse(tmp_path / "chart.svg")
    first, second = (
        np.array([point.split(",") for point in line.get("points").split()], float)
        for line in chart.iter(f"{SVG}polyline")
    )
    assert first[1, 1] < first[2, 1] == pytest.approx(first[:2, 1].mean())
    assert second.tolist() == [[first[1, 0], first[0, 1]], [first[2, 0], first[0, 1]]]
    assert "a <b>" in [text.text for text in chart.iter(f"{SVG}text")]
