import re
import subprocess
import sys
from datetime import date

import pandas as pd
import psutil
import pytest

from domain.errors import FleetbidError
from domain.market.bids import bids_from_frame
from domain.settings import market_settings
from domain.timegrid import DAY, days_between
from flows.backfill import run_backfill
from flows.backfill.pace import Pace
from flows.backfill.replay import Replay, backfill_cases
from flows.backfill.sweeps import sweep_settings
from flows.cli.generated import generated_prices, generated_sessions
from flows.cli.settings_text import settings_file
from flows.planning import plans as planning
from flows.planning.comparison import comparison
from flows.planning.history import history_at_gate
from flows.planning.readiness import backfill_history_warnings
from tests.flows.projects import DAYS, SMALL, VEHICLES, Project, assert_same_results, fleetbid, is_gone, wait_for
from tests.warehouse.ingest.publishers.pjm_files import write_pjm_files
from warehouse.db.connection import connect
from warehouse.db.result_tables import BACKFILL
from warehouse.ingest.load import ingest
from warehouse.results.reads import read_carry
from warehouse.results.rows import Case

TWO_WORKERS = f"""
from datetime import date
from pathlib import Path
from domain.settings import load_settings
from flows.backfill import run_backfill

def stall_after_the_first_day(*progress):
    print(flush=True)
    input()

settings = load_settings(Path(), ["backfill.workers=2"])
first, last = map(date.fromisoformat, ("{DAYS[0]}", "{DAYS[-1]}"))
run_backfill(Path(), settings, first, last, on_progress=stall_after_the_first_day)
"""


def events_of(project, *overrides, **options):
    events = []
    project.backfill(*overrides, on_progress=lambda done, total, event: events.append(event), **options)
    return [event.split(" ", 2)[2] for event in sorted(events)]


def test_each_day_is_settled_once_and_adds_up(plain_backfill):
    settled = plain_backfill.sql("FROM settlements")
    assert list(zip(settled["day"], settled["strategy"], strict=True)) == [(day, "fleet") for day in DAYS]
    detail = plain_backfill.sql(
        "SELECT count(*) AS n, sum(total_cost) AS cost FROM settlement_intervals GROUP BY day ORDER BY day"
    )
    assert detail["n"].tolist() == [24, 24, 25]
    assert detail["cost"].tolist() == pytest.approx(settled["total_cost"].tolist())
    assert settled["reserve_revenue"].sum() > 0 and not settled["provisional"].any()


def test_forecast_scores_match_the_stored_forecasts_and_prices(plain_backfill):
    by_hand = plain_backfill.sql(
        """SELECT avg(abs(f.p50 - p.value)) AS mae
        FROM forecasts f JOIN prices p USING (series, interval_start)
        WHERE series = 'imbalance' GROUP BY day ORDER BY day"""
    )
    assert plain_backfill.sql("SELECT bool_and(energy_score > 0) AS ok FROM forecast_scores")["ok"].item()
    stored = plain_backfill.sql("FROM forecast_scores WHERE series = 'imbalance'")["mae"].tolist()
    assert stored == pytest.approx(by_hand["mae"].tolist())


def test_two_workers_give_the_rows_of_a_plain_run(project, plain_backfill):
    project.backfill("backfill.workers=2")
    assert_same_results(project, plain_backfill)


def test_a_days_bid_is_the_same_alone_in_any_range_and_in_a_new_process(project, plain_backfill, copy_of):
    later, dry = copy_of(project), copy_of(project)
    project.backfill(days=DAYS[2:])
    later.backfill(days=DAYS[1:], strategies=["energy-only", "fleet"])
    query = f"FROM bids WHERE day = '{DAYS[2]}' AND strategy = 'fleet'"
    expected = plain_backfill.sql(query)
    assert len(expected) and project.sql(query).equals(expected) and later.sql(query).equals(expected)

    assert fleetbid(dry, "bid", "--dry-run", "--day", DAYS[2], "--out", "new", OPENBLAS_NUM_THREADS="2").returncode == 0
    written = pd.read_csv(dry.folder / "new" / "bids.csv", parse_dates=["interval_start", "interval_end"])
    rules = market_settings("ercot").market
    assert bids_from_frame(written, rules) == bids_from_frame(expected, rules)


