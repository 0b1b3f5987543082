"""Backfills, live days and their reports in a project as `init` writes it."""

import shutil

import pandas as pd
import pytest

from domain.timegrid import DAY
from flows.backfill.sweeps import sweep_settings
from flows.cli.settings_text import NEW_PROJECT
from flows.dispatch import stay_cache
from flows.planning.history import fleet_at_gate
from flows.settle import day as settling
from tests.flows.projects import DAYS, Project, assert_same_results
from tests.flows.report.pages import Report, number, trace
from tests.flows.test_live import dispatched, settle
from warehouse.db.connection import connect


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return Project.generated(tmp_path_factory.mktemp("learned"), overrides=NEW_PROJECT)


@pytest.fixture(scope="module")
def replayed(original, tmp_path_factory):
    done = Project(shutil.copytree(original.folder, tmp_path_factory.mktemp("replayed"), dirs_exist_ok=True))
    assert not done.backfill().failures
    return done


def test_each_day_gets_stays_and_the_sums_of_the_days_before(project, monkeypatch):
    given, real = [], settling.settle

    def watched(strategy, settings, grid, plan, actuals, carry, record, **options):
        given.append((strategy, actuals.sessions.stays is not None, record))
        return real(strategy, settings, grid, plan, actuals, carry, record, **options)

    monkeypatch.setattr(settling, "settle", watched)
    project.backfill("fleet.unmet_share=0.05", days=DAYS[:1])
    project.backfill(days=DAYS[1:])
    assert {(strategy, has_stays) for strategy, has_stays, _ in given} == {("fleet", True), ("arrival", False)}
    _, after_other_settings, record = (record for strategy, _, record in given if strategy == "fleet")
    assert after_other_settings is None
    ended = project.sql(f"FROM settled_sessions WHERE day = '{DAYS[1]}'")
    expected = ended.groupby("charger", as_index=False)[["charged_kwh", "estimated_unmet_kwh"]].sum()
    pd.testing.assert_frame_equal(record, expected, atol=1e-3)
    assert {"stay_hours", "need_kwh"} < set(project.sql("FROM forecast_scores")["series"])


def test_a_backfill_in_parts_and_after_later_days_equals_an_unbroken_one(project, replayed):
    project.backfill(days=DAYS[1:])
    project.backfill(days=DAYS[:1])
    assert project.backfill().skipped == 1
    assert_same_results(project, replayed)


def test_the_sessions_add_up_to_their_day(replayed):
    by_day = replayed.sql(
        """SELECT count(*) AS sessions, count(*) FILTER (unmet_kwh > 1) AS sessions_short, sum(unmet_kwh) AS unmet_kwh
        FROM settled_sessions GROUP BY day ORDER BY day"""
    )
    pd.testing.assert_frame_equal(by_day, replayed.sql("FROM settlements")[list(by_day)], check_dtype=False)


def test_keep_vehicles_fills_finished_days_and_changes_no_result(replayed, copy_of, command):
    project, strategies = copy_of(replayed), ("--strategy", "fleet", "--strategy", "perfect-foresight")
    arguments = ("backfill", "--from", DAYS[0], "--to", DAYS[0], *strategies)
    assert "Sessions over" in command(project.folder, *arguments).stdout
    before = copy_of(project)
    assert project.sql("FROM vehicle_power").empty

    kept = command(project.folder, *arguments, "--keep-vehicles")
    assert kept.exit_code == 0, kept.stderr
    assert_same_results(project, before)
    rows = project.sql("FROM vehicle_power")
    assert " ".join(rows) == "day strategy charger plug_in interval_start interval_end set_point_kw power_kw"
    metered = project.sql(f"FROM settlement_intervals WHERE day = '{DAYS[0]}'").groupby("strategy")["metered_kwh"].sum()
    assert rows.groupby("strategy")["power_kw"].sum().to_dict() == pytest.approx(metered.to_dict())
    assert project.backfill(days=DAYS[:1], keep_vehicles=True).skipped == 1
    assert project.backfill().skipped == len(DAYS)


