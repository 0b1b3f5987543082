"""Live days settled on what was reported, when a day is final, and whose books a run is in."""

import numpy as np
import pandas as pd
import pytest

from domain.timegrid import HOUR
from flows.bid.bidding import try_bid
from flows.planning.comparison import comparison
from flows.settle.live import settle_live_days
from tests.flows.projects import DAYS
from tests.flows.report.pages import Report, trace
from warehouse.results.outbox import post

ENERGY_ONLY = ("bid.strategy=energy-only", "bid.price_step_error=0")
BEGINS = pd.Timestamp("2024-11-01T05:00Z")
MONEY = ["energy_cost", "imbalance_cost", "reserve_revenue", "penalty_cost", "total_cost"]


def hours(*numbers, **columns):
    starts = BEGINS + pd.to_timedelta(numbers, "h")
    return pd.DataFrame({"interval_start": starts, "interval_end": starts + HOUR, **columns})


def settled(project, view="settlements"):
    assert not settle_live_days(project.folder, project.settings(), pd.Timestamp("2026-01-01", tz="UTC")).failures
    return project.sql(f"FROM {view}")


@pytest.fixture
def by_hand(project):
    """Energy costs 40, imbalance 100 and upward reserve 20. One car needs 80 kWh at 100 kW, from 00:00 to 04:00."""
    prices, sessions = project.source("prices"), project.source("sessions")
    flat = prices["series"].map({"energy": 40.0, "imbalance": 100.0, "reserve_up": 20.0, "reserve_down": 0.0})
    prices = prices.assign(value=prices["value"].where(prices["interval_start"] < BEGINS, flat.fillna(0)))
    car = {"charger": ["A"], "plug_in": BEGINS, "plug_out": BEGINS + 4 * HOUR, "energy_kwh": 80.0, "power_kw": 100.0}
    project.reload(prices, pd.concat([sessions[sessions["plug_out"] < BEGINS], pd.DataFrame(car)]))
    project.bid(DAYS[0], late=True)
    return project


def test_a_partial_award_and_meter_readings_settle_to_the_cent_and_again_after_a_correction(by_hand, command):
    [guessed] = settled(by_hand).itertuples()
    assert (guessed.awards_source, guessed.meter_source, guessed.hypothetical) == ("simulated", "simulated", True)

    by_hand.load(hours(0, product="reserve_down", awarded_mw=0.0))
    assert settled(by_hand)["hypothetical"].all()
    by_hand.load(hours(0, 1, 2, 3, product="energy", awarded_mw=0.02, price=[None, None, None, 50]))
    by_hand.load(hours(0, 10, product="reserve_up", awarded_mw=[0.015, 0.01]))
    by_hand.load(hours(*range(24), metered_kwh=[21.0, 20, 20, 17, *[0.5] * 20]))
    assert "On reported awards and meter readings" in command(by_hand.folder, "settle").stdout
    [day] = settled(by_hand).itertuples()
    assert (day.awards_source, day.meter_source, day.hypothetical) == ("reported", "metered", False)
    # Bought: 60 kWh at 40 and 20 at 50. Metered beyond that: 1 - 3 + 10 kWh at 100. The car holds the 15 kW at 00:00.
    # Nothing holds the 10 kW at 10:00, which earn nothing and cost twice their price.
    assert settled(by_hand)[MONEY].iloc[0].tolist() == pytest.approx([3.40, 0.80, 0.30, 0.40, 4.30], abs=0.005)
    [service] = settled(by_hand, "service_settlements").itertuples()
    assert [service.awarded_mwh, service.shortfall_mwh, service.revenue] == pytest.approx([0.025, 0.01, 0.30])
    report = Report.of(by_hand, day=DAYS[0])
    assert "The meters read 88.0 kWh, where the simulation has 80.0 kWh" in report.text
    assert trace(report.chart("Metered and simulated"), "Metered")["y"][0] == 0.021

    by_hand.load(hours(10, product="reserve_up", awarded_mw=0.0))
    by_hand.load(hours(3, metered_kwh=27.0))
    assert settled(by_hand)[MONEY].iloc[0].tolist() == pytest.approx([3.40, 1.80, 0.30, 0, 4.90], abs=0.005)
    assert settled(by_hand, "settlement_intervals")["metered_kwh"].sum() == 98
    assert len(settled(by_hand, "settlement_versions")) == 4

    [replayed] = by_hand.backfill(days=DAYS[:1], strategies=["energy-only"]).settlements[:1].itertuples()
    assert (replayed.awards_source, replayed.meter_source) == ("simulated", "simulated")
    assert "has reported awards" in command(by_hand.folder, "withdraw", "--day", DAYS[0]).stderr
    assert f"Awards are reported for {DAYS[0]}, but" in command(by_hand.folder, "settle").stderr


