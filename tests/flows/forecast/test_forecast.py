import shutil

import numpy as np
import pandas as pd
import pytest

from domain.fleet.boundaries import LIMITS
from domain.scenarios import STARTING_VALUES
from domain.timegrid import DAY
from flows.forecast.days import Forecasting
from flows.forecast.result import once_each
from flows.report.forecast_charts import calibration
from flows.report.forecast_page import write_forecast_files
from forecast.scores import FLEET_SERIES
from tests.docs.pages import ROOT, blocks
from tests.flows.projects import DAYS, Project
from tests.flows.report.browser import chromium
from tests.flows.report.pages import Report
from tests.flows.report.test_browser import MARKUP, TEXTS
from warehouse.db.connection import WAREHOUSE_FILE

VIEWS = ("forecasts", "scenarios", "model_fits", "forecast_scores")
RANGE = ("--from", DAYS[0], "--to", DAYS[-1])


def forecast(project, *overrides, days=DAYS):
    with Forecasting(project.folder, project.settings(*overrides), days[0], days[-1]) as forecasting:
        return forecasting.finish()


def views(project, names=VIEWS):
    return {name: project.sql(f"FROM {name}") for name in names}


def assert_same(one, other):
    for name, rows in one.items():
        assert len(rows), name
        pd.testing.assert_frame_equal(rows, other[name], check_exact=True, obj=name)


@pytest.fixture(scope="module")
def done(original, tmp_path_factory):
    """A project whose `DAYS` are forecast, and the result. Tests that change it take a copy."""
    project = Project(shutil.copytree(original.folder, tmp_path_factory.mktemp("done"), dirs_exist_ok=True))
    return project, forecast(project)


def test_the_views_get_what_a_backfill_gives_them_and_there_is_no_run(done, plain_backfill):
    project, result = done
    assert_same(views(project), views(plain_backfill))
    assert project.value("SELECT count(*) FROM runs") == 0 and not (project.folder / "out").exists()
    energy = result.mean_scores.set_index("series").loc["energy"]
    by_hand = """SELECT avg(abs(p50 - value)) FROM forecasts JOIN prices USING (series, interval_start)
        WHERE series = 'energy'"""
    assert (energy["days"], energy["mae"]) == (3, pytest.approx(project.value(by_hand)))


def test_two_workers_give_the_same_rows(done, project):
    forecast(project, "backfill.workers=2")
    assert_same(views(project), views(done[0]))


def test_unchanged_days_are_read_back_and_changed_ones_replace_them(done, copy_of):
    project, first = copy_of(done[0]), done[1]
    again = forecast(project)
    assert again.skipped == project.value("SELECT count(*) FROM outlooks") == 3
    pd.testing.assert_frame_equal(again.mean_scores, first.mean_scores)
    assert again.notes == first.notes

    assert forecast(project, "scenarios.count=2", days=DAYS[:2]).skipped == 0
    assert list(project.sql("SELECT count(DISTINCT scenario) AS n FROM scenarios GROUP BY day ORDER BY day").n) == [
        2,
        2,
        3,
    ]
    project.bid(DAYS[2], "scenarios.count=1", late=True)
    assert project.value(f"SELECT max(scenario) FROM scenarios WHERE day = '{DAYS[2]}'") == 0
    assert forecast(project).skipped == 0
    assert_same(views(project), views(done[0]))


def test_a_sent_bid_keeps_its_forecasts_in_the_views(project):
    project.bid(DAYS[0])
    sent = views(project, VIEWS[:3])
    result = forecast(project, "forecast.history_days=30", days=DAYS[:1])
    assert_same(views(project, VIEWS[:3]), sent)
    assert "sent bid" in result.notes[-1]
    assert project.sql("FROM forecast_scores").empty and len(project.sql("FROM variant_scores"))


def test_a_day_is_scored_only_once_it_has_happened(project):
    prices, sessions, day = project.source("prices"), project.source("sessions"), DAYS[0]
    rules = project.settings().market
    noon = rules.day_begins(day) + DAY / 2
    project.reload(prices[prices["interval_start"] < rules.day_begins(day)], sessions[sessions["plug_in"] < noon])
    result = forecast(project, days=[day])
    assert result.forecasts["actual"].isna().all() and project.sql("FROM forecast_scores").empty
    project.load(prices)
    assert not set(FLEET_SERIES) & set(forecast(project, days=[day]).scores["series"])
    project.load(sessions)
    forecast(project, days=[day])
    assert set(project.sql("FROM forecast_scores")["series"]) >= {"energy", *FLEET_SERIES}


def test_under_learned_the_stays_are_scored_too(project):
    assert {"stay_hours", "need_kwh"} <= set(
        forecast(project, "fleet.knowledge=learned", days=DAYS[:1]).scores["series"]
    )


@pytest.mark.parametrize("kind", ["prices", "sessions"])
def test_half_a_project_gets_its_half_of_the_forecasts(kind, done, project, command):
    (project.folder / WAREHOUSE_FILE).unlink()
    project.load(project.source(kind))
    ran = command(project.folder, "forecast", "--day", DAYS[0], "--out", "o")
    assert ran.exit_code == 0 and "not forecast" in ran.stderr

    among = f"series {'NOT' * (kind == 'prices')} IN {FLEET_SERIES}"
    whole = done[0].sql(f"FROM forecast_scores WHERE day = '{DAYS[0]}' AND {among}")
    pd.testing.assert_frame_equal(project.sql("FROM forecast_scores"), whole)
    values = set(whole["series"]) if kind == "prices" else {*LIMITS, *STARTING_VALUES.values()}
    for frame in (pd.read_csv("o/scenarios.csv"), pd.read_parquet("o/draws.parquet")):
        assert set(frame) == {"scenario", "probability", "interval_start", "interval_end", *values}