def test_a_live_settlement_marks_sessions_cut_short_from_when_it_was_made(project, command):
    project.bid(DAYS[0])
    assert "Sessions over 1 kWh short:" in command(project.folder, "settle").stdout
    project.change("UPDATE settlement_sessions SET cut_short = true")
    assert not settle(project).settlements
    first = project.sql("FROM settled_sessions").iloc[0]
    sessions = project.source("sessions")
    project.load(
        sessions[sessions["plug_in"] == first["plug_in"]]
        .query(f"charger == '{first['charger']}'")
        .assign(still_drawing=False)
    )

    def cut_short():
        with connect(project.folder, project.settings()) as con:
            return fleet_at_gate(con, project.settings(), DAYS[2] + DAY).sessions.cut_short.sum()

    assert cut_short() == 0
    project.change(f"UPDATE settlement_versions SET settled_at = '{DAYS[1]} 12:00Z'")
    assert cut_short() == project.value("SELECT sessions FROM settlements") - 1
    project.change("UPDATE runs SET mode = 'backfill'")
    assert cut_short() == 0


def test_dispatch_fits_stays_once_until_what_the_gate_knew_changes(project, command, monkeypatch):
    fits, real = [], stay_cache.fit_stays
    monkeypatch.setattr(stay_cache, "fit_stays", lambda *given: fits.append(1) or real(*given))
    project.bid(DAYS[0])
    at, sessions = project.settings().market.day_begins(DAYS[0]), project.source("sessions")
    there = sessions[(sessions["plug_in"] < at) & (sessions["plug_out"] > at)]
    there[["charger", "plug_in"]].to_csv(project.folder / "connected.csv", index=False)

    def powers(*overrides):
        rows, warnings = dispatched(command, project, "--at", at.isoformat(), *(f"--set={each}" for each in overrides))
        assert "line" not in warnings
        return rows["power_kw"].to_numpy()

    first = powers()
    assert (first <= there["power_kw"]).all() and (first == 0).any() and not ((first > 0) & (first < 1.4)).any()
    project.load(there.assign(charger="later-" + there["charger"]))
    assert (powers() == first).all() and len(fits) == 1
    project.load(sessions[:5].assign(charger="earlier"))
    powers()
    for days in (20, 21):
        powers(f"forecast.history_days={days}")
    files = list((project.folder / stay_cache.MODELS).iterdir())
    assert (len(fits), len(files)) == (4, stay_cache.MODELS_KEPT)
    for file in files:
        file.write_text("damaged")
    assert len(powers()) == len(there) and len(fits) == 5


def test_the_report_draws_the_saving_against_unmet_energy(project):
    sweep = sweep_settings(project.folder, [], ["fleet.unmet_share=0.002,0.1"])
    project.backfill(days=DAYS[:2], strategies=["energy-only"], sweep=sweep)
    sums = project.sql("FROM all_settlements").groupby(["strategy", "variant"]).sum(numeric_only=True)
    own, per_mwh = sums.loc["energy-only"], sums["total_cost"] / sums["delivered_kwh"]
    report = Report.of(project)
    line = trace(report.chart("Saving against unmet energy"), "energy-only")
    assert line["text"] == ["0.002", "0.1"]
    assert line["x"] == pytest.approx(
        list(100 * own["unmet_kwh"] / (own["unmet_kwh"] + own["delivered_kwh"])), abs=1e-5
    )
    assert line["y"] == pytest.approx(list(100 - 100 * per_mwh["energy-only"] / per_mwh["arrival"]), abs=1e-5)
    shown = [number(row["Sessions over 1 kWh short"]) for row in report.table("Broken promises")[1:]]
    assert shown == pytest.approx(list(100 * own["sessions_short"] / own["sessions"]), abs=0.06)
    assert "rest on fleet.knowledge = learned" in report.text and "= exact" not in report.text


def test_a_bids_report_does_not_claim_that_departures_were_declared(project):
    project.bid(DAYS[-1])
    text = Report.of(project).text
    assert "rest on fleet.knowledge = learned" in text and "taken as declared" not in text


def test_status_tells_of_knowledge_declarations_and_unknown_sites(project, command):
    sessions = project.source("sessions")
    project.load(sessions[:1].assign(site="depot"))
    text = " ".join(command(project.folder, "status", "--set", "fleet.site_limits_kw={depot=9,dpot=9}").stdout.split())
    assert f"Sessions with a declaration: {sessions['declared_kwh'].notna().mean():.0%}. Knowledge: learned" in text
    assert "no session has: dpot. The sessions name depot." in text
