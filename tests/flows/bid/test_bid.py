import json
from dataclasses import asdict, replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from domain.guidance import ExpectedArrivals, Guidance
from domain.market.bid_rules import broken_rules
from domain.market.bids import BID_COLUMNS, Bid, bids_frame, bids_from_frame
from domain.market.timetable import known_at
from domain.plan import SCHEDULE_COLUMNS, no_bids
from domain.scenarios import ScenarioSet
from domain.settings import market_settings
from domain.timegrid import DAY
from flows.bid.bidding import run_bid
from flows.bid.files import write_bid_files
from flows.planning.plans import acceptance
from optimize.strategies import make_plan
from tests.flows.projects import DAYS, Project
from warehouse.db.connection import connect
from warehouse.results.outbox import post
from warehouse.results.reads import current_run, read_plan
from warehouse.results.rows import Case, Run, plan_rows

LONG_DAY = DAYS[-1]

RULES = market_settings("ercot").market


def read_bids(path, rules=RULES):
    return bids_from_frame(pd.read_csv(path, parse_dates=["interval_start", "interval_end"]), rules)


def test_a_bid_is_written_and_recorded_whole(project):
    made = project.bid(LONG_DAY, "seed=7", "serve.webhook=http://127.0.0.1/s3cret")

    assert not made.in_outbox and not made.degraded
    assert list(pd.read_csv(made.file)) == list(BID_COLUMNS)
    assert (
        read_bids(made.file)
        == bids_from_frame(project.sql("FROM bids"), RULES)
        == bids_from_frame(bids_frame(made.plan.bids, RULES), RULES)
    )
    [run] = project.sql("FROM runs").itertuples()
    assert (run.day, run.strategy, run.mode, run.seed) == (LONG_DAY, "fleet", "live", 7)
    assert not run.late and not run.degraded
    assert run.gate == pd.Timestamp("2024-11-02 10:00", tz="America/Chicago")
    assert json.loads(run.settings)["scenarios"]["count"] == 3 and "s3cret" not in run.settings
    assert pd.Timestamp(json.loads(run.inputs)["imbalance"]["newest"]) == run.gate
    assert project.value("SELECT sum(probability) FROM scenario_costs WHERE cost IS NOT NULL") == pytest.approx(1)
    assert run.cost_p10 < run.expected_cost < run.cost_p90 <= run.cvar and pd.isna(run.scenarios_file)
    assert project.value("SELECT count(*) FROM forecasts WHERE series = 'energy'") == 25
    per_interval = project.sql(
        "SELECT sum(probability) AS total, bool_and(lower_kwh <= upper_kwh + 1e-6) AS ordered "
        "FROM scenarios JOIN plans USING (day, interval_start) GROUP BY interval_start"
    )
    assert len(per_interval) == 25 + 6
    assert np.allclose(per_interval["total"], 1) and per_interval["ordered"].all()


def test_a_bid_goes_through_its_stages_in_order(project):
    stages = []

    def noting(stage, work):
        stages.append(stage.name.lower())
        return work()

    run_bid(project.folder, project.settings("bid.strategy=arrival"), DAYS[0], project.folder / "out", noting)
    assert stages == ["read", "forecast", "scenarios", "optimise", "write", "store"]


@pytest.mark.parametrize("market", ["pjm", "gb"])
def test_nothing_unknown_at_the_gate_changes_the_bids(tmp_path, market):
    day = DAYS[0]
    project = Project.generated(tmp_path, market)
    rules = project.settings().market
    gate = rules.gate_of(day)
    prices, sessions = project.source("prices"), project.source("sessions")
    published = pd.concat(
        pd.Series(known_at(rules, series, rows["interval_start"], rows["interval_end"]), rows.index)
        for series, rows in prices.groupby("series")
    )
    unknown, later = published.sort_index() > gate, sessions["plug_in"] > gate
    bids = project.bid(day).file.read_text()
    assert "reserve" in bids

    changed = prices.assign(value=prices["value"].mask(unknown, 1 - prices["value"].clip(0, 0.5)))
    bigger = sessions.assign(
        energy_kwh=sessions["energy_kwh"].mask(later, 30), power_kw=sessions["power_kw"].mask(later, 22)
    )
    project.reload(changed, pd.concat([bigger, sessions[later].assign(charger=lambda rows: "new " + rows["charger"])]))
    project.load(prices[~unknown].assign(value=0.25, known_at=gate + pd.Timedelta(seconds=1)))  # corrections
    assert project.bid(day).file.read_text() == bids

    project.reload(prices[~unknown], sessions[~later])
    assert project.bid(day).file.read_text() == bids


