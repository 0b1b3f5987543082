"""Dispatching and settling days that were bid live."""

import io

import pandas as pd
import pytest

from domain.timegrid import DAY, HOUR
from flows.dispatch import live
from flows.dispatch.past_power import TOTALS_FILE
from flows.settle.live import settle_live_days
from tests.flows.projects import DAYS, open_shell

MUCH_LATER = pd.Timestamp("2025-01-01", tz="UTC")
AT = "2024-11-01T02:00"


def settle(project, now=MUCH_LATER, overrides=()):
    return settle_live_days(project.folder, project.settings(*overrides), now)


def days_of(settled):
    assert not settled.failures
    return [row["day"] for row in settled.settlements]


def connected_file(project, at, charged_kwh=0.0):
    sessions = project.source("sessions")
    connected = sessions[(sessions["plug_in"] < at + HOUR) & (sessions["plug_out"] > at)]
    connected = connected.assign(charged_kwh=charged_kwh)
    connected.to_csv(project.folder / "connected.csv", index=False)
    return connected


def dispatched(command, project, *arguments):
    result = command(project.folder, "dispatch", "connected.csv", *arguments)
    assert result.exit_code == 0, result.stderr
    return pd.read_csv(io.StringIO(result.stdout)), result.stderr


def test_live_days_settle_like_their_backfill_under_the_settings_they_were_bid_with(project, plain_backfill):
    for day in DAYS[:2]:
        project.bid(day)
    noon = project.settings().market.day_begins(DAYS[1]) + DAY / 2
    assert days_of(settle(project, noon, ["fleet.v2g=true"])) == DAYS[:1]
    assert days_of(settle(project, overrides=["market.node=HB_WEST"])) == DAYS[1:2]
    assert days_of(settle(project)) == []
    for view in ("settlements SELECT * EXCLUDE hypothetical", "forecast_scores"):
        assert project.sql(f"FROM {view}").equals(plain_backfill.sql(f"FROM {view} WHERE day <= '{DAYS[1]}'"))


def test_a_live_day_waits_for_its_actuals_and_is_settled_again_as_they_change(project, command):
    prices, sessions = project.source("prices"), project.source("sessions")
    rules = project.settings().market
    of_day = prices["interval_start"] >= rules.day_begins(DAYS[0])
    imbalance = of_day & (prices["series"] == "imbalance")
    project.reload(prices[~of_day], sessions[sessions["plug_in"] <= rules.gate_of(DAYS[0])])
    # With price steps, a corrected price would change the volume too.
    project.bid(DAYS[0], "bid.strategy=energy-only", "bid.price_step_error=0")
    assert settle(project).waiting == DAYS[:1]
    project.load(sessions)
    assert settle(project).waiting == DAYS[:1]

    project.load(prices[of_day & ~imbalance])
    assert "Provisional: imbalance has gaps" in command(project.folder, "settle").stdout
    project.load(prices[imbalance])
    [final] = settle(project).settlements
    assert not final["provisional"]

    energy = prices[of_day & (prices["series"] == "energy")]
    project.load(energy.assign(value=energy["value"] + 10))
    [corrected] = settle(project).settlements
    assert corrected["energy_cost"] - final["energy_cost"] == pytest.approx(10 * final["bought_kwh"] / 1000)
    assert project.value("SELECT count(*) FROM settlement_versions") == 3
    assert project.sql("FROM settlements")["energy_cost"].tolist() == [corrected["energy_cost"]]


def test_nothing_made_later_hides_the_bids_that_were_sent(project, command):
    project.bid(DAYS[0])
    connected_file(project, pd.Timestamp(AT, tz="America/Chicago"))
    sent, (set_points, _) = project.sql("FROM bids"), dispatched(command, project, "--at", AT)

    [replayed] = project.backfill("fleet.size=20", days=DAYS[:1]).comparison.itertuples()
    project.bid(DAYS[0], "fleet.size=10", late=True)
    [live] = settle(project).settlements

    assert project.sql("FROM bids").equals(sent)
    assert dispatched(command, project, "--at", AT)[0].equals(set_points)
    assert project.sql("FROM settlements")["total_cost"].tolist() == [live["total_cost"]]
    assert replayed.worst_day_cost != live["total_cost"]