def test_a_backfill_that_is_paused_for_prefect_goes_on_to_the_same_rows(project, plain_backfill):
    events = []
    with Replay(project.folder, project.settings(), DAYS[0], DAYS[-1], on_progress=lambda *e: events.append(e)) as run:
        run.advance(until=lambda: bool(events))
        assert project.value("SELECT count(*) FROM settlements") == 1
        run.finish()
    assert [event[:2] for event in events] == [(1, 3), (2, 3), (3, 3)]
    assert_same_results(project, plain_backfill)


def test_a_log_tells_the_time_left_before_the_first_day_is_settled(project, command):
    result = command(project.folder, "backfill", "--from", DAYS[0], "--to", DAYS[1], "--strategy", "energy-only")
    assert re.sub(r"about \d+ \w+ left", "LEFT", result.stderr).splitlines()[:4] == [
        "[0/2] started (LEFT, at a guess)",
        "[0/2] LEFT",
        f"[1/2] {DAYS[0]} energy-only settled (LEFT)",
        f"[2/2] {DAYS[1]} energy-only settled",
    ]


def test_the_time_left_by_hand():
    pace = Pace(now=iter([110, 110, 116]).__next__)
    assert pace.seconds_for(10) is None
    pace.count(1, seconds=4)  # Whatever came before 106 was the workers' start.
    assert pace.seconds_for(9) == 36
    pace.count(4, seconds=1)
    assert pace.seconds_for(5) == 10


def test_a_killed_backfill_leaves_no_worker_and_resumes_to_the_same_rows(project, plain_backfill, command):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", TWO_WORKERS], cwd=project.folder, **pipes) as backfill:
        try:
            assert backfill.stdout.readline()
            workers = psutil.Process(backfill.pid).children()
            meanwhile = command(project.folder, "sql", "SELECT day FROM settlements", "--format", "csv")
        finally:
            backfill.kill()
    assert meanwhile.stdout.split() == ["day", str(DAYS[0])]
    assert len(workers) >= 2
    wait_for(lambda: all(map(is_gone, workers)))

    assert events_of(project) == ["unchanged", "settled", "settled"]
    assert_same_results(project, plain_backfill)


def test_only_what_can_change_a_result_is_worked_again(plain_backfill, copy_of):
    project = copy_of(plain_backfill)
    harmless = ("backfill.workers=2", "serve.retries=9", "fetch.retries=0", "bid.strategy=arrival")
    assert events_of(project, *harmless) == ["unchanged"] * 3
    assert events_of(project, days=DAYS[1:2]) == ["unchanged"]  # It finds the carry of the day before.
    assert project.value("SELECT count(*) FROM runs WHERE strategy = 'fleet'") == 3

    assert events_of(project, "seed=1", days=DAYS[:1]) == ["settled"]
    assert not project.sql("FROM bids").equals(plain_backfill.sql("FROM bids"))
    assert events_of(project) == ["settled", "unchanged", "unchanged"]
    assert_same_results(project, plain_backfill)


def test_a_correction_is_settled_again_without_new_bids(plain_backfill, copy_of):
    project = copy_of(plain_backfill)
    prices, grid = project.source("prices"), project.settings().market.day_grid(DAYS[1])
    corrected = prices[(prices["series"] == "imbalance") & prices["interval_start"].isin(grid.starts)]
    project.load(corrected.assign(value=500.0))

    assert events_of(project) == ["unchanged", "settled", "unchanged"]
    assert project.value("SELECT count(*) FROM runs WHERE strategy = 'fleet'") == 3
    assert project.value(f"SELECT min(imbalance_price) FROM settlement_intervals WHERE day = '{DAYS[1]}'") == 500


def test_a_failed_day_is_reported_passed_over_and_tried_again(project, plain_backfill, command, monkeypatch):
    def failing(settings, day, *rest):
        return 1 / 0 if day == DAYS[1] else fit_forecasts(settings, day, *rest)

    fit_forecasts = planning.fit_forecasts
    with monkeypatch.context() as patch:
        patch.setattr(planning, "fit_forecasts", failing)
        result = command(project.folder, "backfill", "--from", DAYS[0], "--to", DAYS[-1])
    assert result.exit_code == 1 and f"{DAYS[1]} fleet: ZeroDivisionError" in result.stderr
    assert ["fleet", "2"] in [line.split()[:2] for line in result.stdout.splitlines()]
    assert project.sql("SELECT day FROM runs WHERE status = 'failed'")["day"].tolist() == [DAYS[1]]

    # The last day keeps its bids, but is settled again with the charge that the mended day leaves it.
    assert events_of(project) == ["unchanged", "settled", "settled"]
    assert project.value(f"SELECT count(*) FROM runs WHERE strategy = 'fleet' AND day = '{DAYS[2]}'") == 1
    assert_same_results(project, plain_backfill)