def test_readings_count_once_they_cover_the_day_and_every_metered_stay(by_hand):
    def source_and_warnings():
        [day] = settled(by_hand).itertuples()
        return day.meter_source, " ".join(day.warnings)

    by_hand.load(hours(*range(20), charger="B", metered_kwh=1.0))
    source, warnings = source_and_warnings()
    assert source == "simulated" and "cover only 20 of the day's 24 intervals" in warnings
    by_hand.load(pd.concat([hours(20, 21, 22, 23, charger="B"), hours(0, 1, 2, charger="A")]).assign(metered_kwh=1.0))
    assert "cover only 20" in source_and_warnings()[1]
    by_hand.load(hours(3, charger="A", metered_kwh=5.0))
    assert source_and_warnings()[0] == "metered"
    # A quarter of an hour is corrected, and the hour's reading keeps its other three.
    by_hand.load(hours(3, charger="A", metered_kwh=2.0).assign(interval_end=BEGINS + 3.25 * HOUR))
    assert settled(by_hand, "settlement_intervals")["metered_kwh"][:5].tolist() == [2, 2, 2, 1 + 2 + 3.75, 1]
    by_hand.load(hours(*range(24), metered_kwh=7.0))
    assert set(settled(by_hand, "settlement_intervals")["metered_kwh"]) == {7}


def arriving(sessions, first_hour, last_hour):
    return sessions["plug_in"].between(BEGINS + first_hour * HOUR, BEGINS + last_hour * HOUR)


LACKS = {
    "none begins that day": lambda rows: rows[~arriving(rows, 0, 24)],
    "none begins from": lambda rows: rows[~arriving(rows, 12, 9999)],
    "none ends after": lambda rows: rows[rows["plug_out"] < BEGINS + 26 * HOUR],
    "no plug-out yet": lambda rows: rows.assign(plug_out=rows["plug_out"].mask(arriving(rows, 17, 19))),
}


@pytest.mark.parametrize("told", LACKS)
def test_a_day_with_sessions_missing_or_cut_off_is_provisional_until_they_arrive(project, told):
    sessions = project.source("sessions")
    project.reload(project.source("prices"), LACKS[told](sessions))
    project.bid(DAYS[0], *ENERGY_ONLY)
    [day] = settled(project).itertuples()
    assert day.provisional and list(day.missing) == ["sessions"]
    assert "sessions look incomplete" in day.warnings[0] and (told in day.warnings[0] or told == "none ends after")
    project.load(sessions[~arriving(sessions, 24, 9999)])
    assert not settled(project)["provisional"].any()


def test_a_hole_that_is_never_filled_ends_as_final_and_marked(project, command):
    prices = project.source("prices")
    imbalance = prices[prices["series"] == "imbalance"]
    project.reload(prices.drop(imbalance.index[imbalance["interval_start"] == BEGINS]), project.source("sessions"))
    project.bid(DAYS[0], *ENERGY_ONLY)
    project.load(hours(24 * 30, series="imbalance", value=1.0))
    assert settled(project)["provisional"].all()
    project.load(hours(24 * 31, series="imbalance", value=1.0))
    assert "Final, although imbalance has gaps" in command(project.folder, "settle").stdout
    [day] = settled(project).itertuples()
    assert not day.provisional and list(day.missing) == ["imbalance"]
    assert len(settled(project, "settlement_versions")) == 2


def test_putting_energy_off_beyond_a_backfills_end_saves_nothing():
    def days(strategy, delivered_kwh, total_cost):
        zeros = dict.fromkeys(["unmet_kwh", "reserve_revenue", "reserve_intervals", "reserve_intervals_met"], 0)
        columns = {"day": DAYS[:2], "strategy": strategy, "delivered_kwh": delivered_kwh, "total_cost": total_cost}
        return pd.DataFrame(columns | zeros | {"variant": "", "mode": "backfill", "figures": "{}"})

    # Both pay 20 per MWh on the first day and 100 on the second, but one leaves half of the second's uncharged.
    compared = comparison(
        pd.concat([days("arrival", 1000, [20, 100]), days("idle", [1000, 500], [20, 50])], ignore_index=True)
    )
    assert compared["saving"].tolist() == pytest.approx([0, 0])
    assert compared["left_kwh"].tolist() == [0, 500]


def test_the_energy_left_is_what_the_cars_carry_out(plain_backfill, copy_of):
    project = copy_of(plain_backfill)
    sessions = project.source("sessions")
    project.reload(
        project.source("prices"), sessions[~((sessions["plug_in"] < BEGINS) & (sessions["plug_out"] > BEGINS))]
    )
    [left_kwh] = project.backfill(days=DAYS[:1], strategies=["energy-only"]).comparison["left_kwh"]
    carried = project.sql(
        "SELECT sum(charged_kwh) AS kwh FROM settlement_carries JOIN all_settlements USING (settlement_id) "
        "GROUP BY strategy ORDER BY strategy"
    )["kwh"]
    assert left_kwh == pytest.approx(carried[0] - carried[1]) and left_kwh > 10