def test_dispatch_gives_the_set_points_that_settlement_simulates(project, command):
    for day in DAYS[:2]:
        project.bid(day)
    settle(project)
    midnight = project.settings().market.day_begins(DAYS[1])
    carried = project.sql(
        f"FROM settlement_carries JOIN all_settlements USING (settlement_id) WHERE day = '{DAYS[0]}'"
    ).set_index("charger")["charged_kwh"]
    connected_file(project, midnight, lambda rows: rows["charger"].map(carried).fillna(0))

    live, _ = dispatched(command, project, "--at", midnight.isoformat())
    [simulated] = project.sql(f"FROM settlement_intervals WHERE day = '{DAYS[1]}' LIMIT 1").itertuples()
    assert simulated.held_down_kw > 0
    assert live["down_kw"].sum() == pytest.approx(simulated.held_down_kw, abs=0.01)
    assert live["set_point_kw"].sum() == pytest.approx(simulated.set_point_kw, abs=0.01)
    assert live["up_kw"].sum() == pytest.approx(simulated.held_up_kw, abs=0.01)


def test_dispatch_follows_bids_still_in_the_outbox(project, command, impatient):
    connected_file(project, pd.Timestamp(AT, tz="America/Chicago"))
    with open_shell(project):
        project.bid(DAYS[0], "bid.strategy=energy-only")
        meanwhile, warnings = dispatched(command, project, "--at", AT)
    assert "was bid with energy-only" in warnings
    assert meanwhile.equals(dispatched(command, project, "--at", AT, "--strategy", "energy-only")[0])


def test_without_live_bids_every_vehicle_charges_at_once(plain_backfill, copy_of, command):
    project = copy_of(plain_backfill)
    connected = connected_file(project, pd.Timestamp(AT, tz="America/Chicago"))
    set_points, warnings = dispatched(command, project, "--at", AT)
    assert "no live bids for 2024-11-01" in warnings
    at_once = pd.concat([connected["power_kw"], connected["energy_kwh"]], axis=1).min(axis=1)
    assert set_points["power_kw"].tolist() == pytest.approx(at_once.tolist())


def test_dispatch_defaults_to_the_next_interval(project, command):
    before = pd.Timestamp.now("UTC")
    vehicle = {"charger": "=1+1", "plug_in": before, "plug_out": before + DAY, "energy_kwh": 9, "charged_kwh": 1}
    pd.DataFrame([vehicle]).to_csv(project.folder / "connected.csv", index=False)
    [row] = dispatched(command, project)[0].itertuples()
    assert before <= pd.Timestamp(row.interval_start) <= pd.Timestamp.now("UTC") + HOUR
    assert row.charger == "'=1+1"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--at", "2024-11-03T01:30"], "Add its offset"),
        (["--at", "soon"], "is no time"),
        (["--at", "9999-12-31T23:00"], "out of range"),
        (["--activation-up", "nan"], "from 0 to 1"),
        (["--past-kw", "3,nan"], "--past-kw takes numbers"),
        ([], "connected.csv"),
    ],
)
def test_a_mistaken_dispatch_gets_a_message(original, command, arguments, message):
    result = command(original.folder, "dispatch", "connected.csv", *arguments)
    assert result.exit_code == 1 and message in result.stderr


@pytest.mark.parametrize("knowledge", ["exact", "learned"])
def test_an_overdue_car_and_an_unreadable_row_get_full_power_within_their_site(project, command, knowledge):
    project.bid(DAYS[0], "bid.strategy=energy-only")
    rows = ("late,2024-11-01T01:00,2024-11-01T01:30,20,11,", "zero,2024-11-01T01:00,,,0,", "bad,soon,,,11,depot")
    (project.folder / "connected.csv").write_text(
        "\n".join(["charger,plug_in,plug_out,energy_kwh,power_kw,site", *rows])
    )
    overrides = (f"--set=fleet.knowledge={knowledge}", "--set=fleet.site_limits_kw={depot=4}")
    set_points, warnings = dispatched(command, project, "--at", AT, *overrides)
    assert set_points["power_kw"].tolist() == [11, 7, 4]
    assert not set_points["up_kw"][1:].any()
    assert "line 3: power_kw '0'" in warnings and "line 4: plug_in 'soon'" in warnings


def test_the_baseline_is_the_metered_power_or_else_the_earlier_set_points(project, command, monkeypatch):
    given, real = [], live.next_set_points
    monkeypatch.setattr(live, "next_set_points", lambda *all_: given.append(all_[9]) or real(*all_))
    (project.folder / "connected.csv").write_text(
        "charger,plug_in,power_kw\nA,2024-11-01T00:00,11\nB,2024-11-01T02:30,6"
    )

    def warnings(hour, *arguments):
        at = f"2024-11-01T0{hour}:00"
        return dispatched(command, project, "--at", at, "--set=market.baseline_minutes=120", *arguments)[1]

    assert "there is no --past-kw" in warnings(2)
    assert "rests on 1 of its 2 intervals" in warnings(3)
    assert "baseline" not in warnings(4) + warnings(4, "--past-kw", "1,2,-3.5")
    (project.folder / TOTALS_FILE).write_text("[")
    assert "there is no --past-kw" in warnings(5)
    assert given == [[], [14], [14, 17], [2, -3.5], []]