def test_the_references_need_no_history_and_days_beyond_the_data_fail(project):
    first = project.source("sessions")["plug_in"].min().date() + DAY
    result = project.backfill(days=[first, first + DAY], strategies=["arrival", "perfect-foresight"])
    arrival, foresight = result.comparison.itertuples()
    assert not result.failures and project.sql("FROM forecasts").empty
    assert arrival.saving == 0 and foresight.saving > 0.2

    [failure] = project.backfill(days=[date(2025, 1, 1)], strategies=["arrival"]).failures
    assert "sessions have not been loaded" in failure.reason


def test_a_range_without_history_is_refused_at_once(project, command, no_prefect_start):
    result = command(project.folder, "backfill", "--from", "2024-09-14", "--to", "2024-09-16")
    assert result.exit_code == 1 and result.stderr.count("needs energy prices") == 1
    assert "The warehouse has energy prices from 2024-09-15" in result.stderr


@pytest.mark.parametrize(("last", "strategies"), [(DAYS[0], ["fleet"]), (date(2024, 9, 16), ["fleet", "arrival"])])
def test_a_range_that_can_be_replayed_in_part_gets_a_warning(original, last, strategies):
    days = days_between(date(2024, 9, 16), last)
    cases = backfill_cases(original.settings(), days[0], last, strategies)
    [warning] = backfill_history_warnings(original.folder, cases, days)
    assert warning.startswith("A bid for 2024-09-16 needs energy prices")
    assert not backfill_history_warnings(original.folder, cases, DAYS)


def test_a_replay_continues_from_a_release_with_fewer_settings_but_not_from_other_settings(project):
    project.backfill(days=DAYS[:1])
    project.change("""UPDATE runs SET settings = replace(settings, ',"price_history_days":365', '')""")
    assert "price_history_days" not in project.value("SELECT settings FROM runs")
    with connect(project.folder, project.settings()) as con:
        same, other = (
            read_carry(con, Case("fleet", project.settings(*overrides), BACKFILL), DAYS[1])
            for overrides in ([], ["forecast.price_history_days=200"])
        )
    assert len(same)
    assert other is None


def test_only_energy_prices_are_read_from_before_the_history(original):
    settings = original.settings("forecast.history_days=14", "forecast.price_history_days=30")
    with connect(original.folder, settings) as con:
        history = history_at_gate(con, settings, DAYS[0])
    firsts = history.prices.groupby("series")["interval_start"].min()
    assert firsts["energy"] == settings.market.day_begins(DAYS[0] - 30 * DAY)
    assert firsts["reserve_up"] == settings.market.day_begins(DAYS[0] - 14 * DAY) < history.sessions.plug_out.min()


def test_degraded_provisional_and_unreachable_days_are_flagged(project, command):
    prices, sessions = project.source("prices"), project.source("sessions")
    noon = pd.Timestamp("2024-11-01 18:00Z")
    hurried = {"charger": "van", "plug_in": noon, "plug_out": noon + DAY / 24, "energy_kwh": 30, "power_kw": 7}
    recent = prices["interval_start"].between(noon - 10 * DAY, noon, inclusive="left")
    project.reload(prices[recent], pd.concat([sessions, pd.DataFrame([hurried])]))

    result = command(project.folder, "backfill", "--from", DAYS[0], "--to", DAYS[0], "--strategy", "energy-only")
    assert result.exit_code == 0
    assert "energy-only: 1 of 1 days were degraded" in result.stderr
    assert (
        "energy-only: 1 of 1 days are provisional for lack of actual values, first 2024-11-01: energy" in result.stderr
    )
    assert "23.0 kWh more than the stay allowed" in result.stderr


def test_the_comparison_by_hand():
    columns = ["day", "strategy", "mode", "total_cost", "delivered_kwh", "reserve_intervals", "reserve_intervals_met"]
    rows = [
        (DAYS[0], "fleet", "backfill", 30.0, 1000.0, 10, 10),
        (DAYS[1], "fleet", "backfill", 50.0, 3000.0, 30, 26),
        (DAYS[0], "arrival", "baseline", 100.0, 2000.0, 0, 0),
        (DAYS[1], "arrival", "baseline", 220.0, 2000.0, 0, 0),
        (DAYS[2], "arrival", "baseline", 9999.0, 2000.0, 0, 0),  # fleet failed on this day, so it does not count
    ]
    figures = '{"aggregate_total_cost": 34}'
    [row] = comparison(
        pd.DataFrame(rows, columns=columns).assign(variant="", reserve_revenue=2, unmet_kwh=0.5, figures=figures)
    ).itertuples()
    assert (row.strategy, row.days, row.cost_per_mwh, row.saving, row.awards_held) == ("fleet", 2, 20, 0.75, 0.9)
    assert (row.reserve_revenue, row.unmet_kwh, row.worst_day, row.worst_day_cost) == (4, 1, DAYS[1], 50)
    assert row.aggregate_cost_per_mwh == 17