def test_a_day_writes_its_scenarios_their_page_and_draws_that_give_the_same_bids(done, copy_of, command):
    project, day = copy_of(done[0]), DAYS[-1]
    ran = command(project.folder, "forecast", "--day", day, "--out", "o")
    assert ran.exit_code == 0 and project.value("SELECT count(*) FROM outlooks") == 3

    stored, written = project.sql(f"FROM scenarios WHERE day = '{day}'"), pd.read_csv("o/scenarios.csv")
    for name in ("probability", "energy", "upper_kwh"):
        assert list(written[name]) == pytest.approx(list(stored[name]))
    draws = pd.read_parquet("o/draws.parquet")
    assert len(draws) == 40 * (25 + 6)
    means = project.sql(f"SELECT mean FROM forecasts WHERE day = '{day}' AND series = 'energy'")["mean"]
    assert list(draws.groupby("interval_start")["energy"].mean()[:25]) == pytest.approx(list(means))

    page = Report(project.folder / "o" / "forecast.html")
    for words in ("Generated data", "40 draws", "3 scenarios", "Outcome", "Connected power"):
        assert words in page.text
    assert "Clocks go back" in page.source

    for out, given in (("plain", ()), ("given", ("--scenarios", "o/draws.parquet"))):
        assert command(project.folder, "bid", "--dry-run", "--day", day, "--out", out, *given).exit_code == 0
    assert (project.folder / "plain" / "bids.csv").read_text() == (project.folder / "given" / "bids.csv").read_text()


def test_a_sweep_is_scored_by_variant_and_changes_no_other_view(project, command):
    ran = command(project.folder, "forecast", *RANGE, "--sweep", "forecast.history_days=14,42", "--out", "o")
    assert ran.exit_code == 0 and "flexible_kwh" in ran.stdout.splitlines()[-1]
    assert all(rows.empty for rows in views(project).values())
    errors = project.sql("SELECT avg(mae) AS mae FROM variant_scores WHERE series = 'connected_kw' GROUP BY variant")
    assert errors["mae"].nunique() == 2
    assert [path.name for path in (project.folder / "o").iterdir()] == ["forecast.html"]
    page = Report(project.folder / "o" / "forecast.html")
    for words in ("Error by hour", "Error by day", "Calibration", "forecast.history_days=14", "Last week's value"):
        assert words in page.text


def test_days_without_history_are_left_out_and_named(project, command):
    begins = project.settings().market.delivery_day(project.source("prices")["interval_start"].min())
    ran = command(project.folder, "forecast", "--from", begins + 8 * DAY, "--to", begins + 10 * DAY)
    assert ran.exit_code == 1 and "2 of the days failed" in ran.stderr and "energy" in ran.stdout
    assert list(project.sql("SELECT DISTINCT day FROM forecasts")["day"]) == [begins + 10 * DAY]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--from", DAYS[0]), "both --from and --to"),
        (("--day", DAYS[0], *RANGE), "either --day"),
        (("--from", DAYS[1], "--to", DAYS[0]), "is before"),
        ((*RANGE, "--sweep", "bid.cvar_weight=0,1"), "cannot differ in any forecast"),
        (("--day", "2020-01-01"), "The fleet is not forecast"),
        (("--day", DAYS[0], "--out", "fleetbid.toml"), "Cannot write"),
    ],
)
def test_a_mistake_is_named_and_stores_nothing(arguments, message, project, command):
    ran = command(project.folder, "forecast", *arguments)
    assert ran.exit_code == 1 and message in ran.stderr
    assert project.sql("FROM outlooks").empty


def test_the_queries_of_the_docs_find_something(done, copy_of, command):
    project = copy_of(done[0])
    command(project.folder, "forecast", "--day", DAYS[0], "--sweep", "forecast.history_days=28,42")
    queries = blocks(ROOT / "docs" / "forecast.md", "sql")
    assert len(queries) >= 3
    for query in queries:
        assert project.sql(query).notna().any().all(), query


def test_a_variant_stays_text_and_the_page_fits_a_phone(project, tmp_path):
    settings = project.settings()
    with Forecasting(project.folder, settings, DAYS[0], DAYS[0], {MARKUP: settings}) as forecasting:
        [path] = write_forecast_files(project.folder, settings, forecasting.finish(), tmp_path)
    with chromium(tmp_path / "profile") as page:
        page.open(path, width=360)
        assert page.complaints == [] and page.requests == [path.as_uri()]
        assert page.value("[window.ran, document.querySelector('img, main a')]") == [None, None]
        assert MARKUP in page.value(TEXTS.format(".legend li")) and MARKUP in page.value(TEXTS.format("td"))
        assert page.value("document.documentElement.scrollWidth") == 360


def test_calibration_counts_outcomes_below_each_quantile():
    levels = {"p05": 0.05, "p10": 0.1, "p25": 0.25, "p50": 0.5, "p75": 0.75, "p90": 0.9, "p95": 0.95}
    twice_as_wide = pd.DataFrame({"actual": np.arange(-49.5, 150) / 100} | levels)
    assert calibration(twice_as_wide) == pytest.approx([0.275, 0.3, 0.375, 0.5, 0.625, 0.7, 0.725])
    always_zero = pd.DataFrame({"actual": np.zeros(9)} | dict.fromkeys(levels, 0.0))
    assert calibration(always_zero) == pytest.approx(list(levels.values()))


def test_a_remark_that_comes_every_day_is_made_once():
    remarks = [(DAYS[0], "It covers 9 days."), (DAYS[1], "It covers 10 days."), (DAYS[1], "Other.")]
    assert once_each(remarks) == [
        "2024-11-01: It covers 9 days. This goes for 2 days up to 2024-11-02.",
        "2024-11-02: Other.",
    ]