def test_what_was_known_at_the_gate_does_change_the_bids(project, plain_backfill):
    gate, sessions = project.settings().market.gate_of(DAYS[0]), project.source("sessions")
    project.reload(project.source("prices"), sessions[~sessions["plug_in"].between(gate - DAY, gate)])
    project.bid(DAYS[0])
    assert not project.sql("FROM bids").equals(plain_backfill.sql(f"FROM bids WHERE day = '{DAYS[0]}'"))


def test_a_late_bid_is_flagged_everywhere_and_the_newest_counts(project, command):
    command(project.folder, "bid", "--day", LONG_DAY, "--strategy", "arrival", "--set", "fleet.size=10")
    result = command(project.folder, "bid", "--day", LONG_DAY, "--strategy", "arrival", "--out", "sent")

    assert result.exit_code == 0
    assert "DEGRADED" in result.stdout and "01:00 CDT" in result.stdout and "01:00 CST" in result.stdout
    assert "late: the gate closed at 2024-11-02 10:00 CDT" in result.stderr
    assert project.value("SELECT count(*) FROM runs WHERE late AND degraded AND warnings[1] LIKE '%late%'") == 2
    assert bids_from_frame(project.sql("FROM bids"), RULES) == read_bids(project.folder / "sent" / "bids.csv")


def test_a_fallback_is_flagged_in_the_run_record(project, monkeypatch):
    monkeypatch.setattr("optimize.strategies.fleet.strategy.plan", lambda problem: 1 / 0)
    made = project.bid(DAYS[0])
    assert made.degraded and read_bids(made.file)
    [run] = project.sql("FROM runs").itertuples()
    assert (run.status, run.degraded, run.late) == ("fallback", True, False) and "ZeroDivision" in run.warnings[0]


def test_bids_stand_even_if_their_record_cannot_be_stored(project):
    (project.folder / ".fleetbid").write_text("a file where the outbox should go")
    made = project.bid(DAYS[0], "bid.strategy=arrival")
    assert read_bids(made.file) and made.degraded and "was not stored" in made.plan.warnings[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--day", DAYS[0], "--strategy", "flete"], "Did you mean fleet?"),
        (["--day", DAYS[0], "--strategy", "perfect-foresight"], "fleetbid backfill"),
        (["--day", "2024-02-30"], "is no date"),
        (["--set", "dispatch.method=folow"], "Did you mean follow?"),
    ],
)
def test_a_mistake_gets_a_message_and_no_bids(project, command, no_prefect_start, arguments, message):
    result = command(project.folder, "bid", *arguments)
    assert result.exit_code != 0 and message in result.stderr and not result.stdout
    assert project.sql("FROM bids").empty


def test_an_unwritable_folder_is_refused_before_any_work(project, command, no_prefect_start):
    result = command(project.folder, "bid", "--day", DAYS[0], "--out", "fleetbid.toml/out")
    assert (result.exit_code, result.stderr) == (1, "Error: Cannot write in fleetbid.toml/out: Not a directory.\n")


@pytest.mark.parametrize("day", ["2035-01-01", "2024-09-20"])
def test_a_day_with_too_little_history_is_told_at_once_which_days_are_loaded(project, command, no_prefect_start, day):
    result = command(project.folder, "bid", "--day", day)
    assert result.exit_code == 1 and not (project.folder / "out").exists()
    assert project.sql("FROM runs")["status"].tolist() == ["failed"]
    assert "energy prices from 2024-09-15 to 2024-11-04 and sessions from 2024-09-15 to 2024-11-04." in result.stderr


def test_new_bids_are_not_left_beside_an_earlier_plans_schedule(original, tmp_path):
    plan, schedule = no_bids(original.settings().market.day_grid(DAYS[0])), tmp_path / "schedule.csv"
    write_bid_files(replace(plan, schedule=pd.DataFrame(columns=SCHEDULE_COLUMNS)), original.settings(), tmp_path)
    assert schedule.exists()
    write_bid_files(plan, original.settings(), tmp_path)
    assert not schedule.exists()

    schedule.write_text("driver,shift\n")
    write_bid_files(plan, original.settings(), tmp_path)
    assert schedule.read_text() == "driver,shift\n"


def test_a_fleet_too_small_for_reserve_is_told_so(project):
    assert "smallest bid, 5 MW" in project.bid(DAYS[0], "market.min_bid_mw=5").notes[-1]
    for overrides in ([], ["market.min_bid_mw=5", "bid.strategy=energy-only"]):
        assert not any("No reserve" in note for note in project.bid(DAYS[0], *overrides).notes)