def test_two_markets_books_never_mix(plain_backfill, copy_of, command):
    project = copy_of(plain_backfill)
    project.bid(DAYS[0], *ENERGY_ONLY)
    command(project.folder, "forecast", "--day", DAYS[1])

    def elsewhere(*arguments):
        return command(project.folder, *arguments, "--set=market.name=pjm")

    assert "Nothing new" in elsewhere("settle").stderr
    assert "settled at" in command(project.folder, "settle").stdout
    for view in (*project.results(), "current_runs", "all_settlements", "variant_scores", "service_settlements"):
        assert project.value(f"SELECT count(*) FROM {view}")
        assert elsewhere("sql", f"SELECT count(*) FROM {view}", "--format=csv").stdout.split()[1] == "0", view
    (project.folder / "now.csv").write_text("charger,plug_in,power_kw\nA,2024-11-01T01:00,7\n")
    assert "no live bids" in elsewhere("dispatch", "now.csv", "--at=2024-11-01T12:00").stderr
    assert "No results yet" in Report.of(project, "market.name=pjm").text
    assert "Runs are also held for ercot" in elsewhere("status").stdout
    assert "no live bids" in elsewhere("withdraw", "--day", DAYS[0]).stderr
    assert (project.folder / "out" / str(DAYS[0]) / "bids.csv").exists()


def test_services_reach_the_views_the_summaries_and_the_report(project, command):
    prices = project.source("prices")
    up = prices[prices["series"] == "reserve_up"]
    project.load(pd.concat([up.assign(service="ecrs", value=up["value"] + 30), up.assign(service="non-spin")]))
    plain = project.sql("FROM prices")
    assert set(plain["service"]) == {"", "regulation"}
    sizes = [f"services.{name}.{key}=0.001" for name in ("ecrs", "non-spin") for key in ("min_bid_mw", "bid_step_mw")]
    chosen = [f"--set={each}" for each in ('market.services=["ecrs","non-spin"]', *sizes)]

    def run(*arguments):
        result = command(project.folder, *arguments, *chosen)
        assert result.exit_code == 0, result.stderr
        return result.stdout + result.stderr

    assert "Service ecrs has prices, and is settled without activation data" in run("status")
    assert "reserve_up (ecrs)" in run("bid", "--day", DAYS[0], "--dry-run") and "Report:" in run(
        "bid", "--day", DAYS[0]
    )
    assert "without activation data, as if never called: ecrs" in run("settle")
    assert "as if never called: ecrs" in run("backfill", "--from", DAYS[1], "--to", DAYS[1])
    assert "reserve_up_non_spin" in run("forecast", "--day", DAYS[2])
    assert set(run("sql", "SELECT DISTINCT service FROM prices WHERE service <> ''", "--format=csv").split()[1:]) == {
        "ecrs",
        "non-spin",
    }
    assert project.sql("FROM prices").equals(plain)
    for view in ("bids", "forecasts", "forecast_scores"):
        rows = project.sql(f"FROM {view}")
        kinds = set(rows.loc[rows["service"] != "", "product" if view == "bids" else "series"])
        assert rows.columns[-1] == "service" and kinds == {"reserve_up"} and {"", "ecrs"} <= set(rows["service"])
    scenarios = project.sql("FROM scenarios")
    assert (scenarios["reserve_up_ecrs"] - scenarios["reserve_up_non_spin"]).mean() == pytest.approx(30, abs=5)
    by_service = project.sql("SELECT day, sum(revenue) AS revenue FROM service_settlements GROUP BY day ORDER BY day")
    assert np.allclose(by_service["revenue"], project.sql("FROM settlements")["reserve_revenue"])
    report = Report.of(project)
    assert report.chart("Upward reserve (ecrs)", 1) and report.table("Awarded MW·h")[0]["Service"] == "ecrs"


def test_an_auction_that_bought_nothing_accepts_no_bid_and_leaves_nothing_to_wait_for(by_hand):
    assert settled(by_hand)["reserve_intervals"].all()
    by_hand.change(
        f"""UPDATE series_versions SET series = replace(series, 'reserve', 'procured'), value = 0
        WHERE series LIKE 'reserve%' AND interval_start >= '{BEGINS}'"""
    )
    [day] = settled(by_hand).itertuples()
    assert (day.reserve_intervals, day.penalty_cost, set(day.missing) - {"sessions"}) == (0, 0, set())
    assert not by_hand.value("SELECT count(*) FROM prices WHERE series LIKE 'procured%'")


def test_a_run_that_an_earlier_release_left_in_the_outbox_gets_its_market_and_service(project):
    made = try_bid(project.folder, project.settings(), DAYS[0], project.folder / "out")
    newer = {"runs": ["book", "default_service", "notes"], "run_bids": ["service"]}
    post(
        project.folder,
        project.settings(),
        [(name, rows.drop(columns=newer.get(name, []))) for name, rows in made.unstored],
    )
    assert set(project.sql("FROM bids")["service"]) == {"", "regulation"}