def test_a_sweep_stands_beside_the_plain_run(plain_backfill, copy_of, command):
    project = copy_of(plain_backfill)
    result = command(project.folder, "backfill", "--from", DAYS[0], "--to", DAYS[0], "--sweep", "fleet.size=20,1000")

    assert [line.split()[:2] for line in result.stdout.splitlines()[-2:]] == [
        ["fleet.size=20", "fleet"],
        ["fleet.size=1000", "fleet"],
    ]
    assert_same_results(project, plain_backfill)
    cost = project.sql(f"FROM all_settlements WHERE strategy = 'fleet' AND day = '{DAYS[0]}'").set_index("variant")
    assert cost["total_cost"]["fleet.size=1000"] == cost["total_cost"][""]
    assert cost["delivered_kwh"]["fleet.size=20"] < 0.6 * cost["delivered_kwh"][""]


def test_variants_share_forecasts_only_where_the_swept_keys_cannot_change_them(project, copy_of):
    alone, day = copy_of(project), DAYS[:1]
    project.backfill(days=day, sweep=sweep_settings(project.folder, [], ["bid.cvar_weight=0,0.9", "seed=0,1"]))
    shared = project.sql("SELECT list(DISTINCT seed) AS seeds FROM runs WHERE strategy = 'fleet' GROUP BY outlook_id")
    assert sorted(map(list, shared["seeds"])) == [[0], [1]]

    alone.backfill("bid.cvar_weight=0.9", "seed=1", days=day)
    query = (
        "SELECT expected_cost, total_cost FROM runs JOIN settlement_versions USING (run_id) WHERE strategy = 'fleet'"
    )
    assert project.sql(f"{query} AND variant = 'bid.cvar_weight=0.9, seed=1'").equals(alone.sql(query))
    assert project.sql(query)["expected_cost"].nunique() == 4


def test_sweeps_combine_and_take_lists(original):
    sweeps = ["seed=1, 2", 'market.reserves=[],["reserve_up","reserve_down"]']
    variants = sweep_settings(original.folder, ["fleet.v2g=true", "seed=9"], sweeps)
    assert [(each.seed, len(each.market.reserves)) for each in variants.values()] == [(1, 0), (1, 2), (2, 0), (2, 2)]
    assert variants["seed=2, market.reserves=[]"].fleet.v2g


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ("seed", "write KEY=A,B"),
        ("seed=1,,2", "write KEY=A,B"),
        ("fleet.sise=1,2", "--sweep: there is no setting fleet.sise"),
        ("bid.cvar_weight=0,2", "less than or equal to 1"),
        ("backfill.workers=1,2", "cannot differ"),
    ],
)
def test_a_mistaken_sweep_is_refused(original, sweep, message):
    with pytest.raises(FleetbidError, match=message):
        sweep_settings(original.folder, [], [sweep])


def test_a_backward_range_is_refused(original):
    with pytest.raises(FleetbidError, match="before --from"):
        original.backfill(days=DAYS[::-1])


def test_pjm_is_backfilled_from_its_own_file_layouts(tmp_path):
    settings = market_settings("pjm", SMALL)
    (tmp_path / "fleetbid.toml").write_text(settings_file(settings))
    project, span = Project(tmp_path), (DAYS[0] - 21 * DAY, DAYS[-1])
    prices = generated_prices(settings.market, *span, seed=3)
    ingest(tmp_path, settings, write_pjm_files(tmp_path, prices))
    project.load(generated_sessions(settings.market, *span, VEHICLES, seed=3))

    result = run_backfill(tmp_path, settings, DAYS[1], DAYS[2])
    [fleet] = result.comparison.itertuples()
    assert not result.failures and fleet.days == 2 and fleet.reserve_revenue > 0 and fleet.saving > 0
    paid = project.sql("FROM settlement_intervals").merge(prices[prices["series"] == "energy"], on="interval_start")
    assert len(paid) == 49 and paid["energy_price"].tolist() == pytest.approx(paid["value"].tolist(), abs=0.01)