@pytest.mark.parametrize(("gap", "told"), [(0.45, True), (0.04, False)])
def test_a_gap_that_the_report_would_doubt_is_explained(project, command, monkeypatch, gap, told):
    monkeypatch.setattr(
        "flows.planning.plans.make_plan", lambda name, problem: replace(make_plan(name, problem), gap=gap)
    )
    result = command(project.folder, "bid", "--day", DAYS[0], "--strategy", "arrival", "--set", "solver.gap=0.01")
    assert ("Note: The solver's gap is" in result.stderr) is told


def test_a_plan_is_read_back_exactly(project):
    settings, rng = project.settings(), np.random.default_rng(0)
    grid = settings.market.day_grid(LONG_DAY)
    schedule = pd.DataFrame({"charger": ["b", "a", "a"], "interval_start": grid.starts[[1, 0, 0]]})
    plan = replace(
        no_bids(grid),
        bids=(Bid(grid.start, grid.ends[0], "energy", 1 / 3), Bid(grid.start, grid.ends[0], "reserve_up", 0.1, 2 / 7)),
        power_kw=rng.random(len(grid)),
        guidance=Guidance(
            expected_price=rng.random(len(grid)),
            remaining_kwh=np.where(rng.random(len(grid)) < 0.5, np.nan, 1.0),
            start_share=1 / 3,
            arrivals=ExpectedArrivals(*rng.random((3, 12, len(grid)))),
        ),
        schedule=schedule.assign(charge_kw=rng.random(3), up_kw=0.0, down_kw=rng.random(3)),
    )
    case = Case("fleet", settings)
    post(project.folder, settings, plan_rows(Run(case, LONG_DAY), plan))
    with connect(project.folder, settings) as con:
        run = current_run(con, case, LONG_DAY)
        back = read_plan(con, run)
    assert (back.bids, back.grid, run.case.settings.market) == (plan.bids, grid, settings.market)
    np.testing.assert_equal([back.power_kw, asdict(back.guidance)], [plan.power_kw, asdict(plan.guidance)])
    pd.testing.assert_frame_equal(back.schedule, plan.schedule, check_exact=True)


def test_the_chance_of_acceptance_by_hand(original):
    grid = original.settings().market.day_grid(DAYS[0], 60)
    prices = np.array([[10.0], [20.0], [30.0]]).repeat(24, axis=1)
    scenarios = ScenarioSet(grid, np.array([0.5, 0.3, 0.2]), {"energy": prices, "reserve_up": prices})
    offers = [("energy", 1, None), ("energy", 1, 20), ("energy", -1, 25), ("reserve_up", 1, 20), ("reserve_up", 1, 31)]
    bids = tuple(Bid(grid.starts[hour], grid.ends[hour], *offer) for hour, offer in enumerate(offers))
    assert acceptance(replace(no_bids(grid), bids=bids), scenarios, original.settings().market).tolist() == [
        1,
        0.8,
        0.2,
        0.5,
        0,
    ]


@pytest.mark.parametrize(
    ("market", "case", "day", "intervals"),
    [
        ("ercot", "ercot-2024", date(2024, 11, 3), 25),
        ("dk2", "dk2-2025", date(2025, 10, 26), 100),
        ("gb", "gb-2024", date(2024, 3, 31), 46),
    ],
)
def test_real_data_gives_valid_bids_on_a_clock_change_day(shared, tmp_path, command, market, case, day, intervals):
    files = [shared / "data" / "cases" / case / f"{kind}.parquet" for kind in ("prices", "sessions")]
    # This fleet seldom reaches Great Britain's minimum bid of 1 MW.
    small = ["market.min_bid_mw=0.1", "market.bid_step_mw=0.1"] if market == "gb" else []
    bidding = ["bid", "--day", day, "--out", "out", *(f"--set={setting}" for setting in small)]
    for arguments in (["init", "--market", market], ["ingest", *files], bidding):
        assert command(tmp_path, *arguments).exit_code == 0
    project = Project(tmp_path)
    rules = project.settings(*small).market.on(day)
    bids = read_bids(tmp_path / "out" / "bids.csv", rules)
    assert not broken_rules(bids, rules, rules.day_grid(day), may_sell=False)
    assert len({bid.interval_start for bid in bids if bid.product == "energy"}) == intervals
    assert any(bid.product in rules.reserves for bid in bids)
    assert project.value("SELECT status FROM runs") in ("optimal", "feasible")
